"""Bounds on f(x) = E min(1, exp(x - Z)), for the sum Z of N independent terms. Every bound on many copies uses them.

`log_mass` bounds f from below where it is small, and `log_rest` bounds 1 - f from above where that is small. Both
tilt the terms by exp(-theta z), which moves the far tail to the centre: with M = E exp(-theta z),

    E k(Z) = M^N E_theta[exp(theta Z) k(Z)].

Points x are measured from N times the mean. `convolution` holds the ways to bound the tilted expectation.
"""

import math
from typing import NamedTuple

import numpy as np

from toqito_smi.proof.allowances import EXPONENTIAL_SHARE
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.convolution import Blurred, Convolution, Normal, tilted

WAYS = (Convolution, Normal, Blurred)

MOST_EXPONENT = 300.0
"""The tilt times a term stays below this, so that no exponential overflows."""


class Terms(NamedTuple):
    """One term's finite values less their `mean`, with their chances given that it is finite.

    `top` and `bottom` are the chances of +inf and -inf. The chances are those of a factor that is off by `angle`.
    """

    values: np.ndarray
    chances: np.ndarray
    mean: float
    angle: float
    top: float = 0.0
    bottom: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray, chances: np.ndarray, angle: float) -> "Terms":
        """Take values that may be +inf."""
        finite = values < math.inf
        require(finite.any())
        given = chances[finite] / chances[finite].sum()
        mean = float(given @ values[finite])
        return cls(values[finite] - mean, given, mean, angle, top=float(chances[~finite].sum()))

    def negated(self) -> "Terms":
        """Return the terms of -Z."""
        return Terms(-self.values, self.chances, -self.mean, self.angle, self.bottom, self.top)

    def raised(self) -> "Terms":
        """Return terms that are stochastically at least as large as the true ones, and so have a smaller f.

        Rounding moves the chances as well as the values. A chance sin²(a) of being below some point may really be as
        low as sin²(a - angle). Values that only rounding noise supports vanish at the bottom, and at the top they
        count as infinite.
        """
        order = np.argsort(self.values, kind="stable")
        values = self.values[order]
        chances = self.chances[order]
        below, above = np.cumsum(chances), np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)
        solid = (below > self.angle**2) & (above + chances > self.angle**2)
        angles = np.arctan2(np.sqrt(below[solid]), np.sqrt(above[solid]))
        moved = np.append(self.angle * np.sin(2 * angles[:-1] - self.angle), 0.0)  # sin²(a) - sin²(a - angle)
        raised = chances[solid] - moved + np.append(below[~solid & (below < 0.5)].max(initial=0), moved[:-1])
        kept = raised > 0
        top = (math.sqrt(self.top) + self.angle) ** 2 + 4 * self.angle**2
        bottom = max(math.sqrt(self.bottom) - self.angle, 0) ** 2
        return Terms(values[solid][kept], raised[kept] / raised[kept].sum(), self.mean, 0.0, top, bottom)

    @property
    def least_top(self) -> float:
        """The least chance of +inf that the rounding allows."""
        return max(math.sqrt(self.top) - self.angle, 0) ** 2

    @property
    def most_tilt(self) -> float:
        """The largest size of theta that is safe from overflow."""
        return MOST_EXPONENT / (float(abs(self.values).max()) + 1)


def at_least_once(chance: float, copies: int) -> float:
    """Return the chance that an event happens in some copy."""
    return -math.expm1(copies * math.log1p(-chance)) if chance < 1 else 1.0


class Tail:
    """One way to bound f, at one tilt: in [0, 1] for `log_mass`, and at most 0 for `log_rest`."""

    def __init__(self, raised: Terms, copies: int, way: float, theta: float) -> None:
        """Prepare the tilted sum of terms that `Terms.raised` has given."""
        require(way in range(len(WAYS)) and theta <= 1 and abs(theta) <= 2 * raised.most_tilt and raised.angle == 0)
        self._terms, self._copies, self.theta = raised, copies, theta
        self.sum = WAYS[int(way)](tilted(raised.values, raised.chances, theta), copies)

    def log_mass(self, x: np.ndarray) -> np.ndarray:
        """Bound ln f(x) from below."""
        require(self.theta >= 0)
        terms, copies = self._terms, self._copies
        with np.errstate(divide="ignore"):
            finite = copies * np.log1p(-min(terms.top + terms.bottom, 1))
            return np.logaddexp(np.log(at_least_once(terms.bottom, copies)), finite + self.sum.log_mass(x))

    def log_rest(self, x: np.ndarray) -> np.ndarray:
        """Bound ln(1 - f(x)) from above. Z is at most N times its largest value, which decides near that end."""
        require(self.theta <= 0)
        terms, copies = self._terms, self._copies
        with np.errstate(divide="ignore"):
            largest = np.log(-np.expm1(np.minimum(x - copies * terms.values[-1], 0)))
            return np.logaddexp(np.log(at_least_once(terms.top, copies)), np.minimum(self.sum.log_rest(x), largest))

    def mass(self, x: np.ndarray) -> np.ndarray:
        """Bound f(x) from below."""
        return np.exp(self.log_mass(x).clip(max=0)) * (1 - EXPONENTIAL_SHARE)

    def rest(self, x: np.ndarray) -> np.ndarray:
        """Bound 1 - f(x) from above."""
        return np.exp(self.log_rest(x).clip(max=0)) * (1 + EXPONENTIAL_SHARE)
