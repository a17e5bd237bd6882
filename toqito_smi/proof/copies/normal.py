"""The tilted sum as a normal variable, with the Berry-Esseen theorem for the error."""

import math

import numpy as np
from scipy.special import log_ndtr

from toqito_smi.proof.allowances import NORMAL_SHARE
from toqito_smi.proof.copies.tilting import Tilted

BERRY_ESSEEN = 0.4748
"""Shevtsova's C: the distribution function of N equal terms is within C E|z|³ / (V^(3/2) sqrt(N)) of the normal one."""

LEAST_DEVIATION = 1e-6
"""A sum that varies less is a constant, for which the theorem says nothing."""


class Normal:
    """Both bounds integrate a kernel that rises to at most 1 and falls again, so they err by twice the theorem's."""

    def __init__(self, terms: Tilted, copies: int) -> None:
        """Take the first three moments."""
        self._theta, self._log_norm = terms.theta, copies * terms.log_norm
        self.centre, self.deviation = copies * terms.mean, max(math.sqrt(copies * terms.variance), LEAST_DEVIATION)
        self._error = 1.0
        if self.deviation > LEAST_DEVIATION:
            third = terms.chances @ abs(terms.values - terms.mean) ** 3
            self._error = 2 * BERRY_ESSEEN * third / (terms.variance * self.deviation)

    def _one_side(self, x: np.ndarray, side: int) -> np.ndarray:
        """Return the normal mean of exp(theta (Z - x)) over Z <= x for the side 1, and over Z > x for -1."""
        beyond, pull = (x - self.centre) / self.deviation, self._theta * self.deviation
        return np.exp(pull**2 / 2 - pull * beyond + log_ndtr(side * (beyond - pull)))

    def log_mass(self, x: np.ndarray) -> np.ndarray:
        """Bound ln f(x) from below, by ln Pr[Z <= x]."""
        mean = self._one_side(x, 1) * (1 - NORMAL_SHARE) - self._error
        return self._log_norm + self._theta * x + np.log(mean.clip(0))

    def log_rest(self, x: np.ndarray) -> np.ndarray:
        """Bound ln(1 - f(x)) from above, by ln Pr[Z > x]."""
        mean = self._one_side(x, -1) * (1 + NORMAL_SHARE) + self._error
        return self._log_norm + self._theta * x + np.log(mean.clip(max=1))
