"""Choosing the order of a Rényi bound. Every order gives a valid one."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

LEAST_DISTANCE, GRID_STEP = 1e-12, 2.0
"""The orders tried first reach this close to 1, and are this far apart in the logarithm of their distance."""


def best_distance(loss: Callable[[float], float], farthest: float, nearest: float = LEAST_DISTANCE) -> float:
    """Return the distance from order 1, from `nearest` to `farthest`, at which a loss with one valley is least."""
    top = math.log(farthest)
    start = min(np.arange(top, math.log(nearest), -GRID_STEP), key=lambda x: loss(math.exp(x)))
    bounds = (max(start - GRID_STEP, math.log(nearest)), min(start + GRID_STEP, top))
    found = minimize_scalar(lambda x: loss(math.exp(x)), bounds=bounds, method="bounded", options={"xatol": 1e-5})
    return min(min(math.exp(found.x), farthest), min(math.exp(start), farthest), key=loss)
