"""The evidence for a measure of several copies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from toqito_smi.proof.allowances import EXPONENTIAL_SHARE, SCALAR_SHARE
from toqito_smi.proof.claims import (
    D_H,
    D_MAX,
    ENTROPIES,
    I_H,
    I_MAX,
    OPTIMIZED,
    SMOOTHED,
    TESTED,
    Claim,
    Ends,
    Evidence,
    require,
)
from toqito_smi.proof.copies.spectrum import (
    CLIPPED,
    COMMUTING,
    GENERAL,
    HOLDER,
    MIXED,
    PROJECTORS,
    RENYI,
    Argument,
    Spectrum,
)
from toqito_smi.proof.copies.tails import at_least_once

ARGUMENTS = {
    I_MAX: (HOLDER, (MIXED,)),
    **dict.fromkeys((OPTIMIZED, D_MAX, *ENTROPIES), (HOLDER, (CLIPPED,))),
    **dict.fromkeys((D_H, I_H), (PROJECTORS, (COMMUTING, GENERAL, RENYI))),
}
"""For each measure that tails can bound: the argument for its lower end, and those for its upper end."""


@dataclass(frozen=True, eq=False)
class TensorPower(Evidence):
    """Evidence about the tensor power, written out as one state."""

    evidence: Evidence

    def bounds(self, subject: Any, claim: Claim) -> Ends:
        """Form the power, and judge the evidence on it."""
        require(claim.measure in SMOOTHED + TESTED and claim.copies > 1)
        return self.evidence.bounds(subject.power(int(claim.copies)), claim._replace(copies=1))


def one_copy_claim(claim: Claim) -> Claim:
    """Return the claim about one copy whose smoothed state or test, taken N times, fits the claim about all.

    Fidelities and the chances of accepting multiply.
    """
    power = 1 if claim.measure in TESTED else 2
    each = -math.expm1(math.log1p(-(claim.epsilon**power)) / claim.copies) if claim.epsilon < 1 else 1.0
    return claim._replace(epsilon=each ** (1 / power) * (1 - EXPONENTIAL_SHARE * (each < 1)), copies=1)


@dataclass(frozen=True, eq=False)
class EachCopy(Evidence):
    """Evidence about one copy, with the error of `one_copy_claim` or with none."""

    evidence: Evidence
    smoothed: int

    def bounds(self, subject: Any, claim: Claim) -> Ends:
        """Return N times the end that a product attains. Without smoothing the measures add, so both ends do."""
        require(claim.measure in SMOOTHED + TESTED and claim.copies > 1)
        each = one_copy_claim(claim if self.smoothed else claim._replace(epsilon=0.0))
        lower, upper = (claim.copies * end for end in self.evidence.bounds(subject, each))
        lower, upper = (
            end * (1 + sign * claim.share * SCALAR_SHARE * np.sign(end)) for end, sign in ((lower, -1), (upper, 1))
        )
        if claim.epsilon in (0, 1) and each.epsilon == claim.epsilon:
            return float(lower), float(upper)
        return (float(lower), math.inf) if claim.measure in TESTED else (-math.inf, float(upper))


@dataclass(frozen=True, eq=False)
class Tails(Evidence):
    """The parameters of an argument for each end, of which either may be empty."""

    floor: np.ndarray
    ceiling_name: str
    ceiling: np.ndarray

    def bounds(self, subject: Any, claim: Claim) -> Ends:
        """Evaluate both arguments on the log-ratios of one copy."""
        require(claim.measure in ARGUMENTS and claim.copies > 1 and 0 < claim.epsilon < 1)
        require(all(p.ndim == 1 and np.isrealobj(p) for p in (self.floor, self.ceiling)))
        (floor, ceilings), spectrum = ARGUMENTS[claim.measure], Spectrum(subject.comparison(claim))
        require(self.ceiling_name in ceilings)
        # Outside the support of sigma, weight is lost to every feasible state, and accepted by a test at no cost.
        outside = at_least_once(spectrum.terms(floor).bottom, claim.copies) * (1 - EXPONENTIAL_SHARE)
        if outside > (1 - claim.epsilon if claim.measure in TESTED else claim.epsilon**2):
            return math.inf, math.inf
        ends = [-math.inf, math.inf]
        for side, (name, parameters) in enumerate([(floor, self.floor), (self.ceiling_name, self.ceiling)]):
            if parameters.size:
                argument = Argument(name, tuple(parameters.tolist()))
                ends[side] = spectrum.bits(claim.epsilon, claim.copies, argument, 2 * claim.share)
        return ends[0], ends[1]


@dataclass(frozen=True, eq=False)
class Combined(Evidence):
    """Several pieces of evidence for one claim."""

    parts: tuple[Evidence, ...]

    def bounds(self, subject: Any, claim: Claim) -> Ends:
        """Return the best of each end. Only the entropies can be negative."""
        require(0 < len(self.parts) <= 2 and all(isinstance(part, EachCopy | Tails) for part in self.parts))
        lower, upper = zip(*(part.bounds(subject, claim) for part in self.parts), strict=True)
        least = -math.inf if claim.measure in ENTROPIES else 0.0
        return max(least, *lower), max(least, min(upper))
