"""Seeded states for the benchmarks."""

import numpy as np

Dims = tuple[int, int]


def random_state(
    rng: np.random.Generator, dim: Dims, rank: int | None = None, decay: float = 1.0, *, real: bool = False
) -> np.ndarray:
    """Return G G† for a Gaussian G. Each further level of A or B carries `decay` times the weight."""
    shape = (dim[0] * dim[1], rank or dim[0] * dim[1])
    factor = rng.standard_normal(shape) + (0 if real else 1j * rng.standard_normal(shape))
    levels = np.add.outer(np.arange(dim[0]), np.arange(dim[1])).reshape(-1, 1)
    factor *= decay ** (levels / 2)
    factor /= np.linalg.norm(factor)
    return factor @ factor.conj().T


def dephased(rho: np.ndarray, dim: Dims, *, a: bool, b: bool) -> np.ndarray:
    """Make A, B or both classical."""
    masks = [np.eye(d) if classical else np.ones((d, d)) for d, classical in zip(dim, (a, b), strict=True)]
    return rho * np.kron(*masks)


def vanishing_radius(rho: np.ndarray, dim: Dims) -> float:
    """Return the least epsilon with a value of zero, as the distance to the nearest rho_A ⊗ sigma_B."""
    weights, vectors = np.linalg.eigh(rho)
    factor = (vectors * np.sqrt(weights.clip(0))).reshape(*dim, -1)
    weights, vectors = np.linalg.eigh(np.einsum("abr,cbr->ac", factor, factor.conj()))
    parts = np.tensordot((vectors * np.sqrt(weights.clip(0))).conj().T, factor, 1)
    root = np.eye(dim[1])
    for _ in range(300):
        left, _, right = np.linalg.svd(np.vstack(root.conj().T @ parts))
        root = np.einsum("abr,acr->bc", parts, (left @ right).reshape(parts.shape).conj())
        overlap = np.linalg.norm(root)
        root /= overlap
    return float(np.sqrt(max(1 - overlap**2, 0)))
