"""The error of a key, which is one minus its squared fidelity with an ideal one, and the steps that first spend it.

Each step turns independent copies of one state into fewer independent copies of another.

A state has the axes (A, B, Eve, nobody), and keeps the dimensions of A and B. Eve hears every announcement.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from toqito_smi.linalg import MACHINE_EPSILON, inner, squared_norm
from toqito_smi.proof.allowances import EXACTNESS, NORMAL_SHARE, amplitude_error
from toqito_smi.proof.claims import Record, is_count, require
from toqito_smi.proof.key.outcomes import narrowed

LEAST_EPSILON = 1e-100
"""Keeps the squares of the shares of the error far from underflow."""

PARTIES = ("Alice", "Bob")

FILTER, RECURRENCE = "filter", "recurrence"
COPIES_PER_TRIAL = {FILTER: 1, RECURRENCE: 2}

MAX_STEPS = 32
"""Each recurrence at least halves the copies, and in practice divides them by 3: 32 of them use up 1e15."""

MAX_PAIR_ENTRIES = 2**18
"""The most entries of the state of two copies. Above it, Eve is first given the system that nobody holds."""


def error_budget(epsilon: float) -> float:
    """Return the trace distance e' = 1 - sqrt(1 - epsilon) that guarantees this error (Fuchs and van de Graaf)."""
    require(0 < epsilon < 1)
    return epsilon / (1 + math.sqrt(1 - epsilon)) * (1 - 4 * MACHINE_EPSILON)


def error_after(epsilon: float, failure: float) -> float:
    """Return the error that is left for the rest of a protocol after a step that fails with this chance.

    The root fidelity is concave, so the whole has at least 1 - failure times that of the rest.
    """
    left = (error_budget(epsilon) - failure) / (1 - failure)
    require(failure >= 0 and left > 0)
    return left * (2 - left) * (1 - 4 * MACHINE_EPSILON)


@dataclass(frozen=True, eq=False, repr=False)
class ProtocolStep(Record):
    r"""One step that Alice and Bob take before they measure and hash.

    In a **filter**, Alice applies the Kraus operator `alice` to each copy, and Bob `bob`. They announce whether they
    succeeded, and keep the copies on which both did.

    In a **recurrence**, they take the copies two by two. The columns of `alice` and of `bob` are a basis, or a part of
    one. Each maps \(|i, j\rangle\) to \(|i, j - i\rangle\) in that basis, measures the second copy, and announces the
    result. They keep the first copy if both have the same result, and that is among `results`.

    Attributes:
        kind: `"filter"` or `"recurrence"`.
        alice: Alice's operator or basis.
        bob: Bob's operator or basis.
        results: The results that a recurrence keeps. It is empty for a filter.
        copies: The number of copies that they go on with. They discard any more, and give up if there are fewer.
        error: A bound on the chance that there are fewer.

    """

    kind: str
    alice: np.ndarray
    bob: np.ndarray
    results: tuple[int, ...]
    copies: int
    error: float

    def __repr__(self) -> str:
        """Show the kind and what is left."""
        return f"{self.kind}: {self.copies} copies are left, except with a chance of {self.error:.2g}"


class Stage(NamedTuple):
    """Copies of a state, and the error that the rest of the protocol may make.

    `blur` bounds the angle by which the steps' rounding has moved the state. `survival` is the expected number of
    these copies for each copy of the source, and `failure` the chance that a step has given up.
    """

    state: np.ndarray
    copies: int
    epsilon: float
    blur: float = 0.0
    survival: float = 1.0
    failure: float = 0.0


def shortfall_chance(trials: int, chance: float, needed: int) -> float:
    """Bound the chance of fewer than `needed` successes by Φ(-sqrt(2 n D(needed / n ‖ p))) (Zubkov and Serov).

    If all are needed it is at most n (1 - p).
    """
    if needed >= trials:
        return min(trials * (1 - chance), 1.0) if needed == trials else 1.0
    missing = trials * chance * (1 - MACHINE_EPSILON) - needed
    if not missing > 0:
        return 1.0
    # n D, as two terms that are each of second order in what is missing.
    exponent = needed * math.log1p(-missing / (needed + missing)) + missing
    exponent += (trials - needed) * math.log1p(missing / (trials - needed - missing)) - missing
    exponent -= 8 * MACHINE_EPSILON * missing
    return float(ndtr(-math.sqrt(2 * max(exponent, 0)))) * (1 + NORMAL_SHARE)


def locally(alice: np.ndarray, bob: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Apply an operator to each of the first two axes."""
    return np.tensordot(alice, np.tensordot(bob, state, (1, 1)), (1, 1))


def filtered(state: np.ndarray, alice: np.ndarray, bob: np.ndarray) -> np.ndarray:
    """Return the state of a copy on which both succeed, with the chance of that as its squared norm."""
    require([alice.shape, bob.shape] == [(size, size) for size in state.shape[:2]])
    return locally(alice, bob, state)


def recurred(state: np.ndarray, alice: np.ndarray, bob: np.ndarray, results: tuple[int, ...]) -> np.ndarray:
    """Return the state of a copy that is kept, with the chance of that as its squared norm.

    Eve gets her parts of both copies and a purification of the result, which is more than hearing it.
    """
    size = alice.shape[-1]
    require([alice.shape, bob.shape] == [(side, size) for side in state.shape[:2]] and size <= min(state.shape[:2]))
    require(0 < len(set(results)) == len(results) and all(is_count(result, 0, size - 1) for result in results))
    inside = narrowed(locally(alice.conj().T, bob.conj().T, state))
    if len(results) * inside.size**2 // size**2 > MAX_PAIR_ENTRIES:
        inside = narrowed(inside.reshape(size, size, -1, 1))
    require(len(results) * inside.size**2 // size**2 <= 16 * MAX_PAIR_ENTRIES)
    seconds = np.array([np.roll(inside, (-int(result),) * 2, (0, 1)) for result in results])
    both = np.einsum("aber,zabfs->abzefrs", inside, seconds).reshape(size, size, -1, inside.shape[3] ** 2)
    return locally(alice, bob, narrowed(both))


class Branch(NamedTuple):
    """What a step's operators give: the new state, the trials, a lower bound on their chance, and the new blur."""

    state: np.ndarray
    trials: int
    chance: float
    blur: float


def branch_of(stage: Stage, step: ProtocolStep) -> Branch:
    """Apply a step's operators."""
    require(step.kind in (FILTER, RECURRENCE) and (step.kind == RECURRENCE or not step.results))
    # The proof is about the nearest operators of norm at most 1, or the nearest orthonormal bases.
    if step.kind == FILTER:
        branch = filtered(stage.state, step.alice, step.bob)
        excess = sum(max(squared_norm(operator) - 1, 0) for operator in (step.alice, step.bob))
    else:
        branch = recurred(stage.state, step.alice, step.bob, step.results)
        excess = sum(float(np.linalg.norm(m.conj().T @ m - np.eye(m.shape[1]))) for m in (step.alice, step.bob))
    require(excess <= EXACTNESS)
    group = COPIES_PER_TRIAL[step.kind]
    error = group * (stage.blur + excess + amplitude_error(stage.state.shape[0] * stage.state.shape[1]))
    norm = math.sqrt(inner(branch, branch))
    require(norm > 2 * error)
    return Branch(branch / norm, stage.copies // group, min(norm - error, 1) ** 2, error / (norm - error))


def after_step(stage: Stage, step: ProtocolStep) -> Stage:
    """Check one step, and return what it leaves."""
    state, trials, chance, blur = branch_of(stage, step)
    require(is_count(step.copies, 1, trials) and shortfall_chance(trials, chance, int(step.copies)) <= step.error)
    survival = stage.survival * chance / COPIES_PER_TRIAL[step.kind]
    epsilon = error_after(stage.epsilon, step.error)
    return Stage(state, int(step.copies), epsilon, blur, survival, stage.failure + step.error * (1 - stage.failure))
