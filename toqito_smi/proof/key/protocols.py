"""The bits that the last part of a protocol distils from the copies that its steps have left."""

import math
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON
from toqito_smi.proof.allowances import (
    DISTANCE_SHARE,
    EXPONENTIAL_SHARE,
    LENGTH_BITS,
    LN2,
    RAW_KEY_SHARE,
    SCALAR_SHARE,
    amplitude_error,
    entropy_error,
)
from toqito_smi.proof.claims import is_count, require
from toqito_smi.proof.copies.formulas import logistic_from_above
from toqito_smi.proof.copies.renyi import LogRatios
from toqito_smi.proof.copies.tails import Tail, Terms, at_least_once
from toqito_smi.proof.key.codes import Pairs
from toqito_smi.proof.key.outcomes import HASHING, PARITIES, Hashable, Outcomes
from toqito_smi.proof.key.steps import Stage, error_budget
from toqito_smi.proof.retired import position_bits
from toqito_smi.states.amplitudes import MAX_KEPT_SIZE
from toqito_smi.states.local_bases import levels_of

RAW = "raw outcomes"
POSITIONS, CONCENTRATION, CODE, NONE = "position-based coding", "concentration", "stabilizer code", "none"

MOST_BLURRED_ORDER = 0.5
"""Up to this order s, a Petz term sums powers of at least 1 of the amplitudes, and so moves in proportion to them."""

MOST_S = 0.9
"""Any s in (0, 1) is valid in the bound from h. Nearer to 1, the Rényi bound is as good."""


class Plan(NamedTuple):
    """A protocol, the bits of its messages, and the parameters of its proof, as `docs/format.md` lists them."""

    protocol: str
    message_bits: int | None
    parameters: tuple[float, ...]


class Key(NamedTuple):
    """Whole bits, and a bound on their trace distance from an ideal key."""

    bits: int
    distance: float


NO_KEY = Key(0, 0.0)


def decoding_error(source: Hashable, decoder: int, blocks: int, message_bits: float, distance: float) -> float:
    """Bound the chance that the receiver fails to recover a variable from a hash of m bits.

    It is at most 2^(-m s) (Σ Tr rho_x^(1 - s) rho_B^s)^N for s in (0, 1] (Cheng, arXiv:2208.02132, with Audenaert's
    inequality). With no message, the errors on the blocks add at most.
    """
    require(is_count(message_bits, 0, math.inf) and 0 < distance <= 1)
    if message_bits == 0:
        return blocks * source.guessing_error()
    exponent = -distance * (message_bits * LN2 + blocks * source.decoders[decoder].petz(distance))
    return math.exp(min(exponent, 0)) * (1 + EXPONENTIAL_SHARE)


class Decoder:
    """The same chance, from the tail of the decoder's log-ratios. That gains about sqrt(N) bits on the Rényi bound.

    Cheng's bound is the least miss + 2^-m beta, which is at most h(y + ln((1 - s) / s)) / (1 - s) at y = -m ln 2.
    """

    def __init__(self, ratios: LogRatios, blocks: int) -> None:
        """Take the terms of -Z."""
        angle = amplitude_error(len(ratios.chances))
        self.terms = Terms.of(ratios.log_ratios, ratios.chances, angle).negated().raised()
        self._nats = blocks * (self.terms.mean + 2 * ratios.error)

    def error(self, tail: Tail, message_bits: float, budget: float) -> float:
        """Bound the chance. Where h grows as exp(t y), the best s is t, and that is the size of the tail's tilt."""
        s = min(max(-tail.theta, MACHINE_EPSILON), MOST_S)
        y = self._nats - message_bits * LN2 * (1 - SCALAR_SHARE) + math.log((1 - s) / s)
        return logistic_from_above(tail, y, 1, budget).item() / (1 - s)


def eves_entropy(source: Hashable, distance: float, tilt: float) -> float:
    """Bound the sandwiched H(X|E) of order 1 + distance from below, in bits, with a power of rho_E as sigma_E."""
    logs = np.log(source.eves_view.marginal) * (1 - tilt * distance / (1 + 2 * distance))
    return -source.eve.sandwiched_from((logs - np.logaddexp.reduce(logs))[None], distance) / LN2


def hash_length(entropy: float, error: float, distance: float) -> float:
    """Return the bits of a hash that is within a trace distance of uniform and independent of Eve.

    With H of order a = 1 + distance in (1, 2], l bits are within 2^(2/a - 2) 2^((l - H)(a - 1)/a) (Dupuis,
    arXiv:2105.05342). A public message lowers H by at most its length.
    """
    require(0 < distance <= 1)
    return entropy + 2 + (1 + 1 / distance) * math.log2(error)


def _blur_bits(stage: Stage, source: Hashable, part: LogRatios, order: float = 0.0) -> float:
    """Return what the rounding of the steps and of the readout can change one term of a length by.

    An angle u moves a mean by at most 2 u times the root mean square of what is averaged. That is the log-ratio Z for
    Eve, and (exp(-s Z) - 1) / s for a decoder's Petz term of the order s. That term also gains up to
    K^s u^(2 - 2 s) / s from weights that the rounding hides, among K outcomes.
    """
    angle = stage.blur + source.blur
    values = np.expm1(-order * part.log_ratios) / order if order else part.log_ratios
    hidden = MAX_KEPT_SIZE**order * angle ** (2 - 2 * order) / order if order else 0.0
    return stage.copies * (2 * angle * (1 + math.sqrt(part.chances @ values**2)) + hidden) / LN2


class Hashing(NamedTuple):
    """The bits of each message with the order s of its decoder, and the distance and the tilt of Eve's entropy.

    `tails` may hold, for each decoder, a way to bound the tail of its log-ratios and the tilt of that.
    """

    messages: tuple[float, ...]
    orders: tuple[float, ...]
    distance: float
    tilt: float
    tails: tuple[tuple[float, float], ...] = ()

    def as_plan(self, protocol: str) -> Plan:
        """Flatten it for a file. The last message is what the others leave of the total."""
        parameters = *self.orders, self.distance, self.tilt, *self.messages[:-1], *chain(*self.tails)
        return Plan(protocol, int(sum(self.messages)), tuple(map(float, parameters)))

    @classmethod
    def of(cls, plan: Plan, decoders: int) -> "Hashing":
        """Undo `as_plan`."""
        numbers = iter(plan.parameters)
        orders, of_eve, earlier = (tuple(islice(numbers, count)) for count in (decoders, 2, decoders - 1))
        rest = tuple(numbers)
        require(len(of_eve + earlier) == decoders + 1 and len(rest) in (0, 2 * decoders))
        require(plan.message_bits is not None)
        distance, tilt = of_eve
        messages = *earlier, (plan.message_bits or 0) - sum(earlier)
        return cls(messages, orders, distance, tilt, tuple(zip(rest[::2], rest[1::2], strict=True)))


def _blurred_error(stage: Stage, source: Hashable, decoder: int, hashing: Hashing, margins: int) -> float:
    """Bound a decoder's error on the true state, which is within an angle u a copy of the described one.

    N copies are within sqrt(N) u, and the root of any chance moves by at most that. For many copies the first-order
    change of the Petz term is far smaller, but it decides only up to `MOST_BLURRED_ORDER`.
    """
    blocks = stage.copies // source.group
    bits = hashing.messages[decoder]
    order = hashing.orders[decoder]
    least = error = decoding_error(source, decoder, blocks, bits, order)
    if hashing.tails and bits:
        by_tail = Decoder(source.decoders[decoder], blocks)
        tail = Tail(by_tail.terms, blocks, *hashing.tails[decoder])
        least = min(error, by_tail.error(tail, bits, error_budget(stage.epsilon)) * (1 + margins * RAW_KEY_SHARE))
    by_angle = (math.sqrt(least) + math.sqrt(stage.copies) * (stage.blur + source.moved)) ** 2
    by_repair = source.error_with_one_repair(stage.copies, stage.blur, bits)  # It serves nearly perfect copies.
    by_first_order = math.inf
    if bits and order <= MOST_BLURRED_ORDER:
        by_first_order = error * 2 ** min(order * _blur_bits(stage, source, source.decoders[decoder], order), 1000)
    return min(by_angle, by_repair, by_first_order)


def by_hashing(stage: Stage, source: Hashable, plan: Plan, margins: int, most: float) -> Key:
    """Hash to a message for each decoder and a key. The errors of decoding and of secrecy add."""
    hashing = Hashing.of(plan, len(source.decoders))
    messages, distance, tilt = hashing.messages, hashing.distance, hashing.tilt
    budget = error_budget(stage.epsilon)

    decoding = sum(_blurred_error(stage, source, decoder, hashing, margins) for decoder in range(len(messages)))
    if not (decoding < budget and 0 <= tilt <= 1):
        return NO_KEY

    # Eve hears the messages, and each of their bits lowers her entropy by at most one.
    blocks = stage.copies // source.group
    entropy = blocks * eves_entropy(source, distance, tilt) - sum(messages) - _blur_bits(stage, source, source.eve)
    longest = hash_length(entropy, budget - decoding, distance) - margins * source.allowance(stage.copies)
    length = math.floor(min(longest, most))

    # The same inequality, solved for the error of that whole length.
    secrecy = 2 ** min((length - hash_length(entropy, 1.0, distance)) / (1 + 1 / distance), 0)
    return Key(length, min((decoding + secrecy) * (1 + margins * DISTANCE_SHARE), budget))


def _angle_left(stage: Stage, infidelity: float, margins: int) -> tuple[float, float]:
    """Return the angle of all copies from an ideal state that each misses by this much, and what the error leaves.

    Fidelities multiply, and angles obey the triangle inequality.
    """
    angle = math.asin(math.sqrt(at_least_once((math.sqrt(infidelity) + stage.blur) ** 2, stage.copies)))
    allowed = math.asin(math.sqrt(stage.epsilon * (1 - margins * RAW_KEY_SHARE))) * (1 - EXPONENTIAL_SHARE)
    return angle, allowed - angle


def by_raw_outcomes(stage: Stage, outcomes: Outcomes, margins: int, most: float) -> Key:
    """Keep the outcomes. K^N values that are no power of 2 are taken modulo 2^l, at a sine distance of 2^l / 2 K^N."""
    values, infidelity = outcomes.raw_key
    angle, left = _angle_left(stage, infidelity, margins)
    if not left > 0:
        return NO_KEY
    bits = stage.copies * (values.bit_length() - 1)
    uneven = 0.0
    if values.bit_count() > 1:
        total = stage.copies * math.log2(values) * (1 - 4 * MACHINE_EPSILON)
        bits = math.floor(min(total + min(math.log2(2 * math.sin(left)), 0), most))
        uneven = math.asin(2 ** (bits - stage.copies * math.log2(values) * (1 - 2 * MACHINE_EPSILON) - 1))
    return Key(bits, min(math.sin(angle + uneven) * (1 + margins * DISTANCE_SHARE), math.sqrt(stage.epsilon)))


class NearlyPure:
    """The heaviest eigenvector of rho_AB by the logarithms of its Schmidt weights, and its infidelity with rho_AB."""

    def __init__(self, state: np.ndarray) -> None:
        """Take a state with the axes (A, B, Eve, nobody)."""
        size = state.shape[0] * state.shape[1]
        spectrum = levels_of(state.reshape(size, -1))
        angle = amplitude_error(size)
        self.infidelity = (float(np.linalg.norm(spectrum.amplitudes[1:])) + angle) ** 2
        weights = levels_of(spectrum.basis[:, 0].reshape(state.shape[:2])).amplitudes ** 2
        weights = weights[weights > 0] / weights.sum()
        self.terms = Terms.of(np.log(weights), weights, angle).raised()
        self.error = entropy_error(len(weights), math.log(weights[weights > MACHINE_EPSILON].min()))
        self.rate = -self.terms.mean / LN2


def concentration_error(stage: Stage, pure: NearlyPure, tail: Tail, bits: int, margins: int) -> float:
    """Return a sine distance at which local operations turn the copies into this many Bell pairs, or 1.

    Let the Schmidt weights of all copies exceed 2^-l by a total of d. A state with no weight above 2^-l has the root
    fidelity 1 - d with them, and can be converted exactly (Nielsen's theorem). With Z the logarithm of a weight,
    d = 1 - f(-l ln 2).
    """
    is_flat = pure.terms.values[-1] <= pure.error  # Such copies give their bits exactly.
    allowance = (1 + margins) * (stage.copies * pure.error + (0 if is_flat else LENGTH_BITS))
    x = -bits * LN2 - stage.copies * pure.terms.mean - allowance
    excess = min(math.exp(min(tail.log_rest(np.array([x])).item(), 0)) * (1 + EXPONENTIAL_SHARE), 1)
    angle, left = _angle_left(stage, pure.infidelity, margins)
    capped = 2 * math.asin(math.sqrt(excess / 2))  # The angle whose cosine is 1 - d.
    return math.sin(angle + capped) if capped <= left else 1.0


def by_concentration(stage: Stage, pure: NearlyPure, plan: Plan, margins: int) -> Key:
    """Concentrate a pure state. The parameters are the way to bound the tail, its tilt, and the bits."""
    require(len(plan.parameters) == 3 and plan.message_bits is None)
    way, theta, bits = plan.parameters
    require(is_count(bits, 1, 2**53))
    # The bits are part of the plan, so there is one length to check, however many margins may be spent.
    distance = concentration_error(stage, pure, Tail(pure.terms, stage.copies, way, theta), int(bits), min(margins, 1))
    if distance == 1:
        return NO_KEY
    return Key(int(bits), min(distance * (1 + margins * DISTANCE_SHARE), math.sqrt(stage.epsilon)))


def by_code(stage: Stage, pairs: Pairs, plan: Plan, margins: int) -> Key:
    """Measure random stabilizers, whose number is the one parameter. The other pairs are perfect unless Bob errs."""
    require(len(plan.parameters) == 1)
    (stabilizers,) = plan.parameters
    require(is_count(stabilizers, 0, stage.copies))
    require(plan.message_bits == math.ceil(stabilizers * math.log2(pairs.size)))
    # The stabilizers are part of the plan, so there is one length to check, however many margins may be spent.
    if (failure := pairs.failure(stage, int(stabilizers), min(margins, 1))) > stage.epsilon:
        return NO_KEY
    # The ideal state is pure, so its infidelity is the chance of failure. The root of that bounds the distance.
    return Key(pairs.bits(stage.copies - int(stabilizers)), math.sqrt(failure))


def distilled(
    stage: Stage, source: Hashable | NearlyPure | Pairs, plan: Plan, margins: int, most: float = math.inf
) -> Key:
    """Return the key of a plan, less this many allowances for another machine's rounding, and cut to `most` bits."""
    if isinstance(source, NearlyPure):
        key = by_concentration(stage, source, plan, margins)
    elif isinstance(source, Pairs):
        key = by_code(stage, source, plan, margins)
    elif plan.protocol in (HASHING, PARITIES):
        key = by_hashing(stage, source, plan, margins, most)
    elif plan.protocol == RAW and isinstance(source, Outcomes) and plan.message_bits == 0:
        key = by_raw_outcomes(stage, source, margins, most)
    elif plan.protocol == POSITIONS and isinstance(source, Outcomes):
        require(plan.message_bits is None and stage.blur == 0)
        budget = error_budget(stage.epsilon)
        bits = position_bits(source.ensembles, budget, stage.copies, plan.parameters)
        key = Key(math.floor(max(bits - margins * source.allowance(stage.copies), 0)), budget)
    else:
        require(plan.protocol == NONE)
        key = NO_KEY
    return Key(key.bits, stage.failure + (1 - stage.failure) * key.distance) if key.bits > 0 else NO_KEY
