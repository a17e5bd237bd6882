"""What Bob and Eve hold once Alice has measured."""

from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import dagger, pad_columns, row_weights
from toqito_smi.states.amplitudes import TooLarge
from toqito_smi.states.local_bases import decomposition_error, levels_of
from toqito_smi.states.reduction import ReducedState, reduced
from toqito_smi.states.spectrum import State

MAX_JOINT_ENTRIES = 2**26
"""The most entries in the factor of a whole classical-quantum state: 1 GB."""


class Ensemble:
    """A classical-quantum state Σ |x><x| ⊗ F_x F_x†, by its blocks. No positive weight is dropped.

    `blocks` stacks the F_x in the eigenbasis of the quantum marginal, with orthogonal columns, padded with zeros.
    `cutoff` is the weight that the state's input cannot tell from zero.
    """

    def __init__(self, factors: list[np.ndarray], cutoff: float = 0.0) -> None:
        """Diagonalize each block and the marginal."""
        self.cutoff = cutoff
        self.outcomes = len(factors)
        self._occurring = [x for x, factor in enumerate(factors) if factor.any()]
        spectra = [levels_of(factors[x]).above(0) for x in self._occurring]
        columns = max(len(levels.amplitudes) for levels in spectra)
        blocks = np.array([pad_columns(levels.basis * levels.amplitudes, columns) for levels in spectra])
        basis = levels_of(np.hstack(list(blocks))).basis
        blocks = dagger(basis) @ blocks / np.linalg.norm(blocks)
        used = row_weights(blocks).sum(axis=0) > 0
        self._basis = basis[:, used]
        self.blocks = blocks[:, used]
        self.joint = row_weights(self.blocks)
        self.chances, self.marginal = self.joint.sum(axis=1), self.joint.sum(axis=0)

    def _solid(self) -> np.ndarray:
        """Return the blocks with zeros in the columns and levels that are rounding noise."""
        floor = max(self.cutoff, (2 * decomposition_error(self.blocks.size)) ** 2)
        weights = row_weights(self.blocks.swapaxes(1, 2))
        blocks = self.blocks * (weights > np.maximum(self.cutoff, floor * weights[:, :1]))[:, None, :]
        return blocks * (row_weights(blocks).sum(axis=0) > floor)[:, None]

    def resolved(self) -> np.ndarray:
        """Return the blocks without that noise, which one copy never feels."""
        blocks = self._solid()
        return blocks[:, :, blocks.any(axis=(0, 1))] / np.linalg.norm(blocks)

    @property
    def unresolved_weight(self) -> float:
        """The weight that `resolved` leaves out."""
        return float(np.linalg.norm(self.blocks - self._solid())) ** 2

    def in_callers_basis(self) -> np.ndarray:
        """Return the resolved F_x of all outcomes, with zeros for those that never occur."""
        blocks = self._basis @ self.resolved()
        factors = np.zeros((self.outcomes, *blocks.shape[1:]), blocks.dtype)
        factors[self._occurring] = blocks
        return factors

    def joint_state(self) -> ReducedState:
        """Return the whole state, with the outcome as the left factor and the other party in its own basis."""
        blocks = self.resolved()
        levels = blocks.any(axis=(0, 2))
        outcomes, columns = np.nonzero(blocks.any(axis=1))
        if (entries := self.outcomes * np.count_nonzero(levels) * len(outcomes)) > MAX_JOINT_ENTRIES:
            raise TooLarge(
                f"The state of Alice's outcome and Eve, made from `rho`, has a factor of {entries} entries, above the "
                f"limit of {MAX_JOINT_ENTRIES}. Pass `copies` above 1, or a `measurement` with fewer outcomes."
            )
        tensor = np.zeros((self.outcomes, np.count_nonzero(levels), len(outcomes)), blocks.dtype)
        tensor[np.array(self._occurring)[outcomes], :, np.arange(len(outcomes))] = blocks[outcomes, :, columns][
            :, levels
        ]
        state = reduced(tensor)
        return ReducedState(state.basis_a, self._basis[:, levels] @ state.basis_b, state.amplitudes)


class Views(NamedTuple):
    """Alice's outcome beside what Bob holds, and beside what Eve holds."""

    bob: Ensemble
    eve: Ensemble


def kraus_operators(effects: list[State]) -> list[np.ndarray]:
    """Return the roots of the POVM elements that are not zero, rescaled to be complete."""
    roots = [dagger(effect.factor) for effect in effects]
    weights, vectors = np.linalg.eigh(sum(dagger(root) @ root for root in roots))
    correction = (vectors / np.sqrt(weights)) @ dagger(vectors)
    return [root @ correction for root in roots if len(root)]


def branches_of(purification: np.ndarray, kraus: list[np.ndarray] | None) -> list[np.ndarray]:
    """Measure the first of the axes (A, B, Eve, nobody), by default in its basis. Return what each outcome leaves."""
    return list(purification[:, None]) if kraus is None else [np.tensordot(k, purification, 1) for k in kraus]


def measured(purification: np.ndarray, kraus: list[np.ndarray] | None, cutoff: float) -> Views:
    """Return rho_XB and rho_XE."""
    branches = branches_of(purification, kraus)
    bob, eve = (
        Ensemble([np.moveaxis(branch, axis, 0).reshape(branch.shape[axis], -1) for branch in branches], cutoff)
        for axis in (1, 2)
    )
    return Views(bob, eve)
