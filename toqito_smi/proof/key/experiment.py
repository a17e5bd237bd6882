"""The counts of an experiment, with the measurements that gave them.

Counts come in groups. Those of a group are multinomial given their sum, with the chances Tr[rho E_k] / Tr[rho S].
S is the sum of a group's effects, and is the same for all groups: I, if they are complete measurements.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from toqito_smi.linalg import dagger, rounding
from toqito_smi.proof.allowances import EXACTNESS
from toqito_smi.proof.claims import is_count, require
from toqito_smi.proof.problems import About, Problem
from toqito_smi.proof.subjects import Subject

MAX_COUNTED_SIZE, MAX_OUTCOMES, MAX_SHOTS = 36, 4096, 10**15
"""The limits on d_A d_B, on the outcomes of all settings, and on one count."""


class Setting(NamedTuple):
    """The POVMs of both parties in one group, and its counts with a row for each outcome of Alice."""

    alice: np.ndarray
    bob: np.ndarray
    table: np.ndarray


def is_informative(effects: np.ndarray) -> np.ndarray:
    """Return which effects are no multiples of I. The others, such as "no click", say nothing about the state."""
    means = np.trace(effects, axis1=1, axis2=2) / effects.shape[1]
    return np.linalg.norm(effects - means[:, None, None] * np.eye(effects.shape[1]), axis=(1, 2)) > EXACTNESS


def _is_complete(effects: np.ndarray) -> bool:
    count, size, _ = effects.shape
    return bool(abs(effects.sum(axis=0) - np.eye(size)).max() <= 4 * rounding(size + count))


@dataclass(frozen=True, eq=False)
class Experiment(Subject):
    """Each outcome's effect on A and on B, its count, and the number of its group."""

    effects_a: np.ndarray
    effects_b: np.ndarray
    counts: np.ndarray
    groups: np.ndarray

    @property
    def dim(self) -> tuple[int, int]:
        """The dimensions of A and B."""
        return self.effects_a.shape[1], self.effects_b.shape[1]

    @cached_property
    def effects(self) -> np.ndarray:
        """The E_k."""
        size = math.prod(self.dim)
        return np.einsum("kac,kbd->kabcd", self.effects_a, self.effects_b).reshape(-1, size, size)

    @cached_property
    def total(self) -> np.ndarray:
        """S."""
        return self.effects[self.groups == self.groups[0]].sum(axis=0)

    @cached_property
    def shots(self) -> np.ndarray:
        """For each outcome, the sum of the counts in its group."""
        return np.bincount(self.groups, self.counts)[self.groups]

    @property
    def freedom(self) -> int:
        """The outcomes less the groups."""
        return len(self.counts) - len(np.unique(self.groups))

    def check(self, problem: Problem) -> None:
        """Raise `Unproved` unless these are counts of measurements."""
        counts, groups = self.counts, self.groups
        require(problem.about is About.COUNTS)
        require(counts.ndim == 1 and 0 < len(counts) <= MAX_OUTCOMES and groups.shape == counts.shape)
        require([self.effects_a.shape, self.effects_b.shape] == [(len(counts), side, side) for side in self.dim])
        require(math.prod(self.dim) <= MAX_COUNTED_SIZE and np.isrealobj(counts) and groups.dtype.kind == "i")
        require(all(is_count(n, 0, MAX_SHOTS) for n in counts) and 0 <= groups.min() <= groups.max() < MAX_OUTCOMES)
        for effects in (self.effects_a, self.effects_b):
            noise = 4 * rounding(effects.shape[1]) * abs(effects).max()
            require(abs(effects - dagger(effects)).max() <= noise and np.linalg.eigvalsh(effects).min() >= -noise)
        require(self.incompleteness <= EXACTNESS)

    @cached_property
    def incompleteness(self) -> float:
        """The most by which the effects of a group fail to sum to S."""
        sums = (self.effects[self.groups == group].sum(axis=0) for group in np.unique(self.groups))
        return max(float(np.linalg.norm(total - self.total)) for total in sums)

    def only(self, used: np.ndarray) -> "Experiment":
        """Return the experiment with only some of its groups."""
        kept = np.isin(self.groups, used)
        return Experiment(self.effects_a[kept], self.effects_b[kept], self.counts[kept], self.groups[kept])

    def chances(self, rho: np.ndarray) -> np.ndarray:
        """Return the chance of each outcome within its group."""
        weights = (self.effects.reshape(len(self.counts), -1) @ rho.conj().ravel()).real.clip(0)
        return weights / np.bincount(self.groups, weights)[self.groups]

    def misfit(self, chances: np.ndarray) -> float:
        """Return D = Σ n ln(n / (N p)), as a sum of terms that are each positive."""
        return float(kl_div(self.counts, self.shots * chances).sum())

    def misfit_of(self, rho: np.ndarray) -> float:
        """Return D at a state."""
        return self.misfit(self.chances(rho))

    def pulls(self, chances: np.ndarray) -> np.ndarray:
        """Return n / p - N. These are the weights of the effects in the gradient of -D."""
        return np.divide(self.counts, chances, out=np.zeros(len(chances)), where=self.counts > 0) - self.shots

    @cached_property
    def is_ideal(self) -> bool:
        """Whether every effect is a projector of rank one, or zero."""
        weights = [np.linalg.eigvalsh(effects) for effects in (self.effects_a, self.effects_b)]
        return all(abs(w[:, :-1]).max(initial=0) + abs(w * (1 - w)).max() <= EXACTNESS for w in weights)

    def _setting(self, group: int) -> Setting | None:
        own = self.groups == group
        alice = self.effects_a[own]
        bob = self.effects_b[own]
        counts = self.counts[own]
        for width in (width for width in range(1, len(counts) + 1) if len(counts) % width == 0):
            rows, columns = alice[::width], bob[:width]
            if (alice == rows.repeat(width, axis=0)).all() and (bob == np.tile(columns, (len(rows), 1, 1))).all():
                if _is_complete(rows) and _is_complete(columns):
                    return Setting(rows, columns, counts.reshape(-1, width))
        return None

    @cached_property
    def settings(self) -> dict[int, Setting]:
        """The groups that are tables of two complete measurements, by their number."""
        found = {group: self._setting(group) for group in np.unique(self.groups).tolist()}
        return {group: setting for group, setting in found.items() if setting is not None}
