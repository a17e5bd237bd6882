"""Eigenbases of marginals, from singular value decompositions, which keep twice the digits of small weights."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from toqito_smi.linalg import (
    MACHINE_EPSILON,
    component_labels,
    dagger,
    gram,
    group_by_size,
    is_diagonal,
    rounding,
    svd,
    unit_diagonal,
)

MAX_BLOCK_SEARCH = 4096
"""Looking for blocks needs the marginal as a matrix, so a larger subsystem is decomposed whole."""

BLOCK_LINK = 1e-6
"""Two levels are in one block if a state links them by more than this, relative to their weights."""

LEAST_TIED = 1e-10
"""Lighter weights are all equal to within rounding, and do not count as degenerate."""


class Levels(NamedTuple):
    """A matrix as basis diag(amplitudes) rows, heaviest first. `errors` bounds the rounding of each amplitude."""

    basis: np.ndarray
    amplitudes: np.ndarray
    rows: np.ndarray
    errors: np.ndarray

    def above(self, floor: float | np.ndarray) -> "Levels":
        """Keep the levels whose amplitude is above the floor."""
        kept = self.amplitudes > floor
        if kept.all():
            return self
        return Levels(self.basis[:, kept], self.amplitudes[kept], self.rows[kept], self.errors[kept])

    def resolved(self, floor: float) -> "Levels":
        """Keep the levels that stand clear of their own rounding and of the floor."""
        return self.above(np.maximum(2 * self.errors, floor))


def decomposition_error(entries: int) -> float:
    """Return the error of a computed singular value, relative to the largest."""
    return (2 + math.log2(entries) / 2) * MACHINE_EPSILON


def _svd(matrix: np.ndarray) -> Levels:
    if len(matrix) == 1:
        norm = np.linalg.norm(matrix, axis=1)
        return Levels(np.ones((1, 1)), norm, matrix / norm, np.zeros(1))
    try:
        u, singular, vh = scipy.linalg.svd(matrix, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:
        u, singular, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    error = decomposition_error(matrix.size) * singular[0]
    return Levels(u, singular, vh, np.full(len(singular), error))


def levels_of(matrix: np.ndarray) -> Levels:
    """Decompose a matrix without mixing rows that are orthogonal already, so that blocks and exact zeros survive."""
    if matrix.shape[1] == 1 < len(matrix) and (norm := np.linalg.norm(matrix, axis=0)) > 0:
        return Levels(matrix / norm, norm, np.ones((1, 1)), decomposition_error(matrix.size) * norm)
    if not 1 < len(matrix) <= MAX_BLOCK_SEARCH:
        return _svd(matrix)
    correlations, norms = unit_diagonal(matrix @ dagger(matrix))
    labels = component_labels(abs(correlations) > rounding(0))
    del correlations
    if not labels.any():
        return _svd(matrix)
    blocks = [(rows, _svd(matrix[rows])) for group in group_by_size(labels) for rows in group if norms[rows].any()]
    amplitudes, rows, errors = (np.concatenate([part[field] for _, part in blocks]) for field in (1, 2, 3))
    basis = np.zeros((len(matrix), len(amplitudes)), matrix.dtype)
    start = 0
    for indices, part in blocks:
        basis[indices, start : start + len(part.amplitudes)] = part.basis
        start += len(part.amplitudes)
    order = np.argsort(-amplitudes, kind="stable")
    return Levels(basis[:, order], amplitudes[order], rows[order], errors[order])


def _steered(tensor: np.ndarray, seed: int) -> np.ndarray:
    """Return a factor of the state of the first axis after a fixed generic operator on the second."""
    size = tensor.shape[1]
    return (
        np.random.default_rng(seed).standard_normal((size, size, 2))
        @ [1, 1j if np.iscomplexobj(tensor) else 0]
        @ tensor
    ).reshape(len(tensor), -1)


def invariant_blocks(tensor: np.ndarray, link: float = BLOCK_LINK) -> tuple[np.ndarray, np.ndarray]:
    """Return a basis of the first axis, which must have full rank, and a label for each vector's block.

    The state of the first two axes has no coherence between blocks. The eigenvectors of one generic steered state lie
    inside the blocks even where the marginal is degenerate, and a second one links those of each block.
    """
    basis = svd(_steered(tensor, 0), full_matrices=False).U
    links = unit_diagonal(gram(_steered(np.tensordot(dagger(basis), tensor, 1), 1)))[0]
    return basis, component_labels(abs(links) > link)


def lined_up(levels: Levels, tensor: np.ndarray) -> Levels:
    """Turn each degenerate eigenspace of a marginal so that its levels lie inside the blocks of the state."""
    weights = levels.amplitudes**2
    ties = (-np.diff(weights) <= rounding(0) * weights[0]) & (weights[1:] > LEAST_TIED)
    if not ties.any():
        return levels
    basis, labels = invariant_blocks(np.tensordot(dagger(levels.basis), tensor, 1))
    if not labels.any():
        return levels
    marker = (basis * labels) @ dagger(basis)
    turn = np.eye(len(weights), dtype=basis.dtype)
    for space in np.split(np.arange(len(weights)), np.flatnonzero(~ties) + 1):
        if not is_diagonal(marker[np.ix_(space, space)].round(12)):
            turn[np.ix_(space, space)] = np.linalg.eigh(marker[np.ix_(space, space)]).eigenvectors
    return levels._replace(basis=levels.basis @ turn, rows=dagger(turn) @ levels.rows)
