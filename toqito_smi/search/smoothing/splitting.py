"""A first-order iteration on the relaxation with Q = 0, for marginals that are not steep.

With sigma = R R†, X = (sqrt(tau) ⊗ R) C and lam = l², the constraints are ‖C‖ <= l, Tr_A[tau C C†] = I and
‖X - L‖ = eps. A Peaceman-Rachford step keeps a free matrix A, and gets C by clipping its singular values s at l. The
clipped part gives the force E = g (A - C) and the price M = Tr_A[E C†]. Entry by entry, the curvature of the distance
is about h = tau_a (rho_B)_b, and the penalty g is the geometric mean of its extremes. Then

    D = (sqrt(tau) R† (L - X) + tau M C - E) / (h + g),    m = Tr_A[tau (C + D)(C + D)†] - I,
    dA = 2 D - m A / 2,    dR = R m / 2,

and l takes a Newton step towards the edge of the ball, with the slope g Σ (s - l)_+. The number of steps grows with
the spread of h, and a fixed point is not the optimum if that has Q != 0.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from toqito_smi.linalg import dagger, inner, row_weights, strict_arithmetic
from toqito_smi.search.newton.loop import Stall
from toqito_smi.search.smoothing.judge import Judge
from toqito_smi.states.amplitudes import KeptState

UNCLIPPED_SHRINK = 0.99
"""If nothing is clipped, the ball says nothing about lam. Its root goes to this share of the top singular value."""

MEMORY = 10
"""Five remembered steps need a tenth more iterations, and twenty save none."""

RIDGE = 1 + 1e-10
"""The factor on the diagonal of the normal equations, which keeps nearly parallel steps solvable."""

DEFAULT_ITERATIONS = 150
"""Flat marginals need about 15 steps and steeper ones 50. This many cost as much as an interior-point run."""

PATIENCE, LEAST_GAIN = 15, 2
"""Give up once this many steps have not lowered the residual by this factor."""

FIRST_REPORT, QUIET_SIZE = 1e-2, 16
"""A state above this size is judged once on the way, at this residual, so that a long run shows its progress."""

WITHIN_REACH, RETRY_RATIO = 0.5, 10
"""The bracket tends to close at a residual of this share of `tol`. If not, the next try is this much lower."""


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
        self._gain = 1 / (weights + self._penalty)
        self._eye = np.eye(kept.dim[1])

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
        shape, entries = self._centre.shape, self._centre.size
        tall = point[:entries].reshape(self._kept.factor.shape)
        relative = point[entries:-1].reshape(self._eye.shape)
        level = float(point[-1].real)
        squares, columns = np.linalg.eigh(dagger(tall) @ tall)
        first = min(int(squares.searchsorted(level**2)), len(squares) - 1)
        singular, columns = np.sqrt(squares[first:]), columns[:, first:]
        cut = np.maximum(singular - level, 0)
        excess = ((tall @ columns * (cut / singular)) @ dagger(columns)).reshape(shape)
        free = tall.reshape(shape)
        root = self._root_b * relative
        clipped = free - excess
        force = self._penalty * excess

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


class Anderson:
    """Extrapolates from the last few steps to the combination of them whose residual is least."""

    def __init__(self, point: np.ndarray) -> None:
        """Make room for steps of this flat point."""
        self._moves, self._changes = np.zeros((2, MEMORY, point.view(float).size))
        self._products = np.eye(MEMORY)
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._count = 0

    def next_point(self, point: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return a better guess at the fixed point than `point + residual`."""
        image, residual = (point + residual).view(float), residual.view(float)
        last = self._last
        self._last = image, residual
        if last is None:
            return image.view(point.dtype)
        last_image, last_residual = last
        slot = self._count % MEMORY
        self._count += 1
        self._moves[slot] = image - last_image
        self._changes[slot] = residual - last_residual
        self._products[slot] = self._products[:, slot] = self._changes @ self._changes[slot]
        self._products[slot, slot] *= RIDGE
        _, weights, singular = lapack.dposv(self._products, self._changes @ residual)
        return (image if singular else image - weights @ self._moves).view(point.dtype)


def _steps(splitting: Splitting, judge: Judge) -> Iterator[tuple[Step, float]]:
    """Yield the steps with the size of their residuals, for as long as they stay finite and the deadline allows."""
    point = splitting.start()
    anderson = Anderson(point)
    while not judge.deadline.passed:
        try:
            with strict_arithmetic():
                step = splitting.step(point)
                size = float(np.linalg.norm(step.residual))
                point = anderson.next_point(point, step.residual)
        except (np.linalg.LinAlgError, ArithmeticError):
            return
        if not (step.level > 0 and size < math.inf):
            return
        yield step, size


def run_splitting(judge: Judge, max_iters: int | None) -> None:
    """Iterate until the judge is content, the steps run out, or they stop gaining."""
    splitting = Splitting(judge.kept, judge.radius)

    def show(step: Step) -> None:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            judge.offer_witness(splitting.witness(step))
            judge.offer_state(splitting.state(step))
        judge.report()

    reach = WITHIN_REACH * judge.tol
    due = max(reach, FIRST_REPORT) if judge.kept.size > QUIET_SIZE else reach
    unseen = None
    stall = Stall(PATIENCE, LEAST_GAIN)
    for step, size in islice(_steps(splitting, judge), max_iters or DEFAULT_ITERATIONS):
        unseen = step if size < stall.best else unseen
        if size <= due:
            before = judge.gap
            show(step)
            unseen = None
            due = min(reach, size / RETRY_RATIO)
            if judge.finished or (size <= reach and judge.gap > before / 2):
                return
        if stall.after(size):
            break
    if unseen is not None:
        show(unseen)
