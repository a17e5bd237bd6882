"""Bounds on the divergences of N copies from the tails of Z = Σ ln(r / s). `docs/proofs/copies.md` proves each."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from toqito_smi.linalg import MACHINE_EPSILON, dagger, rounding, row_weights
from toqito_smi.proof.allowances import LN2, SCALAR_SHARE, TAIL_BITS, amplitude_error, entropy_error
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.formulas import (
    CHERNOFF,
    COMMUTING,
    FILLED,
    FLOORS,
    FORMULAS,
    LOGISTIC,
    RENYI,
    chernoff_error,
)
from toqito_smi.proof.copies.renyi import Divergences, nussbaum_szkola
from toqito_smi.proof.copies.tails import Tail, Terms
from toqito_smi.proof.hypothesis.comparison import Comparison
from toqito_smi.proof.retired import GENERAL, MIXED, RETIRED

TEST_CEILINGS = (RENYI, COMMUTING, LOGISTIC, GENERAL)
"""The arguments that bound D_H from above."""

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
        solid = (row_weights(self._blocks) > MACHINE_EPSILON) & (self._reference > 0)
        least = -abs(self._log_reference).max(where=solid, initial=0)
        self.error = entropy_error(size + len(self._blocks).bit_length() - 1, least) + math.sqrt(size) * entropy_error(
            0, 0
        )
        self._raised: dict[str, Terms] = {}
        self._tails: dict[tuple[str, int, float, float], Tail] = {}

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

    def tail(self, name: str, copies: int, way: float, theta: float) -> Tail:
        """Return a tail of those terms. The search and the proof ask for the same, so each is made once."""
        if (key := (name, copies, way, theta)) not in self._tails:
            self._tails[key] = Tail(self.terms(name), copies, way, theta)
        return self._tails[key]

    def renyi_ceiling(self, epsilon: float, copies: int, distance: float) -> float:
        """D_H <= N D_(1 + d) - (1 + 1 / d) ln(1 - eps), in nats, by data processing of the sandwiched divergence."""
        return copies * self.divergences.sandwiched(distance) - (1 + 1 / distance) * math.log1p(-epsilon)

    def chernoff_floor(self, epsilon: float, copies: int, order: float) -> float:
        """Bound -D_H from above, in nats. Tr rho^a sigma^(1 - a) is E exp(-(1 - a) Z)."""
        pairs, size = self.pairs, self._blocks.shape[1]
        # The chances go into the exponents: as its weights, `logsumexp` would divide by one that may be 1e-64.
        logs, exponents = np.log(pairs.chances), (order - 1) * pairs.values
        # Every error here is multiplied by N / (1 - a), so that of each term is paid by its share of the sum.
        error = SCALAR_SHARE * float(softmax(logs + exponents) @ (abs(logs) + abs(exponents)))
        log_overlap = float(logsumexp(logs + exponents)) + error + math.log1p(-pairs.top)
        angle = math.sqrt(size) * rounding(size) if size > 1 else 0.0  # Weights at the level of rounding were dropped.
        return chernoff_error(log_overlap + (order - 1) * pairs.mean + self.error, order, epsilon, copies, angle)

    def bits(self, epsilon: float, copies: int, argument: Argument, allowances: float) -> float:
        """Return the bound that an argument gives, with this many allowances for rounding."""
        name, parameters = argument
        if name == RENYI:
            require(len(parameters) == 1 and parameters[0] > 0)
            nats = self.renyi_ceiling(epsilon, copies, parameters[0])
        elif name == CHERNOFF:
            require(len(parameters) == 1)
            nats = self.chernoff_floor(epsilon, copies, parameters[0])
        else:
            require(name in (formulas := FORMULAS | RETIRED) and len(parameters) == 4 and np.isfinite(parameters).all())
            (way, theta, x, other), terms = parameters, self.terms(name)
            with np.errstate(divide="ignore", invalid="ignore"):
                points = x + copies * self.error * POINT_SHIFTS
                bounds = formulas[name](self.tail(name, copies, way, theta), points, epsilon, other)
            nats = float(bounds.min(where=~np.isnan(bounds), initial=math.inf)) + copies * terms.mean
        nats += allowances * (copies * self.error + TAIL_BITS * LN2)
        if name in (FILLED, MIXED):
            nats = float(np.logaddexp(0, nats))
        return (-nats if name in FLOORS else nats) / LN2
