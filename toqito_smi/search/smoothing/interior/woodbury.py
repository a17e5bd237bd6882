"""A preconditioner for H that is exact in the heavy columns of X and in the coupling through T_B.

In a basis that diagonalizes a = R† Z⁻¹ R, the light part of B acts entrywise, with weights g. What is left has few
unknowns: V = 2 a z x for the heavy columns x, the change m of the witness's cost, and the change t of T_B.
`docs/iteration.md` derives the system that they obey.
"""

from functools import partial
from itertools import chain

import numpy as np
import scipy.linalg

from toqito_smi.linalg import dagger, hermitian_part, inner, positive_factor, row_weights, svd
from toqito_smi.search.newton.linear import Operator, coordinates, factorized
from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.system import Scaling

MAX_UNKNOWNS = 5000
"""The most real entries of V in one block. Their matrix then takes 200 MB, and its factorization a second."""

MAX_ON_B, MAX_IMAGE_ENTRIES = 1024, 2**25
"""The most entries of a matrix on B, and in the images of all of them. Those take 512 MB at this limit."""

HEAVY = 30.0
"""A column of X is heavy if x† Z x is this many times the mean of Z Q. Lighter ones cost less in steps than in V."""

RIDGE = 1e-13
"""Added to the unit diagonal of the block of V, whose gauge directions are rounding noise at the end of the path."""


def _most_unknowns(blocks: Blocks) -> int:
    """Return the entries of V that a block may have, so that all factorizations cost as much as one at the limit."""
    sizes = np.concatenate([np.full(len(group), group.shape[1]) for group in blocks.groups])
    return int(MAX_UNKNOWNS * sizes.max() / np.linalg.norm(sizes, 3))


def suits(blocks: Blocks) -> bool:
    """Return whether the matrices on B, and one column of X in each block, can be treated exactly."""
    on_b, largest = blocks.coupled.shape[1], max(group.shape[1] for group in blocks.groups)
    return on_b <= MAX_ON_B and on_b * blocks.entries <= MAX_IMAGE_ENTRIES and 2 * largest <= _most_unknowns(blocks)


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
    """The map from a matrix on B to U† (I ⊗ matrix) U, and its adjoint, in the real coordinates that blocks allow."""

    def __init__(self, blocks: Blocks, rows: np.ndarray, u: np.ndarray) -> None:
        """Take U by its part on the rows of one block."""
        dim, self._rows, self._u = blocks.kept.dim, rows, u
        self._levels = np.zeros((*dim, len(u)), u.dtype)
        self._levels.reshape(-1, len(u))[rows] = u
        self._on_b = coordinates(dim[1], np.iscomplexobj(u))
        self._used = self._on_b.among(*blocks.marginal_levels)

    def __call__(self, packed: np.ndarray) -> np.ndarray:
        whole = np.zeros(self._on_b.count)
        whole[self._used] = packed
        return dagger(self._u) @ (self._on_b.matrix(whole) @ self._levels).reshape(-1, len(self._u))[self._rows]

    def adjoint(self, matrix: np.ndarray) -> np.ndarray:
        turned = np.zeros_like(self._levels)
        turned.reshape(-1, len(matrix))[self._rows] = self._u @ matrix
        return self._on_b.of(hermitian_part((turned @ dagger(self._levels)).sum(axis=0)))[self._used]

    def tabulated(self, damping: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the image of each coordinate in real coordinates, and that image damped and applied to x."""
        size, count, is_complex = len(x), len(self._used), np.iscomplexobj(x)
        levels, columns = self._levels.swapaxes(0, 1), np.ascontiguousarray(x).view(float)
        if is_complex:  # With T_bc = U_b† U_c, the coordinate (b, c) has the image Re T_bc + Im T_cb.
            same = np.concatenate([levels.real, levels.imag], axis=1)
            other = np.concatenate([levels.imag, -levels.real], axis=1)
        images, pulled, terms = np.empty((count, size, size)), np.empty((count, *x.shape), x.dtype), self._on_b.terms()
        for k, (b, c, weight) in enumerate(terms[used] for used in self._used):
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
        return images.reshape(count, -1), _real(pulled)


class _Block:
    """The equations of y and V within one block. `on_b` is what they add to the system in t and m."""

    def __init__(self, blocks: Blocks, rows: np.ndarray, matrices: list[np.ndarray], lam: float, mu: float) -> None:
        """Take the block's rows, and its R, R⁻¹, Z, the inverse root of Z, X and Q."""
        r, unscale, z, whiten_z, x, q = matrices
        self.turn = dagger(svd(whiten_z @ r)[2])
        r = r @ self.turn
        _, strengths, vh = svd(whiten_z @ (z @ x), full_matrices=False)
        most = _most_unknowns(blocks) // (len(x) * (1 + np.iscomplexobj(x)))
        count = min(max(np.count_nonzero(strengths**2 > HEAVY * mu), 1), most)
        x = dagger(r) @ (x @ dagger(vh))
        a = row_weights(dagger(whiten_z @ r))
        b = 2 * row_weights(x[:, count:]) + row_weights(dagger(r) @ positive_factor(q))
        self._x, self._damping = x[:, :count], 1 / (1 + hermitian_part(np.outer(a, b)))
        self._rest = hermitian_part(np.outer(a, b)) * self._damping

        tau = blocks.kept.marginal_a[rows // blocks.kept.dim[1]]
        self._of_m = _Images(blocks, rows, np.sqrt(lam) * unscale @ self.turn)
        self._of_t = _Images(blocks, rows, np.sqrt(lam * tau)[:, None] * r)
        self.on_b, pulled = self._without_v()

        matrix = _block_of_columns(self._x, a, self._damping)
        self._scale = matrix.diagonal() ** -0.5
        matrix *= self._scale
        matrix *= self._scale[:, None]
        matrix.flat[:: len(matrix) + 1] += RIDGE
        self._root = scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        self._coupling = self._solved((pulled * self._scale).T)
        self.on_b -= self._coupling.T @ self._coupling

    def _without_v(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the system in t and m at V = 0, and its coupling to V."""
        (of_m, pulled_m), (of_t, pulled_t) = (of.tabulated(self._damping, self._x) for of in (self._of_m, self._of_t))
        of_m *= np.sqrt(self._rest).ravel()
        of_t *= np.sqrt(self._rest).ravel()
        mixed = of_t @ of_m.T
        of_t *= np.sqrt(self._damping / self._rest).ravel()
        return np.block([[of_t @ of_t.T, mixed], [mixed.T, -(of_m @ of_m.T)]]), np.concatenate([-pulled_t, pulled_m])

    def _solved(self, rows: np.ndarray, trans: int = 0) -> np.ndarray:
        return scipy.linalg.solve_triangular(self._root, rows, trans, lower=True, check_finite=False)

    def forward(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Eliminate y and V. Return half of the solve for V, and what is left for t and m."""
        damped = self._damping * residual
        half = self._solved(self._scale * _real(damped @ self._x))
        left = np.r_[self._of_t.adjoint(damped), self._of_m.adjoint(self._rest * residual)]
        return half, -left - self._coupling.T @ half

    def backward(self, residual: np.ndarray, half: np.ndarray, both: np.ndarray) -> np.ndarray:
        """Return y, once t and m are known."""
        x, (t, m) = self._x, np.split(both, 2)
        v = self._scale * self._solved(half - self._coupling @ both, 1)
        v = (v[: x.size] + 1j * v[x.size :] if np.iscomplexobj(x) else v).reshape(x.shape)
        y = self._damping * (residual + self._of_t(t) - hermitian_part(v @ dagger(x))) + self._rest * self._of_m(m)
        return hermitian_part(y)


def woodbury(blocks: Blocks, scalings: list[Scaling], lam: float) -> tuple[list[np.ndarray], Operator]:
    """Return a unitary for each group of blocks, and the approximate inverse of H in the basis that they turn to."""
    mu = sum(inner(scaling.z, scaling.q) for scaling in scalings) / blocks.kept.size
    groups = [
        [
            _Block(blocks, rows, matrices, lam, mu)
            for rows, *matrices in zip(group, s.r, s.unscale, s.z, s.whiten_z, s.x, s.q, strict=True)
        ]
        for group, s in zip(blocks.groups, scalings, strict=True)
    ]
    parts = list(chain(*groups))
    on_b = sum(part.on_b for part in parts)
    inverse = factorized(on_b - lam * np.kron([[0, 1], [1, 0]], np.eye(len(parts[0].on_b) // 2)))

    def apply(flat: np.ndarray) -> np.ndarray:
        residuals = list(chain(*blocks.split(flat)))
        halves, lefts = zip(*map(_Block.forward, parts, residuals), strict=True)
        both = inverse(np.sum(lefts, axis=0))
        return blocks.join(list(map(partial(_Block.backward, both=both), parts, residuals, halves)))

    return [np.array([part.turn for part in group]) for group in groups], apply
