"""Bounds on the divergences of N copies from the tails of Z = Σ ln(r / s). `docs/proofs/copies.md` proves each.

Each formula takes a `Tail` and points x, and returns nats less N times the mean of its terms.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON, dagger, row_weights
from toqito_smi.proof.allowances import EXPONENTIAL_SHARE, LN2, TAIL_BITS, amplitude_error, entropy_error
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.renyi import Divergences, nussbaum_szkola
from toqito_smi.proof.copies.tails import Tail, Terms
from toqito_smi.proof.hypothesis.comparison import Comparison

RENYI, COMMUTING, GENERAL = "Rényi divergence", "commuting states", "Nussbaum-Szkoła pair"
PROJECTORS, CLIPPED, MIXED, HOLDER = "test from projectors", "clipped state", "clipped and mixed state", "Hölder"


class Argument(NamedTuple):
    """A way to bound a divergence of many copies, with its parameters.

    The Rényi one has the distance of its order from 1. The others have the way to bound the tail, its tilt, the
    point x, and one more number of their own.
    """

    name: str
    parameters: tuple[float, ...]


def _chance(log_chance: np.ndarray, side: int) -> np.ndarray:
    return np.exp(log_chance.clip(max=0)) * (1 + side * EXPONENTIAL_SHARE)


def commuting_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """D_H <= x - ln(f(x) - eps) for distributions, since any test has miss + exp(x) beta >= f(x)."""
    return x - np.log((_chance(tail.log_mass(x), -1) - epsilon).clip(0))


def general_ceiling(tail: Tail, x: np.ndarray, epsilon: float, t: float) -> np.ndarray:
    """D_H^eps(rho ‖ sigma) <= D_H^(eps / t)(P ‖ Q) - 2 ln(1 - sqrt t), for the Nussbaum-Szkoła pair P and Q."""
    require(0 < t < 1)
    return commuting_ceiling(tail, x, epsilon / t, 1.0) - 2 * math.log((1 - t) / (1 + math.sqrt(t)))


def projector_floor(tail: Tail, x: np.ndarray, epsilon: float, margin: float) -> np.ndarray:
    """-D_H <= x + a if Pr[-Z > x + a] <= eps (Li, arXiv:1208.1400). For -Z that is <= (1 - f(x)) / (1 - e^-a)."""
    require(margin > 0)
    return np.where(_chance(tail.log_rest(x), 1) <= -epsilon * math.expm1(-margin), x + margin, math.inf)


def clipped_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """D_max^eps <= x - 2 ln f(x) if 1 - f(x) <= eps²: the factor L ∘ min(1, exp(x - Z)) lies below exp(x) sigma."""
    rest = _chance(tail.log_rest(x), 1)
    return np.where(rest < epsilon**2, x - 2 * np.log1p(-rest.clip(max=1)), math.inf)


def mixed_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """exp(I_max^eps) - 1 <= (1 - t) exp(x) / (t f²), for that state with a share t of sigma: (1 - t) f = 1 - eps²."""
    rest = _chance(tail.log_rest(x), 1).clip(max=epsilon**2)
    return x - 2 * np.log1p(-rest) + math.log1p(-(epsilon**2)) - np.log(epsilon**2 - rest)


def holder_floor(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """-I_max^eps <= x - 2 ln(p sqrt(1 - eps²) - eps sqrt(p (1 - p))), with p the f(x) of -Z, by Hölder's inequality."""
    p = _chance(tail.log_mass(x), -1)
    # The difference of two roots, as the difference of their squares over their sum.
    overlap = np.sqrt(p) * (p - epsilon**2).clip(0) / (np.sqrt(p * (1 - epsilon**2)) + epsilon * np.sqrt(1 - p))
    return x - 2 * np.log(overlap)


FORMULAS: dict[str, Callable[[Tail, np.ndarray, float, float], np.ndarray]] = {
    COMMUTING: commuting_ceiling,
    GENERAL: general_ceiling,
    PROJECTORS: projector_floor,
    CLIPPED: clipped_ceiling,
    MIXED: mixed_ceiling,
    HOLDER: holder_floor,
}

FLOORS = (PROJECTORS, HOLDER)
"""These work on -Z, and bound minus the divergence from above."""

POINT_SHIFTS = np.arange(9) / 8
"""Every point x gives a valid bound. A stored one can lie so near the last that works that other rounding moves it
past, so the points up to one allowance above it are tried too."""


class Spectrum:
    """The log-ratios of one copy of a comparison, and the rounding `error` of each, in nats."""

    def __init__(self, comparison: Comparison) -> None:
        """Pair the eigenvectors of the two states."""
        self._blocks, self._reference = comparison.blocks, comparison.reference
        size = self._blocks.shape[1]
        with np.errstate(divide="ignore"):
            self._log_reference = np.log(self._reference)
        chances, ratios, _ = nussbaum_szkola(self._blocks, self._log_reference)
        self._angle = amplitude_error(size) if size > 1 else 0.0  # A table is not decomposed.
        self.pairs = Terms.of(ratios, chances, self._angle)
        least = self._log_reference.min(
            where=(row_weights(self._blocks) > MACHINE_EPSILON) & (self._reference > 0), initial=0
        )
        self.error = entropy_error(size + len(self._blocks).bit_length() - 1, least) + math.sqrt(size) * entropy_error(
            0, 0
        )
        self._raised: dict[str, Terms] = {}

    @cached_property
    def divergences(self) -> Divergences:
        """The Rényi divergences. They need a reference of full rank."""
        require(self._reference.min() > 0)
        return Divergences(self._blocks, self._log_reference)

    @cached_property
    def commuting(self) -> tuple[Terms, float]:
        """The log-ratios against a matrix below sigma that commutes with rho, and the nats a copy that this costs.

        With V the eigenvectors of rho and D the diagonal of V† sigma⁻¹ V, that matrix is V D⁻¹ V† over the norm of
        D^(-1/2) V† sigma⁻¹ V D^(-1/2).
        """
        if self._blocks.shape[1] == 1:
            return self.pairs, 0.0
        require(self._reference.min() > 0)
        weights, whitened = row_weights(dagger(self._blocks)), self._blocks / np.sqrt(self._reference)[:, :, None]
        ratios = row_weights(dagger(whitened))
        unit = whitened / np.sqrt(np.where(weights > 0, ratios, 1))[:, None, :]
        loss = math.log(np.linalg.eigvalsh(dagger(unit) @ unit).max())
        return Terms.of(np.log(ratios[weights > 0]) + loss, weights[weights > 0], self._angle), loss

    def terms(self, name: str) -> Terms:
        """Return the terms that an argument sums, with the rounding of their chances paid."""
        if name not in self._raised:
            terms = self.commuting[0] if name == COMMUTING else self.pairs
            self._raised[name] = (terms.negated() if name in FLOORS else terms).raised()
        return self._raised[name]

    def renyi_ceiling(self, epsilon: float, copies: int, distance: float) -> float:
        """D_H <= N D_(1 + d) - (1 + 1 / d) ln(1 - eps), in nats, by data processing of the sandwiched divergence."""
        return copies * self.divergences.sandwiched(distance) - (1 + 1 / distance) * math.log1p(-epsilon)

    def bits(self, epsilon: float, copies: int, argument: Argument, allowances: float) -> float:
        """Return the bound that an argument gives, with this many allowances for rounding."""
        name, parameters = argument
        if name == RENYI:
            require(len(parameters) == 1 and parameters[0] > 0)
            nats = self.renyi_ceiling(epsilon, copies, parameters[0])
        else:
            require(name in FORMULAS and len(parameters) == 4 and np.isfinite(parameters).all())
            (way, theta, x, other), terms = parameters, self.terms(name)
            with np.errstate(divide="ignore", invalid="ignore"):
                points = x + copies * self.error * POINT_SHIFTS
                bounds = FORMULAS[name](Tail(terms, copies, way, theta), points, epsilon, other)
            nats = float(bounds.min(where=~np.isnan(bounds), initial=math.inf)) + copies * terms.mean
        nats += allowances * (copies * self.error + TAIL_BITS * LN2)
        if name == MIXED:
            nats = float(np.logaddexp(0, nats))
        return (-nats if name in FLOORS else nats) / LN2
