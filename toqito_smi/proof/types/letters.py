"""One copy as a table of letters, if it is equivalent to one.

Split B into blocks, and each block of the state into the eigenspaces Π of its ratio to tau ⊗ rho_B. If the two commute,
and every Tr_A[(tau ⊗ I) Π] is a multiple q of the block's identity, then measuring Π loses nothing and can be undone.
The state is then a table with a column for each block, and a letter of the reference weight q for each Π.
"""

import itertools
import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from toqito_smi.linalg import compressed, dagger, full_spectrum, gram, inner, ranks, rounding, row_weights, sine_between
from toqito_smi.proof.allowances import LEAST_WEIGHT, SCALAR_SHARE, amplitude_error
from toqito_smi.proof.claims import Unproved, require
from toqito_smi.proof.subjects import Tripartite
from toqito_smi.states.amplitudes import Factor
from toqito_smi.states.local_bases import BLOCK_LINK, invariant_blocks, levels_of

MAX_SIZE = 1024
"""The largest state that is searched for such a table, which takes a few decompositions of that size."""

MAX_MERGED_COLUMNS = 64
"""Columns are compared in pairs up to this many. More have too many types in any case."""

SAME = 1e-11
"""By default, ratios within this share of each other count as one. Any share is valid: the difference is paid for."""

MOST_DEFECT, SECOND_ORDER = 1e-2, 10
"""A state that is further than the first from its table has none. A defect d is a sum of a few relative errors. Up to
that size they compound to less than d (1 + `SECOND_ORDER` d) nats."""

ROUNDING_DEFECT = 1e-7
"""A state within this distance of a table with one column is not searched for more columns."""


class Letters(NamedTuple):
    """For each letter its positive chance, the logarithm of its reference weight, and its column.

    `log_total` is ln Tr tau. The state is within `angle` of the table, whose reference is right to `error` nats. Each
    letter's marginal on A is in proportion to tau, up to the share `uneven`. The chance `outside` has no reference.
    `size` is that of the matrices on which these defects were measured, and tells how much of them is an allowance.
    """

    chances: np.ndarray
    log_references: np.ndarray
    columns: np.ndarray
    log_total: float
    angle: float
    error: float
    uneven: float = math.inf
    outside: float = 0.0
    size: int = 0

    @property
    def defect(self) -> float:
        """How far the state is from the table, in all."""
        return self.angle + self.error

    @property
    def weights(self) -> np.ndarray:
        """The chance of each column."""
        return np.bincount(self.columns, self.chances)

    @property
    def ratios(self) -> np.ndarray:
        """ln(p / q), with p the chance of a letter within its column."""  # noqa: D403
        return np.log(self.chances / self.weights[self.columns]) - self.log_references

    def flattened(self, same: float) -> "Letters":
        """Return one column, whose reference includes the chance of each former one."""
        references = self.log_references + np.log(self.weights)[self.columns]
        return self._replace(log_references=references, columns=0 * self.columns).merged(same)

    def merged(self, same: float) -> "Letters":
        """Join the letters of a column that have the `same` ratio, and then the columns with the same letters."""
        order = np.lexsort((self.ratios, self.columns))
        ratios = self.ratios[order]
        columns = self.columns[order]
        chances = self.chances[order]
        starts = np.flatnonzero(np.r_[True, (np.diff(ratios) > same) | (np.diff(columns) > 0)])
        widest_letter = float((np.maximum.reduceat(ratios, starts) - ratios[starts]).max())
        chances = np.add.reduceat(chances, starts)
        ratios = ratios[starts]
        columns = columns[starts]
        given = np.log(chances / self.weights[columns])

        kept = np.ones(len(chances), dtype=bool)
        widest_column = 0.0
        if columns[-1] < MAX_MERGED_COLUMNS:
            parts = np.split(np.arange(len(chances)), np.flatnonzero(np.diff(columns)) + 1)
            for first, second in itertools.combinations(parts, 2):
                if kept[first[0]] and kept[second[0]] and len(first) == len(second):
                    apart = max(abs(logs[first] - logs[second]).max() for logs in (given, ratios))
                    if apart <= same:
                        chances[first] *= 1 + chances[second].sum() / chances[first].sum()
                        kept[second] = False
                        widest_column = max(widest_column, apart)
        rounded = SCALAR_SHARE * float(abs(given).max() + abs(ratios).max())
        return self._replace(
            chances=chances[kept],
            log_references=(given - ratios)[kept],
            columns=ranks(columns[kept]),
            angle=self.angle + widest_column,
            error=self.error + widest_letter + 2 * widest_column + rounded,
        )


def of_table(chances: np.ndarray, log_tau: np.ndarray, error: float, same: float = SAME) -> Letters:
    """Take a table with a row for each level of A, and the logarithm of each row's reference weight."""
    inside = log_tau > -math.inf
    total = float(chances.sum())
    rows, columns = np.nonzero(chances * inside[:, None])
    require(len(rows) > 0)
    return Letters(
        chances[rows, columns] / chances[rows, columns].sum(),
        log_tau[rows],
        ranks(columns),
        float(logsumexp(log_tau)),
        0.0,
        error + 2 * abs(total - 1),
        outside=float(chances[~inside].sum()) / total,
    ).merged(same)


def _from_identity(rows: np.ndarray) -> float:
    """Return how far rows rows† is from I."""
    return float(np.linalg.norm(gram(rows) - np.eye(len(rows))))


class _Block:
    """The letters of one block of B, the factor of the state that they stand for, and the defects of the premises."""

    def __init__(self, tensor: np.ndarray, tau: np.ndarray, same: float) -> None:
        """Take a factor with the axes (A, B, column), in the eigenbasis of its marginal on B."""
        dim = tensor.shape[:2]
        factor = tensor.reshape(-1, tensor.shape[2])
        weights_b = row_weights(tensor).sum(axis=0)
        weights_b /= weights_b.sum()
        roots = np.sqrt(np.outer(tau, weights_b)).reshape(-1, 1)
        ratios, vectors = full_spectrum(compressed(factor) / roots)
        ends = np.flatnonzero(-np.diff(np.sqrt(ratios)) > same * math.sqrt(ratios[0])) + 1
        self.chances, self.references, self.factors, units = [], [], [], []
        self.on_b = self.on_a = 0.0
        for space, own in zip(np.split(vectors, ends, axis=1), np.split(ratios, ends), strict=True):
            unit, triangle = np.linalg.qr(roots * space)
            units.append(unit)
            reference = inner(triangle, triangle)
            part = (space @ dagger(triangle)).reshape(*dim, -1) / math.sqrt(reference)  # Π (tau ⊗ rho_B) Π, over q.
            seen = space.reshape(part.shape) * np.sqrt(tau / reference)[:, None, None]
            for side in (seen, part / np.sqrt(weights_b)[:, None]):
                self.on_b = max(self.on_b, _from_identity(side.swapaxes(0, 1).reshape(dim[1], -1)))
            self.on_a = max(self.on_a, _from_identity(part.reshape(dim[0], -1) / np.sqrt(tau / tau.sum())[:, None]))
            if own[0] > same**2 * ratios[0]:
                self.chances.append(chance := float(row_weights(dagger(space) @ factor).sum()))
                self.references.append(reference)
                self.factors.append(math.sqrt(chance) * part)
        self.commutator = _from_identity(np.hstack(units))


def _levels_of_b(tensor: np.ndarray) -> np.ndarray:
    return levels_of(tensor.swapaxes(0, 1).reshape(tensor.shape[1], -1)).resolved(0).basis


def _compounded(defect: float) -> float:
    return defect * (1 + SECOND_ORDER * defect)


def _of_blocks(
    tensor: np.ndarray, tau: np.ndarray, spaces: list[np.ndarray], same: float, *, any_sigma: bool
) -> Letters:
    """Measure how far the state is from the table that these subspaces of B give."""
    spaces = [space @ _levels_of_b(dagger(space) @ tensor) for space in spaces]
    blocks = [_Block(dagger(space) @ tensor, tau, same) for space in spaces]
    size = tensor[:, :, 0].size
    ideal = np.concatenate([s @ f for s, block in zip(spaces, blocks, strict=True) for f in block.factors], axis=2)
    angle = sine_between(tensor.reshape(size, -1), ideal.reshape(size, -1) / np.linalg.norm(ideal))
    if any_sigma:
        error = max(block.commutator + block.on_b for block in blocks)
    else:  # The reference has the true rho_B, which must then be diagonal on the scale of each level.
        (space,), (block,) = spaces, blocks
        error = block.commutator + Factor((dagger(space) @ tensor).swapaxes(0, 1)).coherence_a(
            np.arange(space.shape[1])
        )
    chances = np.concatenate([block.chances for block in blocks])
    return Letters(
        chances=chances / chances.sum(),
        log_references=np.log(np.concatenate([block.references for block in blocks])),
        columns=np.repeat(np.arange(len(blocks)), [len(block.chances) for block in blocks]),
        log_total=math.log(tau.sum()),
        angle=_compounded(angle) + 2 * amplitude_error(size),
        error=_compounded(error) + rounding(size),
        uneven=_compounded(max(block.on_a for block in blocks)) + rounding(size),
        size=size,
    )


class NoTable(Unproved):
    """The state does not commute with its reference, so no share that counts as the same gives it a table."""


def of_state(state: Tripartite, same: float, *, any_sigma: bool) -> Letters:
    """Return the table of a state. Without `any_sigma` it has only to commute with the reference tau ⊗ rho_B."""
    tensor, tau, spread = state
    if not (tensor[:, :, 0].size <= MAX_SIZE and tau.min() >= LEAST_WEIGHT**0.5):
        raise NoTable
    support = _levels_of_b(tensor)
    inside = dagger(support) @ tensor
    rho = gram(inside.reshape(-1, inside.shape[2]))
    sigma = np.outer(tau, row_weights(inside).sum(axis=0)).ravel()
    if not abs(rho * np.subtract.outer(sigma, sigma)).max() <= MOST_DEFECT * sigma.max() * abs(rho).max():
        raise NoTable
    letters = _of_blocks(tensor, tau, [support], same, any_sigma=any_sigma)
    if any_sigma and letters.defect > ROUNDING_DEFECT:
        basis, labels = invariant_blocks(inside.swapaxes(0, 1), max(same, BLOCK_LINK))
        if labels.any():
            spaces = [support @ basis[:, labels == label] for label in np.unique(labels)]
            letters = min(letters, _of_blocks(tensor, tau, spaces, same, any_sigma=True), key=attrgetter("defect"))
    require(letters.defect <= MOST_DEFECT)
    return letters._replace(error=letters.error + 2 * spread, uneven=letters.uneven + 2 * spread).merged(same)
