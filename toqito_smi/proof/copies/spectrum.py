"""Bounds on the divergences of N copies from the tails of Z = Σ ln(r / s). `docs/proofs/copies.md` proves each."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON, dagger, rounding, row_weights
from toqito_smi.proof.allowances import LN2, TAIL_BITS, amplitude_error, entropy_error
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.formulas import (
    COMMUTING,
    FILLED,
    FORMULAS,
    HOLDER,
    LOGISTIC,
    LOGISTIC_FLOOR,
    RENYI,
    TOLD_APART,
    TRIMMED,
    LogisticFloor,
)
from toqito_smi.proof.copies.renyi import Divergences, nussbaum_szkola
from toqito_smi.proof.copies.tails import Tail, Terms
from toqito_smi.proof.hypothesis.comparison import Comparison
from toqito_smi.proof.retired import CHERNOFF, GENERAL, MIXED, PROJECTORS, RETIRED, chernoff_floor

TEST_CEILINGS = (RENYI, COMMUTING, LOGISTIC, GENERAL)
"""The arguments that bound D_H from above."""

FLOORS = (LOGISTIC_FLOOR, HOLDER, TOLD_APART, PROJECTORS, CHERNOFF)
"""These work on -Z, and bound minus the divergence from above."""


POINT_SHIFTS = np.arange(9) / 8
"""Every point x gives a valid bound. A stored one can lie so near the last that works that other rounding moves it
past, so the points up to one allowance above it are tried too."""


class Argument(NamedTuple):
    """A way to bound a divergence of many copies, with its parameters.

    The Rényi one has the distance of its order from 1, and the Chernoff one its order. The others have the way to bound
    the tail, its tilt, the point x, and one more number of their own.
    """

    name: str
    parameters: tuple[float, ...]

    @classmethod
    def stored(cls, name: str, parameters: np.ndarray) -> "Argument":
        """Take the parameters as evidence holds them."""
        require(parameters.ndim == 1 and np.isrealobj(parameters))
        return cls(name, tuple(parameters.tolist()))


class TailBounds:
    """The log-ratios of one copy, and the bounds that their tails give."""

    def __init__(self, error: float) -> None:
        """Take the rounding error of each, in nats."""
        self.error = error
        self._raised: dict[str, Terms] = {}
        self._tails: dict[tuple[str, int, float, float], Tail] = {}

    def terms_of(self, name: str) -> Terms:
        """Return the terms that an argument sums."""
        raise NotImplementedError

    def terms(self, name: str) -> Terms:
        """Return them with the rounding of their chances paid."""
        if name not in self._raised:
            self._raised[name] = self.terms_of(name).raised()
        return self._raised[name]

    def tail(self, name: str, copies: int, way: float, theta: float) -> Tail:
        """Return a tail of those terms. The search and the proof ask for the same, so each is made once."""
        if (key := (name, copies, way, theta)) not in self._tails:
            self._tails[key] = Tail(self.terms(name), copies, way, theta)
        return self._tails[key]

    def nats(self, epsilon: float, copies: int, argument: Argument) -> float:
        """Return the nats of an argument that rests on a tail."""
        name, parameters = argument
        require(len(parameters) == 4 and np.isfinite(parameters).all())
        way, theta, x, own = parameters
        tail = self.tail(name, copies, way, theta)
        mean = copies * self.terms(name).mean
        if name == LOGISTIC_FLOOR:
            return mean + LogisticFloor(tail, x, epsilon).log_cost(own)
        formulas = FORMULAS | RETIRED
        require(name in formulas)
        with np.errstate(divide="ignore", invalid="ignore"):
            bounds = formulas[name](tail, x + copies * self.error * POINT_SHIFTS, epsilon, own)
        return mean + float(bounds.min(where=~np.isnan(bounds), initial=math.inf))

    def bits(self, epsilon: float, copies: int, argument: Argument, allowances: float) -> float:
        """Return the bound that an argument gives, with this many allowances for rounding."""
        nats = self.nats(epsilon, copies, argument) + allowances * (copies * self.error + TAIL_BITS * LN2)
        if argument.name in (FILLED, MIXED, TRIMMED):
            nats = float(np.logaddexp(0, nats))
        return (-nats if argument.name in FLOORS else nats) / LN2


class Spectrum(TailBounds):
    """The log-ratios of a comparison of two states."""

    def __init__(self, comparison: Comparison) -> None:
        """Pair the eigenvectors of the two states."""
        self._blocks, self._reference = comparison.blocks, comparison.reference
        self.size = size = self._blocks.shape[1]
        with np.errstate(divide="ignore"):
            self._log_reference = np.log(self._reference)
        chances, ratios, _ = nussbaum_szkola(self._blocks, self._log_reference)
        self._angle = amplitude_error(size) if size > 1 else 0.0  # A table is not decomposed.
        self.pairs = Terms.of(ratios, chances, self._angle)
        solid = (row_weights(self._blocks) > MACHINE_EPSILON) & (self._reference > 0)
        least = -abs(self._log_reference).max(where=solid, initial=0)
        of_logarithms = entropy_error(size + len(self._blocks).bit_length() - 1, least)
        super().__init__(of_logarithms + math.sqrt(size) * rounding(0))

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
        weights = row_weights(dagger(self._blocks))
        whitened = self._blocks / np.sqrt(self._reference)[:, :, None]
        ratios = row_weights(dagger(whitened))
        unit = whitened / np.sqrt(np.where(weights > 0, ratios, 1))[:, None, :]
        loss = math.log(np.linalg.eigvalsh(dagger(unit) @ unit).max())
        return Terms.of(np.log(ratios[weights > 0]) + loss, weights[weights > 0], self._angle), loss

    def terms_of(self, name: str) -> Terms:
        """Return the pairs, negated for a floor, or the terms against the commuting reference."""
        terms = self.commuting[0] if name == COMMUTING else self.pairs
        return terms.negated() if name in FLOORS else terms

    def renyi_ceiling(self, epsilon: float, copies: int, distance: float) -> float:
        """D_H <= N D_(1 + d) - (1 + 1 / d) ln(1 - eps), in nats, by data processing of the sandwiched divergence."""
        return copies * self.divergences.sandwiched(distance) - (1 + 1 / distance) * math.log1p(-epsilon)

    def nats(self, epsilon: float, copies: int, argument: Argument) -> float:
        """Add the two arguments that need no tail."""
        name, parameters = argument
        if name == RENYI:
            require(len(parameters) == 1 and parameters[0] > 0)
            return self.renyi_ceiling(epsilon, copies, *parameters)
        if name == CHERNOFF:
            require(len(parameters) == 1)
            return chernoff_floor(self, epsilon, copies, *parameters)
        return super().nats(epsilon, copies, argument)
