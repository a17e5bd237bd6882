"""Inverting H by a dense factorization: accurate on every state, at a cost of the cube of the unknowns."""

import numpy as np
from scipy.linalg import lapack

from toqito_smi.linalg import dagger
from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.system import Inverse, Scaling

MAX_ENTRIES = 4096
"""The most unknowns, those of a full 8x8 state. A step then takes seconds and about 1 GB."""

CHOLESKY_LIMIT = 1e11
"""Above this size of J Jᵀ, forming I + J Jᵀ rounds the identity away, and a QR factorization takes over."""


def _square_root(blocks: Blocks, scalings: list[Scaling], lam: float, upper: np.ndarray) -> np.ndarray:
    """Return the matrix of y -> sqrt(D) ∘ (U† A(R y R†) U), transposed, with a row for each entry of y.

    U diagonalizes Z⁻¹ and B together, which turns sym(Z⁻¹ · B) into a product with the entries D. Only the columns
    for the entries in `upper` are formed, since the image of a Hermitian y is Hermitian.
    """
    dim_a, dim_b = blocks.kept.dim
    bases, weights = [], []
    for scaling in scalings:
        root = scaling.z @ dagger(scaling.whiten_z)
        values, vectors = np.linalg.eigh(dagger(root) @ scaling.b @ root)
        bases.append(dagger(scaling.whiten_z) @ vectors)
        weights.append(np.sqrt((abs(values)[:, :, None] + abs(values)[:, None, :]) / 2))
    u = blocks.full(blocks.join(bases))
    r = blocks.full(blocks.join([scaling.r for scaling in scalings]))
    i, j = blocks.rows, blocks.columns
    p, q = i[upper], j[upper]
    b, other_b = blocks.marginal_levels
    r_rows, u_rows = r.reshape(dim_a, dim_b, -1), u.reshape(dim_a, dim_b, -1)
    levels = zip(blocks.kept.marginal_a, r_rows, strict=True)
    traced = sum(a * rows[b][:, i] * rows[other_b][:, j].conj() for a, rows in levels)
    lifted = sum(rows[b][:, p].conj() * rows[other_b][:, q] for rows in u_rows)
    g = r.T @ u.conj()
    matrix = g[:, p][i]
    matrix *= g[:, q].conj()[j]
    matrix -= np.transpose(traced) @ (lam * lifted)
    matrix *= blocks.join(weights)[upper] * np.where(p == q, 1, np.sqrt(2))
    return matrix


def factorize(blocks: Blocks, scalings: list[Scaling], lam: float) -> Inverse:
    """Factorize H = I + J Jᵀ in real coordinates: the entries on and above the diagonal, with their imaginary parts."""
    upper = np.flatnonzero(blocks.rows <= blocks.columns)
    lower = blocks.join([stack.swapaxes(1, 2) for stack in blocks.split(np.arange(blocks.entries))])[upper]
    strict = upper != lower
    norm = np.where(strict, np.sqrt(2), 1)
    matrix = _square_root(blocks, scalings, lam, upper)
    is_complex = np.iscomplexobj(matrix)

    def coordinates(entries: np.ndarray) -> np.ndarray:
        return np.concatenate([entries.real, entries[..., strict].imag], axis=-1) if is_complex else entries

    above, below = matrix[upper], matrix[lower]
    del matrix
    jacobian = coordinates((above + below) * (norm / 2)[:, None])
    if is_complex:
        jacobian = np.concatenate([jacobian, coordinates((above[strict] - below[strict]) * (1j / np.sqrt(2)))])
    del above, below

    size = len(jacobian)
    failed = True
    if np.einsum("ij,ij->i", jacobian, jacobian).max() < CHOLESKY_LIMIT:
        normal = jacobian @ jacobian.T
        normal.flat[:: size + 1] += 1
        triangle, failed = lapack.dpotrf(normal.T, overwrite_a=True)
    if failed:
        triangle = lapack.dtpqrt(0, min(size, 64), np.eye(size, order="F"), jacobian.T, overwrite_a=True)[0]

    def inverse(residual: np.ndarray, _accuracy: float) -> np.ndarray:
        solution = lapack.dpotrs(triangle, coordinates(residual[upper] * norm))[0]
        entries = solution[: len(upper)].astype(residual.dtype)
        if is_complex:
            entries[strict] += 1j * solution[len(upper) :]
        y = np.empty_like(residual)
        y[upper] = entries / norm
        y[lower] = y[upper].conj()
        return y

    return inverse
