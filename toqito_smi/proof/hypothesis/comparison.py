"""A state beside a diagonal reference, and the measurements that tell the two apart best."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import dagger, gram, rounding, row_weights
from toqito_smi.states.amplitudes import MAX_KEPT_SIZE, TooLarge
from toqito_smi.states.ensemble import Ensemble
from toqito_smi.states.spectrum import State


class Measured(NamedTuple):
    """The chances of each vector of a basis under rho and under sigma. Each row is one block."""

    of_rho: np.ndarray
    of_sigma: np.ndarray
    vectors: np.ndarray | None


class Frame:
    """Two block-diagonal states in the eigenbasis of the first, where `eigh` resolves that one's small levels."""

    def __init__(self, weights: np.ndarray, other: np.ndarray) -> None:
        """Take the first by its weights, heaviest first, and the second by its factor, each with a row per block."""
        self._weights, self._other = weights, other
        self._matrix = gram(other)
        self._diagonal = row_weights(other)
        self.overlap, self.outside = self._diagonal[weights > 0].sum(), self._diagonal[weights == 0].sum()
        self._commuting = np.count_nonzero(self._matrix) == np.count_nonzero(self._diagonal)

    def measured(self, ratio: float) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return each state's weights in the eigenbasis of first - ratio second, and that basis unless they commute."""
        if self._commuting:
            return self._weights, self._diagonal, None
        difference = -ratio * self._matrix
        levels = np.arange(self._weights.shape[1])
        difference[:, levels, levels] += self._weights
        vectors = np.linalg.eigh(difference).eigenvectors
        first = (self._weights[:, None, :] @ abs(vectors) ** 2)[:, 0]
        return first, row_weights(dagger(vectors) @ self._other), vectors

    def difference(self, ratio: float, vectors: np.ndarray) -> np.ndarray:
        """Return first - ratio second in a basis."""
        return gram(dagger(vectors) * np.sqrt(self._weights)[:, None, :]) - ratio * gram(dagger(vectors) @ self._other)


@dataclass(frozen=True, eq=False)
class Comparison:
    """rho as a stack of factors with orthogonal columns, heaviest first, and the diagonal of sigma for each row.

    Where rho lives on some of sigma's eigenvectors, the others may be left out.
    """

    blocks: np.ndarray
    reference: np.ndarray

    @classmethod
    def of_factor(cls, factor: np.ndarray, reference: np.ndarray) -> "Comparison":
        """Take any factor of rho, in the eigenbasis of sigma."""
        order = np.argsort(-reference, kind="stable")
        return cls(State.of_factor(factor[order]).factor[None], reference[None, order])

    @classmethod
    def of_tables(cls, chances: np.ndarray, reference: np.ndarray) -> "Comparison":
        """Take two distributions."""
        return cls(np.sqrt(chances[chances > 0])[:, None, None], reference[chances > 0][:, None])

    @classmethod
    def of_ensemble(cls, ensemble: Ensemble) -> "Comparison":
        """Take one copy of a classical-quantum state, and the product of its marginals."""
        blocks = ensemble.resolved()
        blocks = blocks[blocks.any(axis=(1, 2))][:, blocks.any(axis=(0, 2))]
        joint = row_weights(blocks)
        if joint.size * blocks.shape[1] > MAX_KEPT_SIZE**2:
            raise TooLarge(
                f"Alice's outcome and Bob, made from `rho`, have {len(blocks)} blocks of dimension {blocks.shape[1]}, "
                f"above the limit of {MAX_KEPT_SIZE**2} entries. Pass `copies` above 1, or truncate the state."
            )
        return cls(blocks, np.outer(joint.sum(axis=1), joint.sum(axis=0)))

    @property
    def slack(self) -> float:
        """The relative error of a chance: a product within a block, and a pairwise sum over the blocks."""
        return rounding(self.blocks.shape[1] + len(self.blocks).bit_length())

    @cached_property
    def in_sigmas_basis(self) -> Frame:
        """Both states, with sigma first."""
        return Frame(self.reference, self.blocks)

    @cached_property
    def in_rhos_basis(self) -> Frame:
        """Both states, with rho first."""
        size = self.blocks.shape[1]
        weights = row_weights(dagger(self.blocks))[:, :size]
        vectors = np.linalg.qr(self.blocks, mode="complete").Q if size > 1 else np.ones((len(weights), 1, 1))
        weights = np.pad(weights, ((0, 0), (0, size - weights.shape[1])))
        return Frame(weights, dagger(vectors) * np.sqrt(self.reference)[:, None, :])

    def measured(self, slope: float) -> Measured:
        """Measure in the eigenbasis of slope rho - sigma, computed in the basis of the heavier term."""
        if slope >= 1:
            return Measured(*self.in_rhos_basis.measured(1 / slope))
        of_sigma, of_rho, vectors = self.in_sigmas_basis.measured(slope)
        return Measured(of_rho, of_sigma, vectors)

    def difference(self, slope: float, vectors: np.ndarray) -> np.ndarray:
        """Return slope rho - sigma in the basis that `measured` gave."""
        if slope >= 1:
            return slope * self.in_rhos_basis.difference(1 / slope, vectors)
        return -self.in_sigmas_basis.difference(slope, vectors)
