"""Two states in the eigenbasis of one of them, where `eigh` resolves that one's small levels."""

import numpy as np

from toqito_smi.linalg import dagger, gram, row_weights
from toqito_smi.states.spectrum import State


class Frame:
    """Two block-diagonal states: the first by its `weights`, heaviest first, and the second by its factor `other`.

    Both have the blocks on their first axis.
    """

    def __init__(self, weights: np.ndarray, other: np.ndarray) -> None:
        """Find the second state's weight on the first one's support, and outside it."""
        self._weights, self._other, self._matrix = weights, other, gram(other)
        self._diagonal = row_weights(other)
        self.overlap, self.outside = self._diagonal[weights > 0].sum(), self._diagonal[weights == 0].sum()
        self._commuting = np.count_nonzero(self._matrix) == np.count_nonzero(self._diagonal)

    @classmethod
    def of_states(cls, first: State, second: State) -> "Frame":
        """Use the support of the first state, and as much of the rest as the second one reaches."""
        size, rank = first.vectors.shape
        factor = second.factor
        inside = dagger(first.vectors) @ factor
        _, singular, vh = np.linalg.svd((factor - first.vectors @ inside)[: size * (rank < size)], full_matrices=False)
        other = np.vstack([inside, (singular[:, None] * vh)[: size - rank]])
        return cls(np.pad(first.weights, (0, len(other) - rank))[None], other[None])

    @classmethod
    def of_blocks(cls, blocks: np.ndarray, diagonals: np.ndarray) -> "Frame":
        """Take the first state by a stack of factors with orthogonal columns, and the second by its diagonals."""
        weights = row_weights(dagger(blocks))[:, : blocks.shape[1]]
        vectors = np.linalg.qr(blocks, mode="complete").Q
        weights = np.pad(weights, ((0, 0), (0, blocks.shape[1] - weights.shape[1])))
        return cls(weights, dagger(vectors) * np.sqrt(diagonals)[:, None, :])

    def split(self, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each state's weights on the negative and the positive part of first - ratio second."""
        if self._commuting:
            first, second = self._weights, self._diagonal
            values = first - ratio * second
        else:
            difference, levels = -ratio * self._matrix, np.arange(self._weights.shape[1])
            difference[:, levels, levels] += self._weights
            values, vectors = np.linalg.eigh(difference)
            first, second = self._weights[:, None, :] @ abs(vectors) ** 2, row_weights(dagger(vectors) @ self._other)
        sides = np.array([values <= 0, values > 0]).reshape(2, -1)
        return sides @ first.ravel(), sides @ second.ravel()
