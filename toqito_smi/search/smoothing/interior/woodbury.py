"""A preconditioner for H that is exact in the heavy columns of X and in the coupling through T_B.

In a basis that diagonalizes a = R† Z⁻¹ R, the light part of B acts entrywise, with weights g. What is left has few
unknowns: V = 2 a z x for the heavy columns x, the change m of the witness's cost, and the change t of T_B.
`docs/iteration.md` derives the system that they obey.
"""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.linalg

from toqito_smi.linalg import dagger, hermitian_part, inner, positive_factor, row_weights
from toqito_smi.search.newton.coordinates import coordinates, factorized
from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.scaling import Scaling

MAX_UNKNOWNS = 4000
"""The most real entries of V. Their block then takes 128 MB, and its factorization half a second."""

MAX_IMAGE_ENTRIES = 2**25
"""The most entries in the images of all matrices on B, (d_B n)². They take 512 MB if complex."""

HEAVY = 3.0
"""A column of X is heavy if x† Z x is this many times the mean of Z Q."""

RIDGE = 1e-13
"""Added to the unit diagonal of the block of V, whose gauge directions are rounding noise at the end of the path."""


def affordable_columns(blocks: Blocks) -> int:
    """Return how many columns of X the preconditioner can treat exactly."""
    kept = blocks.kept
    if (kept.size * kept.dim[1]) ** 2 > MAX_IMAGE_ENTRIES:
        return 0
    return MAX_UNKNOWNS // (kept.size * (1 + np.iscomplexobj(kept.factor)))


def _real(columns: np.ndarray) -> np.ndarray:
    """Flatten the last two axes, with the imaginary parts after the real ones."""
    flat = columns.reshape(*columns.shape[:-2], -1)
    return np.concatenate([flat.real, flat.imag], axis=-1) if np.iscomplexobj(flat) else flat


def _block_of_columns(x: np.ndarray, a: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Return the real matrix of V -> V / 2a + (damping ∘ sym(V x†)) x."""
    (size, rank), rows = x.shape, np.arange(len(x))
    linear = (damping @ (x[:, :, None] * x[:, None, :].conj()).reshape(size, -1)).reshape(size, rank, rank) / 2
    linear += np.eye(rank) / (2 * a[:, None, None])
    crossed = (x.T * (damping[:, None, :] / 2))[:, :, :, None] * x[:, None, None, :]
    if not np.iscomplexobj(x):
        crossed[rows, :, rows, :] += linear
        return crossed.reshape(x.size, x.size)
    block = np.empty((2, size, rank, 2, size, rank))
    for i, j, first, second in (
        (0, 0, crossed.real, linear.real),
        (0, 1, crossed.imag, -linear.imag),
        (1, 0, crossed.imag, linear.imag),
        (1, 1, -crossed.real, linear.real),
    ):
        block[i, :, :, j] = first
        block[i, :, :, j][rows, :, rows, :] += second
    return block.reshape(2 * x.size, -1)


class _Images:
    """The map from a matrix on B to U† (I ⊗ matrix) U, and its adjoint, in real coordinates on B."""

    def __init__(self, u: np.ndarray, dim: tuple[int, int]) -> None:
        self._u, self._levels = u, u.reshape(*dim, -1)
        self._on_b = coordinates(dim[1], np.iscomplexobj(u))

    def __call__(self, packed: np.ndarray) -> np.ndarray:
        return dagger(self._u) @ (self._on_b.matrix(packed) @ self._levels).reshape(self._u.shape)

    def adjoint(self, matrix: np.ndarray) -> np.ndarray:
        turned = (self._u @ matrix).reshape(self._levels.shape)
        return self._on_b.of(hermitian_part((turned @ dagger(self._levels)).sum(axis=0)))

    def tabulated(self, damping: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the image of each coordinate in real coordinates, and that image damped and applied to x."""
        size, is_complex = len(x), np.iscomplexobj(x)
        levels, columns = self._levels.swapaxes(0, 1), np.ascontiguousarray(x).view(float)
        if is_complex:  # With T_bc = U_b† U_c, the coordinate (b, c) has the image Re T_bc + Im T_cb.
            same = np.concatenate([levels.real, levels.imag], axis=1)
            other = np.concatenate([levels.imag, -levels.real], axis=1)
        images, pulled = np.empty((self._on_b.count, size, size)), np.empty((self._on_b.count, *x.shape), x.dtype)
        for k, (b, c, weight) in enumerate(self._on_b.terms()):
            left, right = (
                ((same[b], same[c]), (same[c], other[b]))
                if is_complex
                else ((levels[b], levels[c]), (levels[c], levels[b]))
            )
            np.matmul(np.concatenate(left).T, np.concatenate(right) * (1 if is_complex else weight), out=images[k])
            damped = images[k] * damping
            pulled[k] = (damped @ columns).view(x.dtype)
            if is_complex:
                pulled[k] = weight * pulled[k] + np.conj(weight) * (damped.T @ columns).view(x.dtype)
        return images.reshape(len(images), -1), _real(pulled)


def woodbury(
    blocks: Blocks, scalings: list[Scaling], lam: float
) -> tuple[list[np.ndarray], Callable[[np.ndarray], np.ndarray]]:
    """Return a unitary for each group of blocks, and the approximate inverse of H in the basis that they turn to."""
    kept = blocks.kept

    def full(stacks: Iterable[np.ndarray]) -> np.ndarray:
        return blocks.full(blocks.join([np.pad(s, ((0, 0), (0, 0), (0, s.shape[1] - s.shape[2]))) for s in stacks]))

    mu = sum(inner(scaling.z, scaling.q) for scaling in scalings) / kept.size
    turns = [dagger(np.linalg.svd(scaling.whiten_z @ scaling.r)[2]) for scaling in scalings]
    r = full(scaling.r @ turn for scaling, turn in zip(scalings, turns, strict=True))
    x, whiten_z = full(scaling.x for scaling in scalings), full(scaling.whiten_z for scaling in scalings)
    used = x.any(axis=0)
    _, strengths, vh = np.linalg.svd(full(s.whiten_z @ (s.z @ s.x) for s in scalings)[:, used], full_matrices=False)
    count = min(max(np.count_nonzero(strengths**2 > HEAVY * mu), 1), affordable_columns(blocks))
    x = dagger(r) @ (x[:, used] @ dagger(vh))
    a = row_weights(dagger(whiten_z @ r))
    b = 2 * row_weights(x[:, count:]) + row_weights(dagger(r) @ full(positive_factor(s.q) for s in scalings))
    x = x[:, :count]
    damping = 1 / (1 + hermitian_part(np.outer(a, b)))
    rest = hermitian_part(np.outer(a, b)) * damping

    of_m = _Images(np.sqrt(lam) * full(s.unscale @ turn for s, turn in zip(scalings, turns, strict=True)), kept.dim)
    of_t = _Images(np.sqrt(lam * np.repeat(kept.marginal_a, kept.dim[1]))[:, None] * r, kept.dim)
    (images_m, pulled_m), (images_t, pulled_t) = of_m.tabulated(damping, x), of_t.tabulated(damping, x)
    images_m *= np.sqrt(rest).ravel()
    images_t *= np.sqrt(rest).ravel()
    mixed = images_t @ images_m.T - lam * np.eye(len(images_m))
    images_t *= np.sqrt(damping / rest).ravel()
    on_b = np.block([[images_t @ images_t.T, mixed], [mixed.T, -(images_m @ images_m.T)]])
    del images_m, images_t

    block = _block_of_columns(x, a, damping)
    scale = block.diagonal() ** -0.5
    block *= scale
    block *= scale[:, None]
    block.flat[:: len(block) + 1] += RIDGE
    root = scipy.linalg.cholesky(block.T, lower=True, overwrite_a=True, check_finite=False)

    def forward(rows: np.ndarray, trans: int = 0) -> np.ndarray:
        return scipy.linalg.solve_triangular(root, rows, trans, lower=True, check_finite=False)

    coupling = forward((np.concatenate([-pulled_t, pulled_m]) * scale).T)
    inverse = factorized(on_b - coupling.T @ coupling)

    def apply(flat: np.ndarray) -> np.ndarray:
        residual = blocks.full(flat)
        damped = damping * residual
        half = forward(scale * _real(damped @ x))
        both = inverse(-np.r_[of_t.adjoint(damped), of_m.adjoint(rest * residual)] - coupling.T @ half)
        v, (t, m) = scale * forward(half - coupling @ both, 1), np.split(both, 2)
        v = (v[: x.size] + 1j * v[x.size :] if np.iscomplexobj(x) else v).reshape(x.shape)
        y = damped + rest * of_m(m) + damping * (of_t(t) - hermitian_part(v @ dagger(x)))
        return hermitian_part(y)[blocks.rows, blocks.columns]

    return turns, apply
