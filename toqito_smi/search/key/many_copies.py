"""Choosing the orders of the Rényi bounds on the two information terms of N copies."""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from toqito_smi.proof.key.paper import RenyiTerm

FARTHEST = {1: 0.999, -1: 1e3}
"""How far from 1 an order is tried, by the sign of the term. Beyond these, the bounds that need no order take over."""

GRID_STEP = 0.25
"""The spacing of the orders tried first, in the natural logarithm of their distance from 1."""

NEIGHBOURS = np.linspace(-0.1, 0.1, 9)
"""The offsets, on that scale, of the orders kept around a best one, for estimates at nearby errors."""


class OrderTable:
    """One term at many orders, from which the best for any error is read off."""

    def __init__(self, term: RenyiTerm) -> None:
        """Lay out the orders."""
        self._total, self._merits, self._in_bits = term.total, term.merits, term.in_bits
        self._log_farthest = math.log(FARTHEST[term.sign])
        self._distances = np.exp(np.arange(self._log_farthest, math.log(1e-10), -GRID_STEP))

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.array([self._total(distance) for distance in self._distances])

    def estimate(self, errors: np.ndarray) -> np.ndarray:
        """Return the best bound among the tabulated orders."""
        # The best order moves steadily with the error, so those of the extreme errors enclose all that matter.
        largest = errors.max()
        extremes = np.array([[errors.min(initial=largest, where=errors > 0)], [largest]])
        ends = self._distances[self._merits(extremes, self._distances, self._totals).argmax(axis=1)]
        useful = (ends.min() <= self._distances) & (self._distances <= ends.max())
        merits = self._merits(errors[..., None], self._distances[useful], self._totals[useful]).max(axis=-1)
        return self._in_bits(errors, merits)

    def best_distance(self, error: float) -> float:
        """Return the best of the tabulated orders."""
        return float(self._distances[self._merits(np.array([error]), self._distances, self._totals).argmax()])

    def prove(self, error: float) -> float:
        """Add the best order for this error to the table, and return its bound."""
        errors = np.array([error])
        if error > 0:

            def loss(log_distance: float) -> float:
                distance = math.exp(log_distance)
                return -self._merits(errors, np.array([distance]), np.array([self._total(distance)])).item()

            start = math.log(self.best_distance(error))
            bounds = (start - GRID_STEP, min(start + GRID_STEP, self._log_farthest))
            best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-6}).x
            added = np.exp((best + NEIGHBOURS).clip(max=self._log_farthest))
            self._totals = np.r_[self._totals, [self._total(distance) for distance in added]]
            self._distances = np.r_[self._distances, added]
        return self.estimate(errors).item()
