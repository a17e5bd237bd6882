"""A distribution reweighted by exp(-theta z)."""

import math
from typing import NamedTuple

import numpy as np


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
