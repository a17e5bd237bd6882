"""Hashing the pairs themselves with a random stabilizer code. `docs/proofs/key.md` has the protocol and its proof."""

import math

import numpy as np
from scipy.special import entr

from toqito_smi.linalg import dagger, rounding, row_weights
from toqito_smi.proof.allowances import LN2, MOST_BLUR, RAW_KEY_SHARE, SCALAR_SHARE, UNDERFLOW, amplitude_error
from toqito_smi.proof.claims import Unproved, require
from toqito_smi.proof.key.steps import Stage, locally
from toqito_smi.proof.types.counting import TypeTable, counted, gridded
from toqito_smi.proof.types.letters import of_table

MAX_CODE_TYPES = 2**17
"""With more types than this, errors are ranked on a grid, which is quicker and loses a small part of a bit."""

LEFT_OUT = 1e-6
"""The errors that Bob never considers have this share of the allowed chance of failure."""


def is_prime(number: int) -> bool:
    """Return whether the levels of one side form a field, as the count of syndromes needs."""
    return number > 1 and all(number % divisor for divisor in range(2, number))


def bell_weights(state: np.ndarray) -> np.ndarray:
    """Return the weight of each Σ exp(2πi j k / d) |j, j + s> / sqrt(d), for a factor with the axes (A, B, ...)."""
    size = len(state)
    shifted = np.array([np.roll(state[j], -j, axis=0) for j in range(size)]).reshape(size, size, -1)
    return row_weights(np.fft.fft(shifted, axis=0)).ravel() / size


class Pairs:
    """The Bell weights of a state in two local bases of prime size. It is within `blur` of a state that has them."""

    def __init__(self, state: np.ndarray, bases: np.ndarray) -> None:
        """Take a state with the axes (A, B, Eve, nobody), and Alice's basis stacked on top of Bob's."""
        require(bases.ndim == 2 and len(bases) == sum(state.shape[:2]) and is_prime(bases.shape[1]))
        alice, bob = np.split(bases, [len(state)])
        self.size = bases.shape[1]
        inside = locally(dagger(alice), dagger(bob), state)
        excess = sum(float(np.linalg.norm(dagger(basis) @ basis - np.eye(self.size))) for basis in (alice, bob))
        outside = float(np.linalg.norm(state - locally(alice, bob, inside)))
        require(excess + outside <= MOST_BLUR)
        self.blur = 2 * (excess + outside + amplitude_error(state.shape[0] * state.shape[1]))
        weights = bell_weights(inside)
        self.weights = weights / weights.sum()
        self.rate = math.log2(self.size) - float(entr(self.weights).sum()) / LN2
        self._letters = of_table(self.weights[:, None], np.zeros(len(self.weights)), 0.0)
        self._tables: dict[tuple[int, float], TypeTable] = {}

    def _ranked_errors(self, copies: int, epsilon: float) -> TypeTable:
        """Return classes of errors in the order in which Bob tries them. Their reference weights count them."""
        if (copies, epsilon) not in self._tables:
            try:
                table = counted(self._letters, copies, LEFT_OUT * epsilon, MAX_CODE_TYPES)
            except Unproved:
                table = gridded(self._letters, copies, LEFT_OUT * epsilon, merged=True)
            self._tables[copies, epsilon] = table
        return self._tables[copies, epsilon]

    def failure(self, stage: Stage, stabilizers: int, margins: int) -> float:
        """Bound E min(1, d^-m · the errors that Bob tries before the true one, or in its class) for m stabilizers."""
        table = self._ranked_errors(stage.copies, stage.epsilon)
        counts = np.logaddexp.accumulate(table.log_references[0])
        counts += table.error + stage.copies * self._letters.error + rounding(len(counts)) * (1 + abs(counts).max())
        # The true error is no rival of its own. That matters only where it is nearly alone.
        rivals = counts + np.log(-np.expm1(-counts.clip(UNDERFLOW)))
        chances = np.exp((rivals - stabilizers * math.log(self.size) * (1 - SCALAR_SHARE)).clip(max=0))
        chance = float(table.chances[0] @ chances) * (1 + 4 * table.slack + margins * RAW_KEY_SHARE) + table.dropped
        return (math.sqrt(chance) + math.sqrt(stage.copies) * (stage.blur + self.blur) * (1 + margins)) ** 2

    def bits(self, pairs: int) -> int:
        """Return the whole bits in this many perfect pairs. Local operations turn them into as many qubit pairs."""
        return pairs if self.size == 2 else math.floor(pairs * math.log2(self.size) * (1 - SCALAR_SHARE))
