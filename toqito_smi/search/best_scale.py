"""Maximizing a function of one positive number."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

LOG_SCALES = np.linspace(-36.0, 36.0, 25)
"""Natural logarithms of the scales to try first. They span double precision on both sides of 1."""


def best_scale(gain: Callable[[float], float]) -> float:
    """Return the scale that maximizes `gain`, which has one peak but may be zero far from it."""
    start = max(LOG_SCALES, key=lambda log_scale: gain(math.exp(log_scale)))
    reach = LOG_SCALES[1] - LOG_SCALES[0]
    found = minimize_scalar(
        lambda shift: -gain(math.exp(start + shift)), bounds=(-reach, reach), method="bounded", options={"xatol": 1e-9}
    )
    return max(math.exp(start + found.x), math.exp(start), key=gain)
