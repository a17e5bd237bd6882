"""The table of N copies, with one entry for each type: each way of counting how often the letters occur.

For one column with too many types, it lies between two tables on a grid.
Both keep the sum of the log-ratios on a grid, and reach N copies by squaring. Merging neighbouring classes is a
channel, so it can only blur the table. Splitting a class between its neighbours, with the same chance and the same
reference weight, is undone by a channel, so it can only sharpen it. Either errs by the square of the spacing.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.special import gammaincc, gammaln, xlogy

from toqito_smi.linalg import ranks, rounding
from toqito_smi.proof.allowances import SCALAR_SHARE
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.convolution import split_onto_grid
from toqito_smi.proof.types.letters import Letters

MAX_TYPES = 2**20
"""The most types that are kept. Their closed forms then take about a second."""

CANDIDATES = 4
"""For each type that may be kept, this many are looked at in one step. The others are too unlikely."""

FORECAST_SHARE = 0.6
"""A forecast aims at this share of the most types, since it is rough."""

MOST_ERROR = 1e-3
"""The payment for the rounding of the chances is of first order, so it must stay below this share."""

GRID_POINTS = 4096
"""The most points. The sums are direct, so that tiny chances keep their digits, and take a few milliseconds each."""

LEAST_SPACING, MOST_SPACING = 1e-9, 8.0
"""Any spacing is valid. Beyond the second, in nats, the tails of `copies/` give a narrower bracket."""

LEAST_CHANCE = 1e-120
"""No smaller chance is kept, so that no product of two underflows."""


class TypeTable:
    """Classes of strings, with one row of each array for a column of the table, and the largest ratio first.

    `weights` are the chances of the columns, `chances` those of the classes within them, and `log_references` their
    reference weights. Rows are padded with empty classes. The chance `dropped` is left out, the chances are right to
    the share `slack`, and the `ratios` to `error` nats.
    """

    def __init__(
        self, logs: np.ndarray, references: np.ndarray, columns: np.ndarray, *, dropped: float, slack: float
    ) -> None:
        """Take each class's logarithms of its chance and of its reference weight, and the number of its column."""
        columns = ranks(columns)
        sizes = np.bincount(columns)
        require(len(sizes) * sizes.max() <= 2 * MAX_TYPES and slack <= MOST_ERROR)
        order = np.lexsort((references - logs, columns))
        places = columns[order], np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        shape = len(sizes), sizes.max()
        joint = np.zeros(shape)
        joint[places] = np.exp(logs[order])
        self.log_references = np.full(shape, -math.inf)
        self.log_references[places] = references[order]
        weights = joint.sum(axis=1)
        self.weights = weights / weights.sum()
        self.chances = joint / weights[:, None]
        ratios = np.log(self.chances[places]) - references[order]
        self.ratios = np.full(shape, ratios.min() - 1)
        self.ratios[places] = ratios
        self.sizes, self.dropped = sizes, dropped
        self.slack = slack + dropped
        self.error = 4 * self.slack + SCALAR_SHARE * float(abs(ratios).max() + abs(logs).max())


class _Types:
    """Partial types, which grow by one letter at a time. Those with a chance below `floor` are left out."""

    def __init__(self, floor: float, most: int) -> None:
        self._log_floor = math.log(floor)
        self._most = most
        self.logs = np.zeros(1)
        self.dropped = 0.0

    def split(self, trials: np.ndarray, chance: float, rest: float) -> tuple[np.ndarray, np.ndarray]:
        """Let each type give some of its trials to a letter, against the `rest`. Return the parents and the counts."""
        if rest == 0:
            return np.arange(len(trials)), trials
        p, q = chance / (chance + rest), rest / (chance + rest)
        depth = self.logs - self._log_floor
        reach = np.sqrt(2 * trials * p * q * depth) + 2 * depth / 3  # By Bernstein, each side beyond has `floor`.
        low, high = np.ceil(trials * p - reach).clip(0), np.minimum(np.floor(trials * p + reach), trials)
        require((widths := high - low + 1).sum() <= CANDIDATES * self._most)
        parents = np.repeat(np.arange(len(trials)), widths.astype(int))
        counts = np.arange(len(parents)) + (low - np.cumsum(widths) + widths)[parents]
        others = trials[parents] - counts
        logs = (self.logs + gammaln(trials + 1))[parents] - gammaln(counts + 1) - gammaln(others + 1)
        logs += counts * math.log(p) + others * math.log(q)
        kept = logs >= self._log_floor
        require(0 < np.count_nonzero(kept) <= self._most)
        self.dropped += 2 * (2 * len(trials) * math.exp(self._log_floor) + float(np.exp(logs[~kept]).sum()))
        self.logs = logs[kept]
        return parents[kept], counts[kept]


def _with_rests(chances: np.ndarray) -> Iterator[tuple[int, float, float]]:
    """Yield each letter with its chance and that of those after it. The rare ones come first, and branch least."""
    order = np.argsort(chances, kind="stable")
    return zip(order, chances[order], np.append(np.cumsum(chances[order][:0:-1])[::-1], 0.0), strict=True)


def least_left_out(letters: Letters, copies: int, most_chance: float) -> float:
    """Return the `negligible` at which the types should just fit, unless they would leave out over `most_chance`.

    This is a normal approximation, and any value is valid. In 2 k dimensions, depth^k / (k! peak) types are within
    exp(-depth) of the likeliest, whose chance is `peak`.
    """
    means = copies * letters.chances
    half = (len(letters.chances) - 1) / 2
    modes = np.floor(means)
    log_peak = float((xlogy(modes, means) - means - gammaln(modes + 1)).sum()) + math.log(2 * math.pi * copies) / 2
    require(half > 0)
    depth = math.exp((math.log(FORECAST_SHARE * MAX_TYPES) + log_peak + gammaln(half + 1)) / half)
    require(gammaincc(half, depth) <= most_chance)
    return 4 * CANDIDATES * MAX_TYPES * math.exp(log_peak - depth)


def counted(letters: Letters, copies: int, negligible: float, most: int = MAX_TYPES) -> TypeTable:
    """Return the table of all copies, less types whose chance is about `negligible` in all. Do not change it."""
    if copies == 1:
        return TypeTable(
            np.log(letters.chances), letters.log_references, letters.columns, dropped=0.0, slack=SCALAR_SHARE
        )
    require(len(letters.chances) ** 2 <= most)  # Two copies alone would have too many.
    floor = 2.0 ** math.floor(math.log2(negligible / (4 * CANDIDATES * MAX_TYPES)))  # Near errors share one table.
    arrays = letters.chances, letters.log_references, letters.columns
    return _counted(tuple(tuple(array.tolist()) for array in arrays), copies, floor, most)


@lru_cache(maxsize=2)  # A search and its proof ask for the same table, and a key for two in turn. Each has up to 50 MB.
def _counted(arrays: tuple[tuple[float, ...], ...], copies: int, floor: float, most: int) -> TypeTable:
    """Count the types of B's string, which are the columns, and then those of the letters in each part of it."""
    chances, log_references, own_columns = map(np.array, arrays)
    letters = Letters(chances, log_references, own_columns, log_total=0.0, angle=0.0, error=0.0)
    weights, ratios = letters.weights, letters.ratios
    types = _Types(floor, most)
    left = np.full(1, float(copies))  # The copies of each partial type that have no letter yet.
    shares = np.zeros((1, len(weights)))
    for column, chance, rest in _with_rests(weights):
        parents, counts = types.split(left, chance, rest)
        require(len(parents) * len(weights) <= CANDIDATES * most)
        left = left[parents] - counts
        shares = shares[parents]
        shares[:, column] = counts
    columns = np.arange(len(left))
    references = -types.logs
    for column in range(len(weights)):
        left = shares[columns, column]
        own = letters.columns == column
        for letter, chance, rest in _with_rests(letters.chances[own]):
            parents, counts = types.split(left, chance, rest)
            left = left[parents] - counts
            columns = columns[parents]
            references = references[parents] - counts * ratios[own][letter]
    # Each step adds logarithms of factorials and of chances, which cancel from about N ln N.
    slack = len(ratios) * SCALAR_SHARE * (copies * (math.log(copies) + abs(ratios).max() + 2) - types.logs.min())
    return TypeTable(types.logs, references + types.logs, columns, dropped=types.dropped, slack=slack)


def _placed(ratios: np.ndarray, chances: np.ndarray, spacing: float, *, merged: bool) -> np.ndarray:
    """Put positive log-ratios on the grid. Return the chances, and if `merged` the references times exp(point)."""
    if not merged:
        steps, split = split_onto_grid(ratios, chances, spacing)
        return np.bincount(steps.astype(int), split)[None]
    steps = np.round(ratios / spacing).astype(int)
    return np.array([np.bincount(steps, part) for part in (chances, chances * np.exp(steps * spacing - ratios))])


def _halved(rows: np.ndarray, spacing: float) -> np.ndarray:
    """Move the odd points to the even ones."""
    rows = np.pad(rows, ((0, 0), (0, 2 + rows.shape[1] % 2)))
    even, odd = rows[:, ::2], rows[:, 1::2]
    if len(rows) == 2:
        return even + odd * [[1], [math.exp(-spacing)]]
    return even + odd / (1 + math.exp(spacing)) + np.roll(odd, 1, axis=1) / (1 + math.exp(-spacing))


def gridded(letters: Letters, copies: int, negligible: float, *, merged: bool) -> TypeTable:
    """Return the blurred or the sharpened table.

    The points of the grid are `origin` plus multiples of `spacing`. The first of `rows` holds their chances, and the
    last their references times exp(point). For a sharpened table those are the same.
    """
    floor = negligible / copies / GRID_POINTS / (2 * copies.bit_length())
    require(not letters.columns.any() and floor >= LEAST_CHANCE)
    least = letters.ratios.min()
    ratios = letters.ratios - least
    spacing = max(2 * ratios.max() / GRID_POINTS, LEAST_SPACING)
    rows = np.ones((2 if merged else 1, 1))
    origin = dropped = 0.0
    for bit in f"{copies:b}":
        rows = np.array([np.convolve(row, row) for row in rows])
        origin *= 2
        dropped *= 2
        if bit == "1":
            one = _placed(ratios, letters.chances, spacing, merged=merged)
            rows = np.array(list(map(np.convolve, rows, one)))
            origin += least
        light = rows[0] < floor
        dropped += float(rows[0, light].sum())
        first, last = np.flatnonzero(~light)[[0, -1]]
        rows = np.where(light, 0, rows)[:, first : last + 1]
        origin += first * spacing
        while rows.shape[1] > GRID_POINTS:
            rows = _halved(rows, spacing)
            spacing *= 2
        require(spacing <= MOST_SPACING)
        scale = rows[-1].sum() / rows[0].sum()
        rows[-1] /= scale
        origin -= math.log(scale)
    points = np.flatnonzero(rows[0])
    references = np.log(rows[-1, points]) - origin - points * spacing
    slack = copies * (rounding(2 * GRID_POINTS + len(ratios)) + SCALAR_SHARE * abs(letters.ratios).max())
    return TypeTable(np.log(rows[0, points]), references, 0 * points, dropped=2 * dropped, slack=slack)
