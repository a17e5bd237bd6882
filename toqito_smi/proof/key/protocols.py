"""What each protocol distils from given outcomes with given parameters. `docs/key.md` has the inequalities."""

import math
from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON
from toqito_smi.proof.copies.renyi import Information
from toqito_smi.proof.key.outcomes import Outcomes
from toqito_smi.proof.key.theorem import Parameters, decoding_penalty, error_budget, secrecy_penalty
from toqito_smi.search.key.many_copies import bobs_gain, eves_leak
from toqito_smi.search.key.parameters import Choice

HASHING, RAW, POSITIONS, NONE = "hashing", "raw outcomes", "position-based coding", "none"

LN2 = math.log(2)


class Plan(NamedTuple):
    """A protocol, the bits of its message, and the parameters of its proof.

    Hashing has the distances of its two orders from 1 and the tilt of sigma_E. Position-based coding has delta, eta,
    zeta and the distances of its two orders.
    """

    protocol: str
    message_bits: int | None
    parameters: tuple[float, ...]


def decoding_error(outcomes: Outcomes, copies: int, message_bits: float, distance: float) -> float:
    """Bound the chance that the receiver fails to recover the outcomes from a hash of this length."""
    if message_bits == 0:
        return copies * outcomes.guessing_error
    return math.exp(min(-distance * (message_bits * LN2 + copies * outcomes.receiver.petz(distance)), 0))


def eves_entropy(outcomes: Outcomes, distance: float, tilt: float) -> float:
    """Bound the sandwiched H(X|E) of order 1 + distance from below, in bits, with a power of rho_E as sigma_E."""
    logs = np.log(outcomes.ensembles[1].marginal) * (1 - tilt * distance / (1 + 2 * distance))
    return -outcomes.eve.sandwiched_from((logs - np.logaddexp.reduce(logs))[None], distance) / LN2


def hash_length(outcomes: Outcomes, copies: int, error: float, distance: float, tilt: float) -> float:
    """Return the bits of a hash that is within this trace distance of uniform and independent of Eve."""
    return copies * eves_entropy(outcomes, distance, tilt) + 2 + (1 + 1 / distance) * math.log2(error)


def _hashing(outcomes: Outcomes, epsilon: float, copies: int, plan: Plan) -> float:
    decoding, secrecy, tilt = plan.parameters
    if plan.message_bits is None or not (plan.message_bits >= 0 and 0 < decoding <= 1 and 0 < secrecy <= 1):
        return -math.inf
    left = error_budget(epsilon) - decoding_error(outcomes, copies, plan.message_bits, decoding) * (1 + 1e-12)
    if not (left > 0 and 0 <= tilt <= 1):
        return -math.inf
    return hash_length(outcomes, copies, left, secrecy, tilt) - plan.message_bits


def _raw_angle(outcomes: Outcomes, copies: int) -> float:
    infidelity = outcomes.raw_key[1]
    return math.asin(math.sqrt(-math.expm1(copies * math.log1p(-infidelity)))) if infidelity < 1 else math.pi / 2


def _raw(outcomes: Outcomes, epsilon: float, copies: int) -> float:
    """Outcomes that number no power of 2 are taken modulo one, which costs a sine distance of half their ratio."""
    values, left = outcomes.raw_key[0], math.asin(math.sqrt(epsilon)) * (1 - 1e-9) - _raw_angle(outcomes, copies)
    if not left > 0:
        return -math.inf
    if values.bit_count() == 1:
        return copies * (values.bit_length() - 1)
    return copies * math.log2(values) * (1 - 4 * MACHINE_EPSILON) + min(math.log2(2 * math.sin(left)), 0)


def _positions(outcomes: Outcomes, epsilon: float, copies: int, plan: Plan) -> float:
    (delta, eta, zeta, for_bob, for_eve), budget = plan.parameters, error_budget(epsilon)
    if not (0 < zeta <= delta < budget and 0 < eta <= budget - delta and 0 < for_bob < 1 and for_eve > 0):
        return -math.inf
    bob, eve = map(Information, outcomes.ensembles)
    terms = bobs_gain(bob, copies).at(budget - delta - eta, for_bob), eves_leak(eve, copies).at(delta - zeta, for_eve)
    penalties = float(decoding_penalty(budget - delta, eta)), float(secrecy_penalty(zeta))
    return Choice(Parameters(delta, eta, zeta), *terms, *penalties).bound


def key_length(outcomes: Outcomes, epsilon: float, copies: int, plan: Plan, margins: int) -> int:
    """Return the whole bits that a plan distils, less this many allowances for another machine's rounding."""
    count, margin = len(plan.parameters), margins * outcomes.allowance(copies)
    if plan.protocol == HASHING and count == 3:
        bits = _hashing(outcomes, epsilon, copies, plan) - margin
    elif plan.protocol == POSITIONS and count == 5 and plan.message_bits is None:
        bits = _positions(outcomes, epsilon, copies, plan) - margin
    elif plan.protocol == RAW and plan.message_bits == 0:
        bits = _raw(outcomes, epsilon * (1 - margins * 1e-6), copies)
    else:
        return 0
    return math.floor(bits) if bits > 0 else 0


def trace_distance(outcomes: Outcomes, epsilon: float, copies: int, plan: Plan, bits: int, *, margins: int) -> float:
    """Bound the trace distance from an ideal key of this many bits, which `key_length` has allowed."""
    factor = 1 + 1e-3 * margins
    if bits == 0:
        return 0.0
    if plan.protocol == RAW:
        values = outcomes.raw_key[0]
        uneven = 0.0 if values.bit_count() == 1 else 2 ** (bits - copies * math.log2(values) * (1 - 4e-16) - 1)
        return min(factor * math.sin(_raw_angle(outcomes, copies) + math.asin(uneven)), math.sqrt(epsilon))
    if plan.protocol == POSITIONS or plan.message_bits is None:
        return error_budget(epsilon)
    decoding, secrecy, tilt = plan.parameters
    excess = bits + plan.message_bits - hash_length(outcomes, copies, 1.0, secrecy, tilt)
    total = decoding_error(outcomes, copies, plan.message_bits, decoding) + 2 ** (excess / (1 + 1 / secrecy))
    return min(factor * total, error_budget(epsilon))
