"""Three ways to bound a tilted sum: two on a grid, by Fourier transforms, and one as a normal variable.

A value is moved to the grid at random, so that E exp(-z) stays the same. The function min(1, exp(x - Z)) is concave in
each exp(-z), so that can only lower f. `Convolution` moves each term, and `Blurred` moves only their sum.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import fftshift, irfft, rfft
from scipy.signal import lfilter
from scipy.special import log1p, log_ndtr

from toqito_smi.proof.allowances import GRID_SUM_SHARE, NORMAL_SHARE, transform_error

POINTS, DEPTH = 2**16, 25.0
"""The grid covers the tilted sum but for a chance of about exp(-DEPTH) on each side."""

FREQUENCIES = np.arange(POINTS // 2 + 1) * (2 * math.pi / POINTS)
"""The frequencies of the grid's transform, in radians a step."""

SAME_VALUE, LEAST_SPACING = 1e-13, 1e-6
"""Values this close count as one when the grid is laid, and no grid is finer than this. Any grid is valid."""

BLUR, TAYLOR_TERMS = 2.5, 14
"""`Blurred` adds a normal variable of this many spacings, whose transform is exp(-31) at the highest frequency. Times
that transform, the remainder of so many terms of exp(i t) is under one unit of rounding at every frequency."""

BLUR_TRANSFORM = np.exp(-((BLUR * FREQUENCIES) ** 2) / 2)
"""The transform of that normal variable."""

BERRY_ESSEEN = 0.4748
"""Shevtsova's C: the distribution function of N equal terms is within C E|z|³ / (V^(3/2) sqrt(N)) of the normal one."""

LEAST_DEVIATION = 1e-6
"""A sum that varies less is a constant, for which the theorem says nothing."""


class Tilted(NamedTuple):
    """Values with their `plain` and their tilted chances, ln E exp(-theta z), and the tilted mean and variance."""

    values: np.ndarray
    plain: np.ndarray
    theta: float
    chances: np.ndarray
    log_norm: float
    mean: float
    variance: float


def tilted(values: np.ndarray, chances: np.ndarray, theta: float) -> Tilted:
    """Tilt a distribution. Near theta = 0 the normalization is 1 plus small terms, and keeps their digits."""
    excess = chances @ np.expm1(-theta * values)
    log_norm = math.log1p(excess) if excess > -0.5 else math.log(chances @ np.exp(-theta * values))
    weights = chances * np.exp(-theta * values - log_norm)
    mean = float(weights @ values)
    return Tilted(values, chances, theta, weights, log_norm, mean, float(weights @ (values - mean) ** 2))


def spacing_for(terms: Tilted, copies: int) -> float:
    """Return the spacing at which the grid covers the tilted sum."""
    reach = math.sqrt(2 * DEPTH * copies * terms.variance) + DEPTH * abs(terms.values - terms.mean).max() * 2 / 3
    return max(2.5 * min(reach, copies * np.ptp(terms.values)) / POINTS, LEAST_SPACING)


def grid_for(terms: Tilted, copies: int) -> tuple[float, float]:
    """Return an origin and a spacing that put the two likeliest values on the grid, if they are far enough apart."""
    values = terms.values
    spacing = spacing_for(terms, copies)
    labels = np.cumsum(np.diff(values, prepend=-np.inf) > SAME_VALUE) - 1
    likeliest = values[np.searchsorted(labels, np.argsort(-np.bincount(labels, terms.chances))[:2])]
    distance = np.ptp(likeliest)
    return float(likeliest[0]), float(distance / (distance // spacing) if distance >= spacing else spacing)


def split_onto_grid(values: np.ndarray, chances: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return whole steps and their chances, with the same total and the same E exp(-z)."""
    below = np.floor(values / spacing)
    upper_share = (np.expm1(below * spacing - values) / math.expm1(-spacing)).clip(0, 1)
    steps, chances = np.r_[below, below + 1], np.r_[chances * (1 - upper_share), chances * upper_share]
    return steps[chances > 0], chances[chances > 0]


def transform_power(change: np.ndarray, copies: int) -> np.ndarray:
    """Return (1 + change)^N for the transform 1 + change of a distribution, whose size is at most 1."""
    with np.errstate(divide="ignore"):
        logs = log1p(change)
    sizes = np.exp(copies * logs.real.clip(max=0))
    phases = np.where(sizes > 0, copies * logs.imag, 0)  # Most sizes underflow, and a large phase takes long.
    return sizes * np.exp(1j * phases)


def wrapped_power(steps: np.ndarray, chances: np.ndarray, copies: int) -> tuple[np.ndarray, float]:
    """Return the distribution of a sum of steps modulo the grid, and its total rounding error."""
    moving = steps != 0  # The transform is 1 plus these terms, and keeps their digits.
    weight = float(chances[moving].sum())
    single = np.bincount(steps[moving].astype(np.int64) % POINTS, chances[moving], POINTS)
    total = irfft(transform_power(rfft(single) - weight, copies))
    return total.clip(0), transform_error(POINTS, copies, weight)


def transform_off_grid(places: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Return E exp(-i t z) at the grid's frequencies t, by its Taylor series about the whole steps nearest to z."""
    steps = np.round(places)
    offsets = places - steps
    indices = steps.astype(np.int64) % POINTS
    moments = chances
    coefficients = np.empty((TAYLOR_TERMS, POINTS))
    for order in range(TAYLOR_TERMS):
        coefficients[order] = np.bincount(indices, moments, POINTS)
        moments = moments * offsets / (order + 1)
    variable = -1j * FREQUENCIES
    total = np.zeros_like(variable)
    for coefficient in rfft(coefficients)[::-1]:  # Horner's rule. SciPy transforms the rows together, which is faster.
        total *= variable
        total += coefficient
    return total


def outside_window(terms: Tilted, copies: int, reach: float) -> float:
    """Bound the chance that the sum is further than `reach` from its mean, by Bernstein's inequality."""
    jump = abs(terms.values - terms.mean).max()
    if copies * jump <= reach:
        return 0.0
    return 2 * math.exp(-(reach**2) / (2 * copies * terms.variance + 2 * jump * reach / 3))


class Convolution:
    """Each term is split between its neighbours on the grid. That costs N spacings squared, and nothing for a coin.

    Both kernels lie in [0, 1], so they err by at most the chance that is rounded or wraps around the grid.
    """

    def __init__(self, terms: Tilted, copies: int) -> None:
        """Take terms in ascending order."""
        origin, self._spacing = grid_for(terms, copies)
        steps, chances = split_onto_grid(terms.values - origin, terms.plain, self._spacing)
        split = tilted(steps * self._spacing, chances, terms.theta)
        masses, rounding = wrapped_power(steps, split.chances, copies)
        first = round(copies * split.mean / self._spacing) - POINTS // 2
        self._masses = np.roll(masses, -first)
        self._error = rounding + outside_window(split, copies, (POINTS // 2 - 2) * self._spacing)
        self._theta = terms.theta
        self._log_norm = copies * split.log_norm
        self._origin = copies * origin
        self.points = self._origin + (first + np.arange(POINTS)) * self._spacing
        self._sums: dict[tuple[float, int], np.ndarray] = {}

    def _decaying(self, x: np.ndarray, rate: float, side: int) -> np.ndarray:
        """Return the mean of exp(-rate |Z - x|) over Z <= x for the side 1, and over Z > x for -1."""
        if (rate, side) not in self._sums:
            sums = lfilter([1.0], [1.0, -math.exp(-rate * self._spacing)], self._masses[::side])[::side]
            self._sums[rate, side] = np.pad(sums, 1)
        nearest = self.points.searchsorted(x, "right") - (side == 1)
        distance = abs(x - self.points[nearest.clip(0, POINTS - 1)])
        return self._sums[rate, side][nearest + 1] * np.exp(-rate * distance)

    def _untilted(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return self._log_norm + self._theta * (x - self._origin) + np.log(mean.clip(0, 1))

    def log_mass(self, x: np.ndarray) -> np.ndarray:
        """Bound ln f(x) from below."""
        mean = self._decaying(x, self._theta, 1) + self._decaying(x, 1 - self._theta, -1)
        return self._untilted(x, mean * (1 - GRID_SUM_SHARE) - self._error)

    def log_rest(self, x: np.ndarray) -> np.ndarray:
        """Bound ln(1 - f(x)) from above. Its kernel is the difference of two exponentials above x."""
        slow, fast = (self._decaying(x, rate - self._theta, -1) for rate in (0, 1))
        return self._untilted(x, slow * (1 + GRID_SUM_SHARE) - fast * (1 - GRID_SUM_SHARE) + self._error)


class Blurred(Convolution):
    """The exact sum is moved to the grid once, with normal weights. That costs 3 spacings squared, for any N.

    With the deviation s, the weights have the mean s² / 2 above the sum, which keeps E exp(-Z). By Poisson's formula
    they sum to 1 on the grid, and their transform is that of the normal density.
    """

    def __init__(self, terms: Tilted, copies: int) -> None:
        """Raise one term's transform to the number of copies, and multiply it by the blur's."""
        spacing = spacing_for(terms, copies)
        theta = terms.theta
        transform = transform_off_grid((terms.values - terms.mean) / spacing, terms.chances)
        blurred = transform_power(transform - 1, copies) * BLUR_TRANSFORM
        self._masses = fftshift(irfft(blurred)).clip(0)
        # The series sums transforms with weights of up to exp(pi / 2) in all. The blur reaches 12 deviations.
        reach = (POINTS // 2 - 12 * BLUR) * spacing
        variance = (BLUR * spacing) ** 2
        self._error = 5 * transform_error(POINTS, copies, 1.0) + outside_window(terms, copies, reach)
        self._theta, self._spacing = theta, spacing
        self._origin = 0.0
        self._sums = {}
        self._log_norm = copies * terms.log_norm - theta * (1 - theta) * variance / 2
        self.points = copies * terms.mean + (0.5 - theta) * variance + (np.arange(POINTS) - POINTS // 2) * spacing


class Normal:
    """Both bounds integrate a kernel that rises to at most 1 and falls again, so they err by twice the theorem's."""

    def __init__(self, terms: Tilted, copies: int) -> None:
        """Take the first three moments."""
        self._theta = terms.theta
        self._log_norm = copies * terms.log_norm
        self.centre = copies * terms.mean
        self.deviation = max(math.sqrt(copies * terms.variance), LEAST_DEVIATION)
        self._error = 1.0
        if self.deviation > LEAST_DEVIATION:
            third = terms.chances @ abs(terms.values - terms.mean) ** 3
            self._error = 2 * BERRY_ESSEEN * third / (terms.variance * self.deviation)

    def _one_side(self, x: np.ndarray, side: int) -> np.ndarray:
        """Return the normal mean of exp(theta (Z - x)) over Z <= x for the side 1, and over Z > x for -1."""
        beyond = (x - self.centre) / self.deviation
        pull = self._theta * self.deviation
        return np.exp(pull**2 / 2 - pull * beyond + log_ndtr(side * (beyond - pull)))

    def log_mass(self, x: np.ndarray) -> np.ndarray:
        """Bound ln f(x) from below, by ln Pr[Z <= x]."""
        mean = self._one_side(x, 1) * (1 - NORMAL_SHARE) - self._error
        return self._log_norm + self._theta * x + np.log(mean.clip(0))

    def log_rest(self, x: np.ndarray) -> np.ndarray:
        """Bound ln(1 - f(x)) from above, by ln Pr[Z > x]."""
        mean = self._one_side(x, -1) * (1 + NORMAL_SHARE) + self._error
        return self._log_norm + self._theta * x + np.log(mean.clip(max=1))
