"""Restrict a bipartite state to the supports of its marginals, for the one-shot measures."""

import numpy as np
import picos

from toqito.matrix_props import is_density

_ROUNDING = 1e-14
_SDP_SOLVERS = ("cvxopt", "qics", "mosek", "mskfsn", "smcp")


def _check_solver(solver: str, options: dict) -> None:
    """Refuse a solver that cannot solve SDPs, and options that `picos` does not know."""
    usable = [name for name in _SDP_SOLVERS if name in picos.available_solvers()]
    if solver not in usable:
        raise ValueError(f"`solver` must be an installed `picos` solver for SDPs, one of {usable}, not {solver!r}.")
    if unknown := sorted(set(options) - set(dir(picos.Options()))):
        raise TypeError(f"`{unknown[0]}` is neither a keyword of this function nor an option of `picos`.")


def _factor_and_dims(rho: np.ndarray, dim: int | list[int] | None, *, keep_noise: bool) -> tuple[np.ndarray, list[int]]:
    """Check a density matrix or a ket, and return L with rho = L L^*, and both dimensions."""
    rho = np.asarray(rho)
    if rho.ndim in (1, 2) and rho.size == len(rho) and np.isclose(np.linalg.norm(rho), 1):
        factor = rho.reshape(-1, 1)
    elif rho.ndim == 2 and is_density(rho):
        weights, vectors = np.linalg.eigh((rho + rho.conj().T) / 2)
        # The eigenvalues of a diagonal matrix are exact. Others are known only to the rounding of the largest.
        exact = keep_noise or np.count_nonzero(rho) == np.count_nonzero(rho.diagonal())
        kept = weights > (0 if exact else (8 + len(rho) ** 0.5) * np.finfo(float).eps * weights[-1])
        factor = vectors[:, kept] * np.sqrt(weights[kept])
    else:
        raise ValueError("`rho` must be a unit ket or a density matrix: square, positive semidefinite and of trace 1.")
    dims = np.atleast_1d([round(len(rho) ** 0.5)] * 2 if dim is None else dim).tolist()
    if len(dims) == 1 and dims[0] > 0:
        dims.append(len(rho) // dims[0])
    if len(dims) != 2 or min(dims) < 1 or dims[0] * dims[1] != len(rho) or dims[0] % 1 or dims[1] % 1:
        raise ValueError(f"`dim` must give two whole dimensions whose product is {len(rho)}, the size of `rho`.")
    return factor / np.linalg.norm(factor), [int(d) for d in dims]


def _reduced_state(rho: np.ndarray, dim: int | list[int] | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the factor of `rho` in the eigenbases of its marginals, and their positive eigenvalues.

    Local isometries change no mutual information, so a singular marginal can be cut down to its support. Singular
    values resolve weights down to 1e-28, where the eigenvalues of a partial trace end at 1e-16.
    """
    factor, dims = _factor_and_dims(rho, dim, keep_noise=False)
    tensor, bases = factor.reshape(*dims, -1), []
    for side in (tensor, tensor.swapaxes(0, 1)):
        vectors, amplitudes, _ = np.linalg.svd(side.reshape(len(side), -1), full_matrices=False)
        bases.append(vectors[:, amplitudes > _ROUNDING])
    factor = np.kron(*bases).conj().T @ factor
    factor /= np.linalg.norm(factor)
    joint = (abs(factor) ** 2).sum(axis=1).reshape(bases[0].shape[1], -1)
    return factor, joint.sum(axis=1), joint.sum(axis=0)
