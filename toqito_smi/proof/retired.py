"""Bounds that no search proposes any more, since others beat them. Only stored proofs rest on them."""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from toqito_smi.linalg import rounding
from toqito_smi.proof.allowances import SCALAR_SHARE
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.formulas import HOLDER, Formula, chernoff_error, commuting_ceiling
from toqito_smi.proof.copies.renyi import Information
from toqito_smi.proof.copies.tails import Tail
from toqito_smi.proof.key.paper import Parameters, many_copies_choice
from toqito_smi.proof.problems import Problem
from toqito_smi.states.ensemble import Views

GENERAL, CLIPPED, MIXED = "Nussbaum-Szkoła pair", "clipped state", "clipped and mixed state"


PROJECTORS, CHERNOFF = "test from projectors", "Chernoff bound"


def general_ceiling(tail: Tail, x: np.ndarray, epsilon: float, t: float) -> np.ndarray:
    """D_H^eps(rho ‖ sigma) <= D_H^(eps / t)(P ‖ Q) - 2 ln(1 - sqrt t), for the Nussbaum-Szkoła pair P and Q.

    Accept a pair of levels if the test's complement has a squared entry below t times their overlap.
    """
    require(0 < t < 1)
    return commuting_ceiling(tail, x, epsilon / t, 1.0) - 2 * math.log((1 - t) / (1 + math.sqrt(t)))


def clipped_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """D_max^eps <= x - 2 ln f(x) if 1 - f(x) <= eps²: the factor L ∘ min(1, exp(x - Z)) lies below exp(x) sigma."""
    rest = tail.rest(x)
    return np.where(rest < epsilon**2, x - 2 * np.log1p(-rest.clip(max=1)), math.inf)


def mixed_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """exp(I_max^eps) - 1 <= (1 - t) exp(x) / (t f²), for that state with a share t of sigma: (1 - t) f = 1 - eps²."""
    rest = tail.rest(x).clip(max=epsilon**2)
    return x - 2 * np.log1p(-rest) + math.log1p(-(epsilon**2)) - np.log(epsilon**2 - rest)


def projector_floor(tail: Tail, x: np.ndarray, epsilon: float, margin: float) -> np.ndarray:
    """-D_H <= x + a if Pr[-Z > x + a] <= eps (Li, arXiv:1208.1400). For -Z that is <= (1 - f(x)) / (1 - e^-a)."""
    require(margin > 0)
    return np.where(tail.rest(x) <= -epsilon * math.expm1(-margin), x + margin, math.inf)


RETIRED: dict[str, Formula] = {
    GENERAL: general_ceiling,
    CLIPPED: clipped_ceiling,
    MIXED: mixed_ceiling,
    PROJECTORS: projector_floor,
}


def unnamed_floor(problem: Problem, parameters: np.ndarray) -> str:
    """Return the floor that was meant before formats named it."""
    if not problem.is_test:
        return HOLDER
    return CHERNOFF if parameters.size == 1 else PROJECTORS


def chernoff_floor(spectrum: Any, epsilon: float, copies: int, order: float) -> float:
    """Bound -D_H from above, in nats. Tr rho^a sigma^(1 - a) is E exp(-(1 - a) Z)."""
    pairs, size = spectrum.pairs, spectrum.size
    # The chances go into the exponents: as its weights, `logsumexp` would divide by one that may be 1e-64.
    logs = np.log(pairs.chances)
    exponents = (order - 1) * pairs.values
    # Every error here is multiplied by N / (1 - a), so that of each term is paid by its share of the sum.
    error = SCALAR_SHARE * float(softmax(logs + exponents) @ (abs(logs) + abs(exponents)))
    log_overlap = float(logsumexp(logs + exponents)) + error + math.log1p(-pairs.top)
    angle = math.sqrt(size) * rounding(size) if size > 1 else 0.0  # Weights at the level of rounding were dropped.
    return chernoff_error(log_overlap + (order - 1) * pairs.mean + spectrum.error, order, epsilon, copies, angle)


def position_bits(views: Views, budget: float, copies: int, parameters: tuple[float, ...]) -> float:
    """Return the bits of position-based coding as one of the two-sided key's protocols, by the theorem in `paper`."""
    delta, eta, zeta, for_bob, for_eve = parameters
    informations = tuple(map(Information, views))
    return many_copies_choice(informations, budget, copies, Parameters(delta, eta, zeta), (for_bob, for_eve)).bound
