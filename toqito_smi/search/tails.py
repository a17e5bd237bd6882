"""Choosing the parameters of a bound on many copies. Every choice is valid, so a poor one only widens the bracket."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from toqito_smi.proof.claims import Unproved
from toqito_smi.proof.copies.normal import Normal
from toqito_smi.proof.copies.spectrum import (
    CLIPPED,
    COMMUTING,
    FORMULAS,
    GENERAL,
    MIXED,
    PROJECTORS,
    RENYI,
    Argument,
    Spectrum,
)
from toqito_smi.proof.copies.tails import WAYS, Tail, Terms
from toqito_smi.proof.copies.tilting import tilted
from toqito_smi.search.orders import best_distance

PREFACTOR = 2.5
"""A tail is smaller than its Chernoff bound by about exp(-this), which moves the best tilt."""

POINTS, FINEST, DEVIATIONS = 201, 1e-6, 10
"""Each zoom on x has this many points, down to this width in nats. A normal tail starts this many deviations wide."""

MOST_COMMUTING_LOSS, LEAST_GENERAL_GAIN = 100, 1
"""The nats over all copies by which a commuting reference is worse than the true one. The general argument costs
between these two, so outside them the winner is known."""


def tails_towards(terms: Terms, copies: int, chance: float, side: int) -> Iterator[tuple[int, float, Tail]]:
    """Yield each way with its tilt and its tail, centred where the sum is below (1) or above (-1) with this chance."""

    def surplus(theta: float) -> float:
        found = tilted(terms.values, terms.chances, side * theta)
        return copies * (-side * theta * found.mean - found.log_norm) - max(-math.log(chance) - PREFACTOR, 1e-3)

    most = min(1.0, terms.most_tilt) if side == 1 else terms.most_tilt
    theta = most if surplus(most) <= 0 else brentq(surplus, 0, most, xtol=1e-300, rtol=1e-6, maxiter=2000)
    for way in range(len(WAYS)):
        yield way, side * theta, Tail(terms, copies, way, side * theta)


def _least(loss: Callable[[np.ndarray], np.ndarray], tail: Tail) -> tuple[float, float]:
    """Zoom in on the least value of a function of x that has one valley. Return that value and its place."""
    if isinstance(tail.sum, Normal):
        low, high = tail.sum.centre + DEVIATIONS * tail.sum.deviation * np.array([-1, 1])
    else:
        low, high = tail.sum.points[[0, -1]]
    best = math.inf, 0.0
    while high - low > max(FINEST, POINTS * math.ulp(low)):
        x = np.linspace(low, high, POINTS)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(loss(x), nan=math.inf, posinf=math.inf)
        index = int(values.argmin())
        if values[index] == math.inf:
            break
        best, (low, high) = (
            min(best, (float(values[index]), float(x[index]))),
            x[[max(index - 1, 0), min(index + 1, POINTS - 1)]],
        )
    return best


def _best_point(name: str, tail: Tail, epsilon: float) -> tuple[float, float, float]:
    """Return the best value, its x, and the argument's own parameter: t for the general ceiling, or the margin."""

    def at(other: float) -> tuple[float, float, float]:
        return *_least(lambda x: FORMULAS[name](tail, x, epsilon, other), tail), other

    if name not in (GENERAL, PROJECTORS):
        return at(1.0)
    # Both parameters are about the logarithm of the inverse tilt.
    other = (lambda size: 1 - (1 - epsilon) * math.exp(-size)) if name == GENERAL else float
    options = {"bounds": (0.01, 20), "method": "bounded", "options": {"xatol": 0.05}}
    with np.errstate(all="ignore"):
        size = minimize_scalar(lambda size: min(at(other(size))[0], 1e300), **options).x
    return at(other(size) if name == PROJECTORS else min(other(size), math.nextafter(1, 0)))


def best_argument(spectrum: Spectrum, name: str, epsilon: float, copies: int) -> Argument | None:
    """Return the best parameters of one argument, or None if it proves nothing."""
    if name == RENYI:
        distance = best_distance(lambda distance: spectrum.renyi_ceiling(epsilon, copies, distance), 1e3)
        return Argument(RENYI, (min(distance, math.inf, key=lambda d: spectrum.renyi_ceiling(epsilon, copies, d)),))
    chance = epsilon if name in (COMMUTING, GENERAL, PROJECTORS) else max(epsilon**2, 1e-300)
    tails = tails_towards(spectrum.terms(name), copies, chance, -1 if name in (PROJECTORS, CLIPPED, MIXED) else 1)
    value, x, other, way, theta = min((*_best_point(name, tail, epsilon), way, theta) for way, theta, tail in tails)
    return Argument(name, (float(way), theta, x, other)) if value < math.inf else None


def ceiling_arguments(spectrum: Spectrum, epsilon: float, copies: int, *, by_tails: bool = True) -> list[Argument]:
    """Return the arguments for a ceiling on D_H that could win."""
    names = [RENYI]
    try:
        loss = copies * (spectrum.commuting[0].mean - spectrum.pairs.mean)
        if by_tails and loss < MOST_COMMUTING_LOSS:
            names.append(COMMUTING)
        if by_tails and loss > LEAST_GENERAL_GAIN:
            names.append(GENERAL)
    except Unproved:  # The reference is singular.
        names = [GENERAL]
    if spectrum.pairs.top:
        names = [name for name in names if name != RENYI]
    return [found for name in names if (found := best_argument(spectrum, name, epsilon, copies))]
