"""Diagonal states in closed form, up to one scalar root (`docs/proofs/distributions.md`). No matrix is formed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from toqito_smi.linalg import MACHINE_EPSILON
from toqito_smi.proof.allowances import LEAST_WEIGHT
from toqito_smi.proof.claims import Claim
from toqito_smi.proof.problems import About, Problem
from toqito_smi.proof.smoothing.tables import Tables, least_multiple, squared_sine
from toqito_smi.proof.subjects import Distribution

LEAST_RADIUS = 1e-11
"""In a smaller ball the state itself is proposed, since the witness would be lost in the rounding of the table."""

SMALL_WITNESS = 1e-12
"""Without smoothing the witness must not vanish. This size costs about 1e-12 bits."""

LOG_RANGE = (-100.0, 18.0)
"""The range of ln nu. At its top the trace no longer binds, to 1e-8, and the roots still keep 8 digits."""

MARGINS = 16.0 ** np.arange(8)
"""The multiples of the proof's allowance by which the ball is shrunk, until the proof finds the state inside."""


def rising_root(excess: Callable[[float], float], low: float, high: float) -> float:
    """Return where a rising function crosses 0, or the end of the range that is nearest to that."""
    if excess(high) <= 0:
        return high
    return low if excess(low) >= 0 else brentq(excess, low, high, xtol=1e-15, rtol=4 * MACHINE_EPSILON, disp=False)


class _Columns:
    """The columns of a table, each sorted by its ratio to tau with the largest first."""

    def __init__(self, chances: np.ndarray, tau: np.ndarray) -> None:
        self._order = np.argsort(-chances / tau, axis=0, kind="stable")
        self.chances = np.take_along_axis(chances, self._order, 0)
        self.tau = tau[self._order, 0]

    def unsorted(self, table: np.ndarray) -> np.ndarray:
        result = np.empty_like(table)
        np.put_along_axis(result, self._order, table, 0)
        return result


class Filled(NamedTuple):
    """The roots of each column's distribution, the factor on its other rows, and its squared distance."""

    roots: np.ndarray
    factors: np.ndarray
    distances: np.ndarray


class CapAndRefill(_Columns):
    """T <= lam tau ⊗ T_B. Each column is capped at lam tau, and what that removes goes to its other rows."""

    def __init__(self, chances: np.ndarray, tau: np.ndarray) -> None:
        """Take the table, and tau as a column."""
        super().__init__(chances, tau)
        self._weights = self.chances.sum(axis=0)
        self._given = self.chances / self._weights
        self._rest = np.cumsum(self._given[::-1], axis=0)[::-1]
        # Row k is capped for lam below this, when the rows before it are.
        ratios = self._given / self.tau
        before = np.cumsum(self.tau, axis=0) - self.tau
        self._thresholds = ratios / np.where(ratios > 0, self._rest + ratios * before, 1)
        self.range = math.log(1 / tau.sum()), math.log(max(ratios.max(), 1 / tau.sum()))

    def filled_at(self, scalar: float) -> Filled:
        """Return the columns at ln lam."""
        caps = math.exp(scalar) * self.tau
        capped = np.logical_and.accumulate(self._thresholds > math.exp(scalar), axis=0)
        moved = ((self._given - caps) * capped).sum(axis=0).clip(0)
        rest = (self._given * ~capped).sum(axis=0)
        others = np.where(rest > 0, self._given, self.tau) * ~capped  # If no weight is left, tau takes it.
        filled = np.where(capped, caps, others / np.maximum(others.sum(axis=0), LEAST_WEIGHT) * (rest + moved))
        roots = np.sqrt(filled)
        return Filled(
            roots,
            np.sqrt(rest / np.maximum(rest + moved, LEAST_WEIGHT)),
            ((roots - np.sqrt(self._given)) ** 2).sum(axis=0),
        )

    def infidelity(self, scalar: float) -> float:
        """Return the least infidelity at ln lam."""
        distances = self.filled_at(scalar).distances
        return float(self._weights @ (distances * (1 - distances / 4)))

    def scalar(self, infidelity: float) -> float:
        """Return the least ln lam for an infidelity."""
        return -rising_root(
            lambda x: math.sqrt(self.infidelity(-x)) - math.sqrt(infidelity), -self.range[1], -self.range[0]
        )

    def smoothed(self, scalar: float) -> np.ndarray:
        """Return the roots of T at ln lam."""
        roots, _, distances = self.filled_at(scalar)
        return self.unsorted(roots * (1 - distances / 2) * np.sqrt(self._weights))

    def witness(self, scalar: float, _: float) -> np.ndarray:
        """Alberti's inequality is tight for Z ∝ sqrt(P / T), and the witness is Z less its least value in a column."""
        roots, least, distances = self.filled_at(scalar)
        ratios = np.sqrt(self._given) / np.where(roots > 0, roots, 1)
        return self.unsorted((ratios - least).clip(0) * (self._thresholds > math.exp(scalar)) / (1 - distances / 2))

    def unsmoothed_witness(self, epsilon: float) -> np.ndarray:
        """Return a faint witness on the largest ratio."""
        ratios = self._given / self.tau
        return self.unsorted(SMALL_WITNESS * (ratios == ratios.max()))


class _Subnormalized(_Columns):
    """A family of subnormalized states that leaves rho as its scalar grows."""

    def sorted_roots(self, scalar: float) -> np.ndarray:
        raise NotImplementedError

    def infidelity(self, scalar: float) -> float:
        roots = self.sorted_roots(scalar)
        return squared_sine(self.chances, roots / np.linalg.norm(roots), 0.0)

    def scalar(self, infidelity: float) -> float:
        return rising_root(lambda x: math.sqrt(self.infidelity(x)) - math.sqrt(infidelity), *LOG_RANGE)

    def smoothed(self, scalar: float) -> np.ndarray:
        roots = self.sorted_roots(scalar)
        return self.unsorted(roots / np.linalg.norm(roots))


class _Cap(_Subnormalized):
    """T <= tau ⊗ s. Each column is capped at the s for which Σ (sqrt(P tau / s) - tau)_+ is one number, nu."""

    def __init__(self, chances: np.ndarray, tau: np.ndarray) -> None:
        super().__init__(chances, tau)
        self._roots, self._root_tau = np.sqrt(self.chances), np.sqrt(self.tau)
        self._overlaps, self._costs = np.cumsum(self._roots * self._root_tau, axis=0), np.cumsum(self.tau, axis=0)

    def sorted_roots(self, scalar: float) -> np.ndarray:
        return np.minimum(self._roots, self._root_tau * (self._overlaps / (math.exp(scalar) + self._costs)).max(axis=0))

    def witness(self, scalar: float, epsilon: float) -> np.ndarray:
        roots = self.sorted_roots(scalar)
        lam = least_multiple(self.chances, roots, epsilon) * ((roots / self._root_tau).max(axis=0) ** 2).sum()
        ratios = np.divide(self._roots, roots, out=np.ones_like(roots), where=roots > 0)
        return self.unsorted((ratios - 1) / (1 + lam * math.exp(scalar)))

    def unsmoothed_witness(self, epsilon: float) -> np.ndarray:
        witness = np.zeros_like(self.chances)
        witness[0] = SMALL_WITNESS * self.tau[0].min() / self.tau[0]
        return self.unsorted(witness)


class _Lower(_Subnormalized):
    """H_max. The roots of each column are lowered by nu times the sum of what remains of them."""

    def __init__(self, chances: np.ndarray, tau: np.ndarray) -> None:
        super().__init__(chances, tau)
        self._roots = np.sqrt(self.chances)
        self._sums = np.cumsum(self._roots, axis=0)
        self._counts = np.arange(1, len(chances) + 1)[:, None]

    def _levels(self, scalar: float) -> np.ndarray:
        return (self._sums / (math.exp(-scalar) + self._counts)).max(axis=0)

    def sorted_roots(self, scalar: float) -> np.ndarray:
        return (self._roots - self._levels(scalar)).clip(0)

    def witness(self, scalar: float, epsilon: float) -> np.ndarray:
        return self.unsorted(np.minimum(self._roots, self._levels(scalar)))

    def unsmoothed_witness(self, epsilon: float) -> np.ndarray:
        return self.witness(math.log(max(epsilon, SMALL_WITNESS**2)), 0.0)


def _family(problem: Problem) -> type[CapAndRefill | _Cap | _Lower]:
    if problem.about is About.PURIFIER:
        return _Lower
    return _Cap if problem.best_sigma else CapAndRefill


def closed_form(subject: Distribution, claim: Claim) -> Tables:
    """Return the optimal smoothed state and the optimal witness of one copy."""
    chances = subject.chances
    tau = subject.fixed_side(claim.problem)
    epsilon = claim.epsilon
    smoothed = np.sqrt(chances)
    witness = np.zeros_like(chances)
    rows = np.flatnonzero(tau[:, 0] >= LEAST_WEIGHT)
    place = np.ix_(rows, np.flatnonzero(chances[rows].sum(axis=0) >= LEAST_WEIGHT))
    lost = float(np.delete(chances, rows, axis=0).sum())
    if epsilon == 1 or not chances[place].size or lost > epsilon**2:
        return Tables(smoothed, witness)
    solver = _family(claim.problem)(chances[place] / chances[place].sum(), tau[rows])
    if epsilon < LEAST_RADIUS:
        witness[place] = solver.unsmoothed_witness(epsilon)
        return Tables(smoothed * (tau > 0), witness)

    slack = subject.slack()
    room = (epsilon**2 - lost) / (1 - lost)
    for margin in MARGINS:
        scalar = solver.scalar(max(math.sqrt(room) - margin * (8 * slack * epsilon + 4 * MACHINE_EPSILON), 0) ** 2)
        smoothed = np.zeros_like(chances)
        smoothed[place] = solver.smoothed(scalar)
        if squared_sine(chances, smoothed, slack) * (1 + slack) <= epsilon**2:
            break
    witness[place] = solver.witness(scalar, epsilon)
    return Tables(smoothed, witness)
