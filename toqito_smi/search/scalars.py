"""Searching for one positive number, such as the order of a Rényi bound or the scale of a witness."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

LEAST_DISTANCE = 1e-12
"""The orders that are tried reach this close to 1."""

MOST_SCALE = math.exp(36)
"""The scales that are tried span double precision on both sides of 1."""


def best_positive(
    loss: Callable[[float], float],
    most: float,
    least: float = LEAST_DISTANCE,
    *,
    step: float = 2.0,
    accuracy: float = 1e-5,
) -> float:
    """Return where a loss with one valley is least. It may be flat far from that valley.

    The `step` of the first grid and the final `accuracy` are in the natural logarithm.
    """
    top, bottom = math.log(most), math.log(least)

    def at(log: float) -> float:
        return loss(min(math.exp(log), most))

    start = min(np.arange(top, bottom, -step), key=at)
    bounds = max(start - step, bottom) - start, min(start + step, top) - start
    found = minimize_scalar(
        lambda shift: at(start + shift), bounds=bounds, method="bounded", options={"xatol": accuracy}
    )
    return min(math.exp(min(start + found.x, start, key=at)), most)


def best_scale(gain: Callable[[float], float]) -> float:
    """Return the scale of a witness that gains most."""
    return best_positive(lambda scale: -gain(scale), MOST_SCALE, 1 / MOST_SCALE, step=3.0, accuracy=1e-9)
