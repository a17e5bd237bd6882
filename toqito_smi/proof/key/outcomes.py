"""One party's outcomes, what the other party needs to learn them, and what Eve holds beside them."""

import math
from functools import cached_property

import numpy as np

from toqito_smi.linalg import aligned, compressed, dagger, inner, normalized, pad_columns, rounding, row_weights, svd
from toqito_smi.proof.allowances import (
    EXACTNESS,
    EXPONENTIAL_SHARE,
    LENGTH_BITS,
    LN2,
    PARITY_ANGLE,
    amplitude_error,
    entropy_error,
)
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.renyi import Divergences, LogRatios
from toqito_smi.states.ensemble import Ensemble, branches_of, kraus_operators, measured
from toqito_smi.states.spectrum import hermitian_spectrum

MAX_DECODER_SIZE = 2048
"""The square-root measurement is evaluated as a matrix of the outcomes times their columns, up to this size."""

MAX_NOISY_OUTCOMES, MAX_BRANCH_ENTRIES = 1024, 2**24
"""The most outcomes that may get noise, and the most entries in the states that all outcomes leave."""

MAX_PARITY_ENTRIES = 2**18
"""The most entries in Eve's states for the parities of two copies: those of a full-rank 4⊗4 state."""

COMMON_SHARE = 1e-2
"""Outcomes below this share of the likeliest are no values of a raw key. They count as errors: any share is valid."""

HASHING, PARITIES = "hashing", "hashing of parities"


def narrowed(state: np.ndarray, axes: tuple[int, ...] = (2, 3)) -> np.ndarray:
    """Leave Eve and the system that nobody holds no more levels than the rest has. That is an isometry on each."""
    for axis in axes:
        if state.shape[axis] ** 2 > state.size:
            moved = np.moveaxis(state, axis, 3)
            state = np.moveaxis(compressed(moved.reshape(-1, moved.shape[3])).reshape(*moved.shape[:3], -1), 3, axis)
    return state


def seen_by(purification: np.ndarray, party: str) -> np.ndarray:
    """Order the axes (A, B, Eve, nobody) as (party, other, Eve, nobody), with no more levels of Eve than she needs."""
    return normalized(narrowed(purification if party == "Alice" else purification.swapaxes(0, 1), (2,)))


def roots_of(povm: np.ndarray, state: np.ndarray) -> list[np.ndarray]:
    """Check a stack of POVM elements on the first axis of a state, and return Kraus operators for it."""
    require(povm.shape[1:] == (len(state),) * 2 and len(povm) * state.size <= MAX_BRANCH_ENTRIES)
    defects = [povm.sum(axis=0) - np.eye(len(state)), povm - dagger(povm), np.linalg.eigvalsh(povm).clip(max=0)]
    require(all((abs(defect) <= EXACTNESS).all() for defect in defects))
    return kraus_operators([positive_part for positive_part, _, _ in map(hermitian_spectrum, povm)])


def with_noise(kraus: list[np.ndarray], noise: float) -> list[np.ndarray]:
    """Return the measurement whose outcome is replaced by one of the others with this probability.

    Its elements are (1 - noise - q) M + q I, where q is the chance of each other outcome.
    """
    if noise == 0 or len(kraus) == 1:
        return kraus
    other = noise / (len(kraus) - 1)
    require(0 < other <= (1 - noise) * (1 + EXACTNESS))
    own = math.sqrt(max(1 - noise - other, 0))
    eye = math.sqrt(other) * np.eye(kraus[0].shape[1])
    return [dagger(compressed(dagger(np.vstack([own * k, eye])))) for k in kraus]


class Hashable:
    """A variable to hash, in `copies` // `group` independent blocks. Divergences are conditional entropies, negated.

    The receiver decodes one message for each of the `decoders`. `eve` is the variable beside all that she knows.
    `blur` bounds the angle between each copy's state and the one that these describe. `moved` does too, from
    what was really dropped, and so may differ between machines.
    """

    protocol = HASHING
    blur = moved = 0.0

    def __init__(self, group: int, decoders: list[LogRatios], eves_view: Ensemble) -> None:
        """Take the divergences from I ⊗ rho_E."""
        self.group, self.decoders, self.eves_view = group, decoders, eves_view
        self.eve = Divergences(eves_view.blocks, np.log(eves_view.marginal))
        self.rate = (sum(decoder.mean for decoder in decoders) - self.eve.mean) / LN2 / group

    def allowance(self, copies: int) -> float:
        """Return the bits by which another machine's rounding could change a key."""
        return copies // self.group * sum(part.error for part in [*self.decoders, self.eve]) + LENGTH_BITS

    def guessing_error(self) -> float:
        """Bound the chance that the receiver, with no message, gets one block wrong."""
        return 1.0

    def error_with_one_repair(self, copies: int, blur: float, message_bits: float) -> float:
        """Bound the error of a receiver who guesses each copy, and changes one place if the hash does not fit."""
        return 1.0


class Outcomes(Hashable):
    """The sender measures each copy, and the receiver keeps the quantum systems until the message comes."""

    def __init__(self, state: np.ndarray, povm: np.ndarray, noise: float) -> None:
        """Measure the first of the axes (sender, receiver, Eve, nobody)."""
        require(noise == 0 or len(povm) <= MAX_NOISY_OUTCOMES)
        self._state = state
        self._kraus = with_noise(roots_of(povm, state), noise)
        self.ensembles = measured(state, self._kraus, 0.0)
        receiver, eve = self.ensembles
        super().__init__(1, [Divergences(receiver.blocks, np.log(receiver.marginal))], eve)

    @cached_property
    def _decoded(self) -> tuple[float, list[np.ndarray]] | None:
        """Apply the receiver's square-root measurement. Return its error, and Eve's factor for each agreed outcome.

        Its amplitudes are the blocks of the square root of the Gram matrix of the receiver's states.
        """
        branches = [b for b in branches_of(self._state, self._kraus) if b.any()]
        factors = [np.moveaxis(branch, (1, 2), (0, 1)).reshape(branch.shape[1], -1) for branch in branches]
        ends = np.cumsum([factor.shape[1] for factor in factors])
        if ends[-1] > MAX_DECODER_SIZE:
            return None
        _, singular, vh = svd(np.hstack(factors), full_matrices=False)
        root = (dagger(vh) * singular) @ vh
        agreed = []
        for start, end in zip([0, *ends], ends, strict=False):
            block = root[start:end, start:end]
            agreed.append(block.T.reshape(self._state.shape[2], -1).copy())
            block[:] = 0
        return inner(root, root), agreed

    def _rounded_up(self, squared_norm: float) -> float:
        return (math.sqrt(squared_norm) + 2 * rounding(self._state.size // self._state.shape[2])) ** 2

    def guessing_error(self) -> float:
        """Bound the chance that the square-root measurement gets one outcome wrong."""
        return 1.0 if self._decoded is None else self._rounded_up(self._decoded[0])

    def error_with_one_repair(self, copies: int, blur: float, message_bits: float) -> float:
        """Add the chances of two wrong guesses, and of one with a wrong string of the N K candidates that fits."""
        wrong = copies * (math.sqrt(self.guessing_error()) + blur) ** 2
        rivals = copies * self.ensembles.bob.outcomes * 2.0 ** -min(message_bits, 1000)
        return wrong * (wrong / 2 + rivals) * (1 + EXPONENTIAL_SHARE)

    @cached_property
    def raw_key(self) -> tuple[int, float]:
        """The number of common outcomes, and a bound on their infidelity with an ideal key of as many values."""
        if self._decoded is None:
            return 1, 1.0
        disagreement, agreed = self._decoded
        common, rare = _common_outcomes(agreed)
        bures = min(self._rounded_up(disagreement + rare + _distance_from_ideal(common)), 2.0)
        return len(common), bures * (1 - bures / 4)  # 1 - F, from the squared Bures distance 2 - 2 sqrt(F).


def _common_outcomes(factors: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """Return the factors of the common outcomes, and the weight of the others."""
    weights = np.array([inner(factor, factor) for factor in factors])
    common = weights > COMMON_SHARE * weights.max()
    return [factor for factor, kept in zip(factors, common, strict=True) if kept], float(weights[~common].sum())


def _distance_from_ideal(factors: list[np.ndarray]) -> float:
    """Return the squared distance of Eve's factors from equal shares of her average state, each aligned by Uhlmann."""
    ideal = compressed(np.hstack(factors))
    ideal /= np.linalg.norm(ideal) * math.sqrt(len(factors))
    distance = 0.0
    for factor in factors:
        real = pad_columns(factor, ideal.shape[1])
        distance += float(np.linalg.norm(aligned(ideal, real) - real)) ** 2
    return distance


def conditional_ratios(joint: np.ndarray) -> LogRatios:
    """Return ln P(x | y) for a table with a row for each x."""
    given = np.broadcast_to(joint.sum(axis=0), joint.shape)[joint > 0]
    chances = joint[joint > 0]
    return LogRatios(chances, np.log(chances / given), entropy_error(joint.size, math.log(1 / len(joint))))


class Parities(Hashable):
    """Parities of two copies (Watanabe, Matsumoto, Uyematsu and Kawano). Both parties measure, with as many outcomes.

    The sender sends a hash of U = X1 - X2. The receiver decodes it, and announces W = U - (Y1 - Y2). V is X2 if W is 0,
    and else 0. The sender sends a hash of V, and the key is a hash of (U, V).
    """

    protocol = PARITIES
    blur = PARITY_ANGLE

    def __init__(self, state: np.ndarray, povm: np.ndarray, other_povm: np.ndarray) -> None:
        """Measure the first two of the axes (sender, receiver, Eve, nobody)."""
        own, other = roots_of(povm, state), roots_of(other_povm, state.swapaxes(0, 1))
        size = len(own)
        require(size == len(other) and size**4 <= MAX_PARITY_ENTRIES)
        factors, dropped = _eves_factors(state, own, other)
        self.moved = dropped + amplitude_error(state.shape[0] * state.shape[1])
        levels, columns = factors.shape[2:]
        require(size**5 * (levels * columns) ** 2 <= MAX_PARITY_ENTRIES)

        x1, y1, x2, y2 = np.indices((size,) * 4).reshape(4, -1)
        u = (x1 - x2) % size
        w = (u - y1 + y2) % size
        v = x2 * (w == 0)
        chances = row_weights(factors).sum(axis=2)
        joint = np.zeros((size,) * 4)
        np.add.at(joint, (v, u, y1, y2), chances[x1, y1] * chances[x2, y2])
        decoders = [conditional_ratios(table.reshape(size, -1)) for table in (joint.sum(axis=0), joint)]

        both = np.einsum("kec,kfd->efkcd", factors[x1, y1], factors[x2, y2]).reshape(levels**2, len(w), columns**2)
        super().__init__(2, decoders, Ensemble(_eves_views(both, u * size + v, w)))


def _eves_views(factors: np.ndarray, values: np.ndarray, announced: np.ndarray) -> list[np.ndarray]:
    """Return Eve's factor for each value and each announcement, from hers for each combination of the outcomes.

    `factors` has the axes (Eve, combination, column). Each announcement gets rows of its own, and no more than it
    needs. Parts on different rows are orthogonal, so listing them apart changes no conditional entropy.
    """
    views = []
    count = announced.max() + 1
    for announcement in range(count):
        part = factors[:, announced == announcement]
        labels = values[announced == announcement]
        if len(part) > part[0].size:
            part = dagger(compressed(dagger(part.reshape(len(part), -1)))).reshape(-1, *part.shape[1:])
        rows = announcement * len(part), (count - 1 - announcement) * len(part)
        views += [
            np.pad(part[:, labels == label].reshape(len(part), -1), (rows, (0, 0))) for label in np.unique(labels)
        ]
    return views


def _without_noise(matrix: np.ndarray, norm: float) -> tuple[np.ndarray, float]:
    """Turn the columns to be orthogonal, and drop the lightest up to this total norm. Return the rest and that norm."""
    u, singular, _ = svd(matrix, full_matrices=False)
    kept = max(np.count_nonzero(np.cumsum(singular[::-1] ** 2) > norm**2), 1)
    return u[:, :kept] * singular[:kept], float(np.linalg.norm(singular[kept:]))


def _eves_factors(state: np.ndarray, own: list[np.ndarray], other: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Return a small factor of Eve's state for each pair of outcomes, and the norm that was dropped for that.

    Her levels may lose a third of `PARITY_ANGLE`, and the columns of all outcomes together another.
    """
    moved = np.moveaxis(state, 2, 3)
    seen, of_levels = _without_noise(moved.reshape(-1, moved.shape[3]), PARITY_ANGLE / 3)
    seen = seen.reshape(*moved.shape[:3], -1)
    branches = [np.einsum("ia,jb,abre->eijr", a, b, seen, optimize=seen.size > 2**10) for a in own for b in other]
    factors, of_columns = zip(
        *(_without_noise(branch.reshape(len(branch), -1), PARITY_ANGLE / 3 / len(own)) for branch in branches),
        strict=True,
    )
    columns = max(factor.shape[1] for factor in factors)
    stacked = np.array([pad_columns(factor, columns) for factor in factors])
    return stacked.reshape(len(own), len(other), -1, columns), of_levels + math.hypot(*of_columns)
