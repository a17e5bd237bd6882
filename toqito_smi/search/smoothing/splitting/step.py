"""One step of the splitting: clip the singular values, and correct X, sigma and lam."""

import math
from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import dagger, inner, row_weights
from toqito_smi.states.truncation import KeptState

UNCLIPPED_SHRINK = 0.99
"""If nothing is clipped, the ball says nothing about lam. Its root goes to this share of the top singular value."""


class Step(NamedTuple):
    """What a point gives, with the rows of B first: X = (sqrt(tau) ⊗ `root`) `clipped`, and lam = `level`².

    `singular` and `columns` are the singular values and right singular vectors of `free`, before the clipping.
    """

    residual: np.ndarray
    free: np.ndarray
    clipped: np.ndarray
    root: np.ndarray
    level: float
    singular: np.ndarray
    columns: np.ndarray


class Splitting:
    """The map whose fixed point is the optimum. A point is flat, and holds A, then R over sqrt(rho_B), then l."""

    def __init__(self, kept: KeptState, radius: float) -> None:
        """Lay the state out with one row for each level of B."""
        self._kept, self._radius = kept, radius
        self._centre = kept.factor.reshape(*kept.dim, -1).swapaxes(0, 1).reshape(kept.dim[1], -1)
        self._tau = np.repeat(kept.marginal_a, kept.rank)
        self._root_a, self._root_b = np.sqrt(self._tau), np.sqrt(kept.marginal_b)[:, None]
        weights = self._root_b**2 * self._tau
        self._penalty = math.sqrt(weights.max() * weights.min())
        self._gain, self._eye = 1 / (weights + self._penalty), np.eye(kept.dim[1])

    def start(self) -> np.ndarray:
        """Return the state itself, with the level at which clipping would about fill the ball."""
        whitened = self._centre / (self._root_b * self._root_a)
        tall = whitened.reshape(self._kept.factor.shape)
        squares, columns = np.linalg.eigh(dagger(tall) @ tall)
        singular = np.sqrt(squares.clip(1))
        costs = row_weights((self._kept.factor @ columns).T)
        levels = singular[-1] - (singular[-1] - 1) * np.geomspace(1e-9, 1, 100)
        spent = (1 - levels[:, None] / singular).clip(0) ** 2 @ costs
        level = levels[max(np.count_nonzero(spent <= self._radius**2) - 1, 0)]
        return np.concatenate([whitened.ravel(), self._eye.ravel(), [level]])

    def step(self, point: np.ndarray) -> Step:
        """Return the change that the map makes to a point, at the cost of one eigendecomposition of the rank's size."""
        shape, entries, level = self._centre.shape, self._centre.size, float(point[-1].real)
        tall, relative = point[:entries].reshape(self._kept.factor.shape), point[entries:-1].reshape(self._eye.shape)
        squares, columns = np.linalg.eigh(dagger(tall) @ tall)
        first = min(int(squares.searchsorted(level**2)), len(squares) - 1)
        singular, columns = np.sqrt(squares[first:]), columns[:, first:]
        cut = np.maximum(singular - level, 0)
        excess = ((tall @ columns * (cut / singular)) @ dagger(columns)).reshape(shape)
        free, root = tall.reshape(shape), self._root_b * relative
        clipped, force = free - excess, self._penalty * excess

        price = force @ dagger(clipped)
        missing = self._centre - root @ clipped * self._root_a
        move = (dagger(root) @ missing * self._root_a + price @ clipped * self._tau - force) * self._gain
        moved = clipped + move
        surplus = moved * self._tau @ dagger(moved) - self._eye
        missing -= root @ move * self._root_a
        distance = math.sqrt(max(inner(missing, missing) - inner(price, surplus), 0))
        slope = self._penalty * float(cut.sum())
        rise = (distance - self._radius) * distance / slope if slope else UNCLIPPED_SHRINK * singular[-1] - level
        half = surplus / 2
        residual = np.concatenate([(2 * move - half @ free).ravel(), (relative @ half).ravel(), [rise]])
        return Step(residual, free, clipped, root, level, singular, columns)

    def _on_kept_levels(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self._kept.dim[::-1], -1).swapaxes(0, 1).reshape(self._kept.size, -1)

    def state(self, step: Step) -> np.ndarray:
        """Return X on the kept levels."""
        return self._on_kept_levels(step.root @ step.clipped * self._root_a)

    def witness(self, step: Step) -> np.ndarray:
        """Return a factor of the multiplier W on the kept levels. It has a column for each clipped singular value."""
        pulled = self._on_kept_levels(np.linalg.solve(dagger(step.root), step.free) / self._root_a)
        weights = self._penalty * np.maximum(step.singular / step.level - 1, 0)
        return pulled @ step.columns * (np.sqrt(weights) / step.singular)
