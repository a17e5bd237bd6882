"""The key of position-based coding (Khatri and Wilde; Khatri, Kaur, Guha and Wilde), and its terms for many copies."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from toqito_smi.proof.allowances import LN2, SCALAR_SHARE
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.renyi import Information


class Parameters(NamedTuple):
    """The shares of the error. Among given ones, None marks those left to the search."""

    delta: Any
    eta: Any
    zeta: Any

    def errors(self, budget: float) -> tuple[float, float]:
        """Check the range of the theorem, and return the error of I_H and the radius of I_max."""
        delta, eta, zeta = self
        require(0 < zeta <= delta < budget and 0 < eta <= budget - delta)
        return budget - delta - eta, delta - zeta


def decoding_penalty(bob_share: Any, eta: Any) -> Any:
    """Return log2(4 (e' - delta) / eta²), the price of the Hayashi-Nagaoka inequality, for numbers or arrays."""
    return 2 + np.log2(bob_share) - 2 * np.log2(eta)


def secrecy_penalty(zeta: Any) -> Any:
    """Return log2(2 / zeta²), the price of convex splitting, for a number or an array."""
    return 1 - 2 * np.log2(zeta)


class Choice(NamedTuple):
    """Parameters, with the four parts of the bound that they give."""

    parameters: Parameters
    gain: float
    leak: float
    decoding_penalty: float
    secrecy_penalty: float

    @classmethod
    def of(cls, parameters: Parameters, budget: float, gain: float, leak: float) -> "Choice":
        """Add the penalties to a lower bound on I_H(X;B) and an upper bound on I_max(X;E)."""
        delta, eta, zeta = parameters
        return cls(parameters, gain, leak, float(decoding_penalty(budget - delta, eta)), float(secrecy_penalty(zeta)))

    @property
    def bound(self) -> float:
        """The theorem's b, rounded down."""
        return self.rounded_down(1.0)

    def rounded_down(self, share: float) -> float:
        """Return b less a share of its allowance. A recheck needs the rest, as `sum` depends on Python's version."""
        parts = [self.gain, -self.leak, -self.decoding_penalty, -self.secrecy_penalty]
        return sum(parts) - share * SCALAR_SHARE * sum(map(abs, parts))


def audenaert_gain(errors: np.ndarray, distances: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """D_H^e >= N D_(1 - d) + (1 - d) / d ln e, for the Petz divergence (Audenaert et al., quant-ph/0610027)."""
    return totals + (1 - distances) / distances * np.log(errors)


def smoothed_leak(errors: np.ndarray, distances: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """I_max^e <= ln(1 + m (1 - t) / t): smooth D_max to m with the share q of e², and mix in a share t of the product.

    Here ln m = N D_(1 + d) - ln(q e²) / d - ln(1 - q e²) for the sandwiched divergence (Anshu, Berta, Jain and
    Tomamichel, arXiv:1906.00333). Any q in (0, 1) is valid, and this one is the best.
    """
    k = 1 / distances
    squares = errors**2
    q = 2 * k / ((k + 1) * (1 + squares) + np.sqrt(((k + 1) * (1 - squares)) ** 2 + 4 * squares))
    log_squares = 2 * np.log(errors)
    log_m = totals - k * (np.log(q) + log_squares) - np.log1p(-q * squares)
    return np.logaddexp(0, log_m + np.log1p(-squares) - log_squares - np.log1p(-q))


class RenyiTerm(NamedTuple):
    """One information term of N copies. `sign` is 1 for a lower bound and -1 for an upper bound.

    `total` gives N times the divergence at a distance from order 1. `plain` pairs bounds that need no order with the
    least error that each needs.
    """

    total: Callable[[float], float]
    formula: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    plain: list[tuple[float, float]]
    sign: int

    def merits(self, errors: np.ndarray, distances: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Return the bounds in nats, signed so that more is better."""
        with np.errstate(divide="ignore"):
            return self.sign * self.formula(errors, distances, totals)

    def in_bits(self, errors: np.ndarray, merits: np.ndarray) -> np.ndarray:
        """Return the better of some merits and the plain bounds, as bounds in bits."""
        for needed, bound in self.plain:
            merits = np.where(errors >= needed, np.maximum(merits, self.sign * bound), merits)
        return self.sign * merits / LN2

    def at(self, error: float, distance: float) -> float:
        """Return the bound of one order."""
        require(0 < distance < (1 if self.sign == 1 else math.inf))
        errors = np.array([error])
        return self.in_bits(errors, self.merits(errors, np.array([distance]), np.array([self.total(distance)]))).item()


def bobs_gain(bob: Information, copies: int) -> RenyiTerm:
    """Bound I_H(X;B) of the copies from below. A test that misses on one copy misses at most N times as often."""
    miss, gain = bob.heavy_test()
    plain = [(0.0, copies * max(bob.petz(1.0), 0.0)), (copies * miss, copies * gain)]
    return RenyiTerm(lambda distance: copies * bob.petz(distance), audenaert_gain, plain, 1)


def eves_leak(eve: Information, copies: int) -> RenyiTerm:
    """Bound I_max(X;E) of the copies from above. Infidelities add at most."""
    infidelity, leak = eve.heavy_levels()
    plain = [(0.0, copies * eve.sandwiched(math.inf)), (math.sqrt(copies * infidelity), copies * leak)]
    return RenyiTerm(lambda distance: copies * eve.sandwiched(distance), smoothed_leak, plain, -1)


def many_copies_choice(
    informations: tuple[Information, ...], budget: float, copies: int, parameters: Parameters, orders: tuple[float, ...]
) -> Choice:
    """Evaluate the theorem for rho_XB and rho_XE, with the distances of two orders from 1."""
    bob, eve = informations
    miss, radius = parameters.errors(budget)
    for_bob, for_eve = orders
    gain, leak = bobs_gain(bob, copies).at(miss, for_bob), eves_leak(eve, copies).at(radius, for_eve)
    return Choice.of(parameters, budget, gain, leak)
