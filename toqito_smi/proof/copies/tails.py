"""Lower bounds on F(x) = E min(1, exp(x - Z)), for the sum Z of N independent log-likelihood ratios of mean 0.

A test that misses with a chance of at most e has a type II error of at least (F(x) - e) exp(-x), with equality at
the best x. Both bounds tilt the ratios by exp(-theta z), which moves the far tail to the centre.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import log1p, log_ndtr

from toqito_smi.linalg import MACHINE_EPSILON

BERRY_ESSEEN = 0.4748
"""Shevtsova's constant for identically distributed terms."""

GRID_POINTS, GRID_DEPTH = 2**16, 25.0
"""The grid covers the tilted sum but for a chance of exp(-GRID_DEPTH) on each side."""

SAME_RATIO = 1e-13
"""Ratios this close count as one when the grid is laid through the two likeliest."""

MOST_TILT = 1.0
"""This tilt turns the first hypothesis into the second, and no test looks further out."""


def _tilted(ratios: np.ndarray, chances: np.ndarray, theta: float) -> tuple[float, np.ndarray, float, float]:
    """Return the logarithm of the normalization, the tilted chances, and their mean and variance."""
    excess = chances @ np.expm1(-theta * ratios)
    log_norm = math.log1p(excess) if excess > -0.5 else math.log(chances @ np.exp(-theta * ratios))
    tilted = chances * np.exp(-theta * ratios - log_norm)
    mean = float(tilted @ ratios)
    return log_norm, tilted, mean, float(tilted @ (ratios - mean) ** 2)


def tilt_towards(ratios: np.ndarray, chances: np.ndarray, copies: int, chance: float) -> float:
    """Return a theta that centres the sum near the point below which it lies with this chance."""

    def surplus(theta: float) -> float:
        log_norm, _, mean, _ = _tilted(ratios, chances, theta)
        return copies * (-theta * mean - log_norm) - max(-math.log(chance) - 2.5, 1e-3)

    most = min(MOST_TILT, 300 / (abs(ratios).max() + 1))
    return most if surplus(most) <= 0 else brentq(surplus, 0, most, xtol=1e-300, rtol=1e-6, maxiter=2000)


def by_berry_esseen(
    ratios: np.ndarray, chances: np.ndarray, copies: int, theta: float, *, above: float, at: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the point `at`, or else some where F is `above` a chance, and log F there by a normal approximation."""
    log_norm, tilted, mean, variance = _tilted(ratios, chances, theta)
    deviation = math.sqrt(copies * variance)
    if not deviation > 1e-6:
        return np.zeros(1), np.full(1, -np.inf)
    error = 2 * BERRY_ESSEEN * (tilted @ abs(ratios - mean) ** 3) / (variance * deviation)

    def log_tail(x: np.ndarray) -> np.ndarray:
        beyond = x - copies * mean
        normal = (theta * deviation) ** 2 / 2 - theta * beyond + log_ndtr(beyond / deviation - theta * deviation)
        with np.errstate(divide="ignore"):
            return copies * log_norm + theta * x + np.log((np.exp(normal) * (1 - 1e-9) - error).clip(0))

    if at is not None:
        return np.array([at]), log_tail(np.array([at]))
    x = copies * mean + deviation * np.array([-3.0, 8.0])
    for _ in range(3):  # The best point lies just past the one where F crosses the chance.
        x = np.linspace(x[0], x[1], 2000)
        x = x[max(int(np.argmax(log_tail(x) > math.log(above))) - 1, 0) :]
    x = x[0] + np.geomspace(1e-3, deviation + 1, 600)
    return x, log_tail(x)


def _grid(ratios: np.ndarray, chances: np.ndarray, copies: int, theta: float) -> tuple[float, float]:
    """Return an origin and a spacing that put the two likeliest ratios on the grid, if they are far enough apart."""
    _, tilted, mean, variance = _tilted(ratios, chances, theta)
    reach = math.sqrt(2 * GRID_DEPTH * copies * variance) + GRID_DEPTH * abs(ratios - mean).max() * 2 / 3
    spacing = max(2.5 * min(reach, copies * np.ptp(ratios)) / GRID_POINTS, 1e-6)
    order = np.argsort(ratios)
    labels = np.cumsum(np.diff(ratios[order], prepend=-np.inf) > SAME_RATIO) - 1
    likeliest = ratios[order][np.searchsorted(labels, np.argsort(-np.bincount(labels, tilted[order]))[:2])]
    distance = np.ptp(likeliest)
    return float(likeliest[0]), float(distance / (distance // spacing) if distance >= spacing else spacing)


def by_convolution(
    ratios: np.ndarray, chances: np.ndarray, copies: int, theta: float, *, above: float, at: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the grid point nearest `at`, or else those where F is `above` a chance, and log F there by convolution.

    Each ratio is split between its two neighbours so that both hypotheses keep their weight. Merging the parts again
    is a channel, so the split pair is at least as easy to tell apart. It is exact for two ratios.
    """
    origin, spacing = _grid(ratios, chances, copies, theta)
    below = np.floor((ratios - origin) / spacing)
    upper_share = (np.expm1(origin + below * spacing - ratios) / math.expm1(-spacing)).clip(0, 1)
    steps, chances = np.r_[below, below + 1], np.r_[chances * (1 - upper_share), chances * upper_share]
    steps, chances = steps[chances > 0], chances[chances > 0]
    log_norm, tilted, mean, variance = _tilted(steps * spacing, chances, theta)
    moving = steps != 0
    mass = tilted[moving].sum()
    single = np.bincount(steps[moving].astype(np.int64) % GRID_POINTS, tilted[moving], GRID_POINTS)
    with np.errstate(divide="ignore"):
        logs = log1p(np.fft.rfft(single) - mass)
    total = np.fft.irfft(np.exp(copies * logs.real) * np.exp(1j * copies * logs.imag))

    # What lies outside the window wraps around, and is bounded by Bernstein's inequality.
    first = round(copies * mean / spacing) - GRID_POINTS // 2
    reach, jump = (GRID_POINTS // 2 - 2) * spacing, abs(steps * spacing - mean).max()
    error = (
        0.0 if copies * jump <= reach else 2 * math.exp(-(reach**2) / (2 * copies * variance + 2 * jump * reach / 3))
    )
    error += 100 * MACHINE_EPSILON * (1 + copies * mass) * math.sqrt(GRID_POINTS)
    places = spacing * np.arange(GRID_POINTS)
    with np.errstate(divide="ignore"):
        logs = np.log(np.roll(total, -first).clip(0))
        decay = 1 - theta
        left = np.logaddexp.accumulate(logs + theta * places) - theta * places
        right = np.logaddexp.accumulate((logs - decay * places)[::-1])[::-1] + decay * places
        sums = (np.exp(left[:-1]) + np.exp(right[1:] - decay * spacing)) * (1 - 1e-8) - error
        sums = copies * log_norm + theta * (first * spacing + places[:-1]) + np.log(sums.clip(0))
    x = copies * origin + first * spacing + places[:-1]
    if at is None:
        chosen = slice(int(np.argmax(sums > math.log(above))), None)
    else:
        chosen = slice(nearest := int(np.argmin(abs(x - at))), nearest + 1)
    return x[chosen], sums[chosen]
