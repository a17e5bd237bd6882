"""Bounds on the information terms of N copies from Rényi divergences, which add. `docs/key.md` derives them."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from toqito_smi.proof.copies.renyi import Information

Formula = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Maps errors, distances of the order from 1, and N times the divergences there to bounds, all in nats."""

GRID_STEP = 0.25
"""The spacing of the orders tried first, in the natural logarithm of their distance from 1."""

NEIGHBOURS = np.linspace(-0.1, 0.1, 9)
"""The offsets, on that scale, of the orders kept around a best one, for estimates at nearby errors."""


def _gain(errors: np.ndarray, distances: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return Audenaert's lower bound on D_H."""
    return totals + (1 - distances) / distances * np.log(errors)


def _leak(errors: np.ndarray, distances: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return the upper bound on I_max, with the share q of errors² that smooths D_max at its best value."""
    k, squares = 1 / distances, errors**2
    middle = (k + 1) * (1 + squares)
    q = 2 * k / (middle + np.sqrt(((k + 1) * (1 - squares)) ** 2 + 4 * squares))
    log_squares = 2 * np.log(errors)
    log_m = totals - k * (np.log(q) + log_squares) - np.log1p(-q * squares)
    return np.logaddexp(0, log_m + np.log1p(-squares) - log_squares - np.log1p(-q))


class RenyiTerm:
    """The best bound over all orders, in bits. `sign` is 1 for a lower bound and -1 for an upper bound."""

    def __init__(
        self,
        total: Callable[[float], float],
        formula: Formula,
        plain: list[tuple[float, float]],
        sign: int,
        farthest: float,
    ) -> None:
        """Take N times the divergence. `plain` pairs further bounds with the least error that each needs."""
        self._total, self._formula, self._plain, self._sign = total, formula, plain, sign
        self._log_farthest = math.log(farthest)
        self._distances = np.exp(np.arange(self._log_farthest, math.log(1e-10), -GRID_STEP))

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.array([self._total(distance) for distance in self._distances])

    def _merits(self, errors: np.ndarray, distances: np.ndarray, totals: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self._sign * self._formula(errors, distances, totals)

    def estimate(self, errors: np.ndarray) -> np.ndarray:
        """Return the best bound among the tabulated orders."""
        # The best order moves steadily with the error, so those of the extreme errors enclose all that matter.
        largest = errors.max()
        extremes = np.array([[errors.min(initial=largest, where=errors > 0)], [largest]])
        ends = self._distances[self._merits(extremes, self._distances, self._totals).argmax(axis=1)]
        useful = (ends.min() <= self._distances) & (self._distances <= ends.max())
        merits = self._merits(errors[..., None], self._distances[useful], self._totals[useful]).max(axis=-1)
        return self._in_bits(errors, merits)

    def at(self, error: float, distance: float) -> float:
        """Return the bound of one order, with no table."""
        errors = np.array([error])
        return self._in_bits(
            errors, self._merits(errors, np.array([distance]), np.array([self._total(distance)]))
        ).item()

    def best_distance(self, error: float) -> float:
        """Return the best of the tabulated orders."""
        return float(self._distances[self._merits(np.array([error]), self._distances, self._totals).argmax()])

    def _in_bits(self, errors: np.ndarray, merits: np.ndarray) -> np.ndarray:
        for needed, bound in self._plain:
            merits = np.where(errors >= needed, np.maximum(merits, self._sign * bound), merits)
        return self._sign * merits / math.log(2)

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


def bobs_gain(bob: Information, copies: int) -> RenyiTerm:
    """Bound I_H(X;B) of the copies from below."""
    miss, gain = bob.heavy_test()
    plain = [(0.0, copies * max(bob.petz(1.0), 0.0)), (copies * miss, copies * gain)]
    return RenyiTerm(lambda distance: copies * bob.petz(distance), _gain, plain, 1, farthest=0.999)


def eves_leak(eve: Information, copies: int) -> RenyiTerm:
    """Bound I_max(X;E) of the copies from above."""
    infidelity, leak = eve.heavy_levels()
    plain = [(0.0, copies * eve.sandwiched(math.inf)), (math.sqrt(copies * infidelity), copies * leak)]
    return RenyiTerm(lambda distance: copies * eve.sandwiched(distance), _leak, plain, -1, farthest=1e3)
