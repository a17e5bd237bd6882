"""The optimal trade-off between an error and a cost on a table, in closed form, as a curve with one parameter.

The error is an infidelity or the chance of a miss, written as the squared sine of an angle. The cost is lam or the
chance of a false hit. As the parameter grows, the error rises and the cost falls. Within a column, p is the chance of
a class and q its reference weight.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from toqito_smi.linalg import rounding
from toqito_smi.proof.allowances import UNDERFLOW
from toqito_smi.proof.types.counting import TypeTable

FAR, SATURATED = 800.0, 40.0
"""In nats: so far along a curve nothing is left of a chance, and so far a direction has stopped turning."""


class Point(NamedTuple):
    """An error and one minus it, each with its own digits, and the logarithm of the cost."""

    error: float
    rest: float
    nats: float

    @property
    def odds(self) -> float:
        """The logarithm of the error over the rest."""
        return math.log(self.error + UNDERFLOW) - math.log(self.rest + UNDERFLOW)


def odds_of(angle: float) -> float:
    """Return the same for an angle."""
    return 2 * math.log(math.tan(angle))


class Curve:
    """The parameter runs over `span`. Merging classes raises the cost if `blurring` is 1, and lowers it if -1."""

    blurring = -1
    span: tuple[float, float]

    def __init__(self, table: TypeTable, log_total: float) -> None:
        """Take the table, and the logarithm of the whole reference weight of a column."""
        self.table, self.log_total = table, log_total
        self.joint = table.weights[:, None] * table.chances
        # The share by which rounding moves an error, and the nats by which it moves a cost.
        self.slack = 8 * (table.slack + rounding(self.joint.size.bit_length()))
        self.error = table.error
        self._prepare()

    def _prepare(self) -> None:
        self.span = -float(self.table.ratios.max()), self.log_total

    def point(self, scalar: float) -> Point:
        """Return the point with this parameter."""
        raise NotImplementedError

    def upper(self, scalar: float, angle: float) -> float:
        """Bound the least cost at an angle from above, by a point with less error."""
        point = self.point(scalar)
        return point.nats + self.error if point.odds + self.slack <= odds_of(angle) else math.inf

    def lower(self, scalar: float, angle: float) -> float:
        """Bound it from below, by a point with more error."""
        point = self.point(scalar)
        return point.nats - self.error if point.odds - self.slack >= odds_of(angle) else -math.inf


class Trimmed(Curve):
    """The least lam with T <= lam q, within a trace distance. What lies above lam q is cut off."""

    def point(self, scalar: float) -> Point:
        """Take -ln lam."""
        kept = (-scalar - self.table.ratios).clip(max=0)
        return Point(float((self.joint * -np.expm1(kept)).sum()), float((self.joint * np.exp(kept)).sum()), -scalar)


class OwnMarginal(Curve):
    """The least lam with T <= lam tau ⊗ T_B. Each column is capped at lam q, and its other classes are scaled up."""

    def _prepare(self) -> None:
        super()._prepare()
        table = self.table
        self._rests = np.pad(np.cumsum(table.chances[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        before = np.pad(
            np.logaddexp.accumulate(table.log_references, axis=1), ((0, 0), (1, 0)), constant_values=-np.inf
        )
        # Once the classes before it are capped, a class is capped for lam below 1 / (rest / ratio + their q).
        thresholds = -np.logaddexp(np.log(self._rests[:, :-1] + UNDERFLOW) - table.ratios, before[:, :-1])
        self._thresholds = np.minimum.accumulate(np.where(table.chances > 0, thresholds, -np.inf), axis=1)

    def point(self, scalar: float) -> Point:
        """Take -ln lam. The fidelity is the mean of those of the columns."""
        table = self.table
        capped = self._thresholds > -scalar
        counts = np.count_nonzero(capped, axis=1)
        part = np.s_[:, : counts.max()]
        chances = table.chances[part] * capped[part]
        logs = np.where(capped[part], -scalar - table.ratios[part], 0) / 2  # ln sqrt(T / p)
        change = np.expm1(logs)
        rest = self._rests[np.arange(len(counts)), counts]
        moved = -(chances * change * (2 + change)).sum(axis=1).clip(max=0)
        refilled = (moved / (np.sqrt(rest + moved) + np.sqrt(rest) + UNDERFLOW)) ** 2
        distances = (chances * change**2).sum(axis=1) + refilled
        overlaps = (chances * np.exp(logs)).sum(axis=1) + np.sqrt(rest * (rest + moved))
        return Point(table.weights @ (distances * (1 - distances / 4)), table.weights @ overlaps**2, -scalar)


class BestTest(Curve):
    """The least false hit against every sigma_B. Each column accepts its best classes up to one reference weight."""

    blurring = 1

    def _prepare(self) -> None:
        references = self.table.log_references
        self.span = -float(logsumexp(references, axis=1).max()) - 1, FAR - float(references[:, 0].min())
        self.error += rounding(references.shape[1])  # The running sum.

    def point(self, scalar: float) -> Point:
        """Take minus the logarithm of that weight."""
        shares = self.table.log_references + scalar  # The steps are in place, since a key asks for a hundred points.
        np.exp(shares.clip(-700, 600, out=shares), out=shares)
        room = np.zeros(shares.shape)  # What the classes before each one leave of that weight.
        np.cumsum(shares[:, :-1], axis=1, out=room[:, 1:])
        accepted = np.divide(np.subtract(1, room, out=room).clip(0, shares, out=room), shares, out=room)
        rest = float(np.multiply(self.joint, accepted, out=shares).sum())
        return Point(float((np.subtract(1, accepted, out=shares) * self.joint).sum()), rest, -scalar)


class Direction(Curve):
    """A cost of second degree in a vector X that has the overlap cos(angle) with sqrt(p), and a norm of at most 1.

    The optimal X is a multiple of u sqrt(p). Points hold the cost at the overlap 1, which does not depend on the
    multiple. Beyond the end of the span, the direction stays and only the multiple falls.
    """

    def _shape(self, scalar: float) -> tuple[np.ndarray, float]:
        """Return ln u, and the logarithm of the cost of u sqrt(p)."""
        raise NotImplementedError

    def point(self, scalar: float) -> Point:
        """Return the angle between the two vectors: its squared sine is Var u / E u²."""
        logs, cost = self._shape(scalar)
        top = float(logs.max(where=self.joint > 0, initial=-np.inf))
        logs = (logs - top).clip(max=0)
        mean = float((self.joint * (u := np.exp(logs))).sum())
        change = u if mean < 0.5 else np.expm1(logs)
        variance = float((self.joint * (change - (self.joint * change).sum()) ** 2).sum())
        return Point(variance / (variance + mean**2), mean**2 / (variance + mean**2), cost - 2 * (top + math.log(mean)))

    def upper(self, scalar: float, angle: float) -> float:
        """Scale a direction within the angle."""
        return super().upper(scalar, angle) + 2 * math.log(math.cos(angle))

    def lower(self, scalar: float, angle: float) -> float:
        """Scale a direction beyond the angle, or the last one."""
        nats = super().lower(scalar, angle) if scalar < self.span[1] else self.point(scalar).nats - self.error
        return nats + 2 * math.log(math.cos(angle))


class _Levelled(Direction):
    """Each column has the level max_k Σ sqrt(p q) / (nu + Σ q), with both sums over its first k classes."""

    def _prepare(self) -> None:
        table = self.table
        self._overlaps = np.logaddexp.accumulate(table.log_references + table.ratios / 2, axis=1)
        self._costs = np.logaddexp.accumulate(table.log_references, axis=1)
        if len(table.weights) > 1:  # The running sums decide how the columns share the cost.
            self.error += rounding(len(table.ratios[0])) * (1 + float(abs(self._costs).max()))

    def _levels(self, log_nu: float) -> np.ndarray:
        """Return the logarithms of the levels. The best k is the last whose sqrt(p / q) is above its level."""
        rows = np.arange(len(self._costs))
        low = 0 * self.table.sizes
        high = self.table.sizes

        def level(k: np.ndarray) -> np.ndarray:
            return self._overlaps[rows, k] - np.logaddexp(log_nu, self._costs[rows, k])

        while (high - low > 1).any():
            middle = (low + high) // 2
            above = self.table.ratios[rows, middle] / 2 >= level(middle)
            low, high = np.where(above, middle, low), np.where(above, high, np.maximum(middle, low + 1))
        return level(low)[:, None]


class BestMarginal(_Levelled):
    """The least Tr sigma with T <= tau ⊗ sigma, for a subnormalized T. Each column's roots are capped at its level."""

    def _prepare(self) -> None:
        super()._prepare()
        self.span = float(self._costs[:, 0].min()) - FAR, float(self._costs.max()) + SATURATED

    def _shape(self, scalar: float) -> tuple[np.ndarray, float]:
        levels = self._levels(scalar)
        return (levels - self.table.ratios / 2).clip(max=0), float(logsumexp(2 * levels[:, 0], b=self.table.weights))


class LeastFidelity(_Levelled):
    """The least, over T, of its largest fidelity with tau ⊗ sigma. Each column's roots are lowered by its level."""

    blurring = 1

    def _prepare(self) -> None:
        super()._prepare()
        # At the end of the span, u is a difference of about exp(-SATURATED / 2), and still has half its digits.
        self.span = -float(self._costs.max()) - FAR, SATURATED / 2 - float(self._costs[:, 0].min())

    def _removed(self, scalar: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the logarithms of the levels and of 1 - u."""
        levels = self._levels(-scalar)
        return levels, (levels - self.table.ratios / 2).clip(max=0)

    def _shape(self, scalar: float) -> tuple[np.ndarray, float]:
        table = self.table
        _, removed = self._removed(scalar)
        logs = np.log(-np.expm1(removed) + UNDERFLOW**0.5)
        logs[logs < math.log(UNDERFLOW) / 4] = -np.inf
        logs[:, 0] = logs[:, 0].clip(math.log(UNDERFLOW) / 4)  # Any u is valid, as long as it is not 0.
        overlaps = logsumexp(logs + table.log_references + table.ratios / 2, axis=1)
        return logs, float(logsumexp(2 * overlaps, b=table.weights))

    def lower(self, scalar: float, angle: float) -> float:
        """Take the witness V = (1 - u) sqrt(p), as `tables.max_entropy_floor` does. It is valid at any levels."""
        levels, logs = self._removed(scalar)
        removed = np.exp(logs)
        kept = -np.expm1(logs)
        slack = self.slack
        distance = float((self.joint * kept**2).sum())
        sine = math.sin(angle)
        cosine = math.cos(angle)
        squares = max(  # cos² - ‖L - V‖², from whichever side keeps its digits.
            float((self.joint * removed * (2 - removed)).sum()) * (1 - slack) - sine**2,
            cosine**2 - distance * (1 + slack),
        )
        if not squares > 0:
            return -math.inf
        norm = float(logsumexp(2 * levels[:, 0], b=self.table.weights))
        return 2 * math.log(squares / (cosine + math.sqrt(distance))) - norm - self.error - slack


class PureTest(Direction):
    """The test of Σ sqrt(p) |ii> against a diagonal reference s = q / p. It is one ket, with u = 1 / (1 + t s)."""

    blurring = 1

    def _prepare(self) -> None:
        self.span = float(self.table.ratios.min()) - FAR, float(self.table.ratios.max()) + SATURATED

    def _shape(self, scalar: float) -> tuple[np.ndarray, float]:
        logs = -np.logaddexp(0, scalar - self.table.ratios)
        return logs, float(logsumexp(2 * logs + self.table.log_references))


class PureBestTest(PureTest):
    """The same against every sigma_B, which costs the largest s u². So that product is capped."""

    blurring = 0

    def _shape(self, scalar: float) -> tuple[np.ndarray, float]:
        logs = (self.table.ratios - scalar).clip(max=0) / 2
        return logs, float((2 * logs - self.table.ratios).max())
