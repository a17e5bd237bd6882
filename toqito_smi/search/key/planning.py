"""Choosing the parameters of each protocol. Every choice is valid, so a poor one can only shorten the key."""

import math

from toqito_smi.proof.copies.renyi import Information
from toqito_smi.proof.key.outcomes import Outcomes
from toqito_smi.proof.key.protocols import HASHING, LN2, POSITIONS, RAW, Plan, decoding_error, hash_length
from toqito_smi.proof.key.theorem import Parameters, decoding_penalty, secrecy_penalty
from toqito_smi.search.key.many_copies import bobs_gain, eves_leak
from toqito_smi.search.key.orders import best_distance
from toqito_smi.search.key.parameters import best_choice

TILTS = (0.0, 0.5, 1.0)
"""sigma_E goes from rho_E, which is best if Eve's states commute, to the power that is best if they are pure."""


def _secrecy(outcomes: Outcomes, copies: int, error: float) -> tuple[float, float]:
    distance = best_distance(lambda d: -hash_length(outcomes, copies, error, d, 0.5), 1.0)
    tilt = max(TILTS, key=lambda tilt: hash_length(outcomes, copies, error, distance, tilt))
    return distance, tilt


def plain_plans(outcomes: Outcomes, budget: float, copies: int) -> list[Plan]:
    """Return the raw outcomes, and hashing with each message length that is worth trying."""
    plans = [Plan(RAW, 0, ())]
    if outcomes.rate <= 0 and budget < 0.1:
        return plans
    if (left := budget - decoding_error(outcomes, copies, 0, 1.0)) > 0:
        plans.append(Plan(HASHING, 0, (1.0, *_secrecy(outcomes, copies, left))))

    def message(error: float, distance: float) -> float:
        return -(copies * outcomes.receiver.petz(distance) + math.log(error) / distance) / LN2

    # At the best split of the error, each part is proportional to the bits that halving it costs.
    share = 0.5
    for _ in range(2):
        error = share * budget
        decoding = best_distance(lambda d: message(error, d), 1.0)  # noqa: B023
        secrecy = _secrecy(outcomes, copies, budget - error)
        share = 1 / (1 + decoding * (1 + 1 / secrecy[0]))
    bits = math.ceil(message(share * budget, decoding))
    return plans + [Plan(HASHING, max(bits + more, 1), (decoding, *secrecy)) for more in (-1, 0, 1)]


def position_plans(outcomes: Outcomes, budget: float, copies: int, to_beat: int) -> list[Plan]:
    """Return the parameters of the paper's bound, unless it would lose even with the whole budget for each term."""
    bob, eve = map(Information, outcomes.ensembles)
    gain, leak = bobs_gain(bob, copies), eves_leak(eve, copies)
    if gain.prove(budget) - leak.prove(budget) - decoding_penalty(budget, budget) - secrecy_penalty(budget) < to_beat:
        return []
    delta, eta, zeta = best_choice(gain, leak, budget, Parameters(None, None, None)).parameters
    distances = gain.best_distance(budget - delta - eta), leak.best_distance(delta - zeta)
    return [Plan(POSITIONS, None, (delta, eta, zeta, *distances))]
