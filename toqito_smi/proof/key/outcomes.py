"""One party's noisy outcomes, and what the other party and Eve hold beside them."""

import math
from functools import cached_property

import numpy as np

from toqito_smi.inputs.measurements import kraus_operators
from toqito_smi.inputs.states import hermitian_spectrum
from toqito_smi.linalg import compressed, dagger, inner, pad_columns, rounding
from toqito_smi.proof.copies.renyi import Divergences
from toqito_smi.states.ensemble import branches_of, measured

MAX_DECODER_SIZE = 2048
"""The square-root measurement is evaluated as a matrix of the outcomes times their columns, up to this size."""


def seen_by(purification: np.ndarray, party: str) -> np.ndarray:
    """Order the axes (A, B, Eve, nobody) as (party, other, Eve, nobody), with no more levels of Eve than she needs."""
    tensor = np.moveaxis(purification if party == "Alice" else purification.swapaxes(0, 1), 2, 3)
    if tensor.shape[3] ** 2 > tensor.size:
        tensor = compressed(tensor.reshape(-1, tensor.shape[3])).reshape(*tensor.shape[:3], -1)
    return np.moveaxis(tensor, 3, 2) / np.linalg.norm(tensor)


def _with_noise(kraus: list[np.ndarray], noise: float) -> list[np.ndarray]:
    """Return the measurement whose outcome is replaced by one of the others with this probability."""
    if noise == 0 or len(kraus) == 1:
        return kraus
    shares = np.sqrt(np.where(np.eye(len(kraus)), 1 - noise, noise / (len(kraus) - 1)))
    stacks = (np.vstack([share * k for share, k in zip(row, kraus, strict=True)]) for row in shares)
    return [dagger(compressed(dagger(stack))) for stack in stacks]


class Outcomes:
    """A measured state. `receiver` and `eve` hold divergences from I ⊗ rho: conditional entropies, negated."""

    def __init__(self, purification: np.ndarray, kraus: list[np.ndarray], noise: float) -> None:
        """Measure the first of the axes (sender, receiver, Eve, nobody)."""
        self._purification, self._kraus = purification, _with_noise(kraus, noise)
        self.ensembles = measured(purification, self._kraus, 0.0)
        self.receiver, self.eve = (Divergences(e.blocks, np.log(e.marginal)) for e in self.ensembles)
        self.rate = (self.receiver.mean - self.eve.mean) / math.log(2)

    def allowance(self, copies: int) -> float:
        """Return the bits by which another machine's rounding could change a key."""
        return copies * (self.receiver.error + self.eve.error) + 1e-9

    @cached_property
    def _decoded(self) -> tuple[float, list[np.ndarray]] | None:
        """Apply the receiver's square-root measurement. Return its error, and Eve's factor for each agreed outcome."""
        branches = [b for b in branches_of(self._purification, self._kraus) if b.any()]
        factors = [np.moveaxis(branch, (1, 2), (0, 1)).reshape(branch.shape[1], -1) for branch in branches]
        ends = np.cumsum([factor.shape[1] for factor in factors])
        if ends[-1] > MAX_DECODER_SIZE:
            return None
        _, singular, vh = np.linalg.svd(np.hstack(factors), full_matrices=False)
        root, agreed = (dagger(vh) * singular) @ vh, []
        for start, end in zip([0, *ends], ends, strict=False):
            block = root[start:end, start:end]
            agreed.append(block.T.reshape(self._purification.shape[2], -1).copy())
            block[:] = 0
        return inner(root, root), agreed

    def _rounded_up(self, squared_norm: float) -> float:
        return (math.sqrt(squared_norm) + 2 * rounding(self._purification.size // self._purification.shape[2])) ** 2

    @property
    def guessing_error(self) -> float:
        """A bound on the chance that the receiver, with no message, gets the outcome of one copy wrong."""
        return 1.0 if self._decoded is None else self._rounded_up(self._decoded[0])

    @cached_property
    def raw_key(self) -> tuple[int, float]:
        """The number of outcomes that are no rounding noise, and a bound on their infidelity with an ideal key."""
        if self._decoded is None:
            return 1, 1.0
        distance, agreed = self._decoded
        weights = [inner(factor, factor) for factor in agreed]
        common = [factor for factor, weight in zip(agreed, weights, strict=True) if weight > max(weights) / 100]
        distance += sum(weight for weight in weights if weight <= max(weights) / 100)
        ideal = compressed(np.hstack(common))
        ideal /= np.linalg.norm(ideal) * math.sqrt(len(common))
        for factor in common:
            real = pad_columns(factor, ideal.shape[1])
            u, _, vh = np.linalg.svd(dagger(ideal) @ real, full_matrices=False)
            distance += float(np.linalg.norm(ideal @ (u @ vh) - real)) ** 2
        bures = min(self._rounded_up(distance), 2.0)  # The squared Bures distance.
        return len(common), bures * (1 - bures / 4)


def outcomes_of(purification: np.ndarray, party: str, povm: np.ndarray, noise: float) -> Outcomes:
    """Let a party measure with a stack of POVM elements."""
    kraus = kraus_operators([hermitian_spectrum(effect)[0] for effect in povm])
    return Outcomes(seen_by(purification, party), kraus, noise)
