"""Two kinds of region that hold the true source except with a given chance, and the largest mean over each."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import brentq
from scipy.special import kl_div

from toqito_smi.linalg import hermitian_part, rounding
from toqito_smi.proof.allowances import EXACTNESS, EXPONENTIAL_SHARE, SCALAR_SHARE
from toqito_smi.proof.claims import is_count, require
from toqito_smi.proof.key.detectors import product_observable
from toqito_smi.proof.key.experiment import Experiment, Setting, is_informative

RAREST, COMMONEST = 1e-10, 1e-4
"""The chance that counts of a true source count as a misfit is the error of the key, held between these."""

ROOT_SHARE = 1e-8
"""A limit on a chance is raised by this share. The rounding of D at 1e15 shots moves it by a tenth of that."""


def misfit_limit(freedom: int, error: float) -> float:
    """Return a t that the true source's D exceeds with a chance of at most `error`.

    E exp(s D) <= (1 - s)^(-nu) for 0 <= s < 1 (Agrawal, arXiv:1904.02291). Markov's inequality at the best s then gives
    the chance exp(-(t - nu - nu ln(t / nu))).
    """
    if freedom == 0:
        return 0.0
    depth = -math.log(error) / freedom
    return (
        freedom
        * (1 + brentq(lambda x: x - math.log1p(x) - depth, 0, 2 * depth + 3, rtol=1e-13, xtol=1e-13))
        * (1 + EXACTNESS)
    )


def subset_share(groups: int, used: int) -> float:
    """Return the share of the counts' error that one set of groups gets. The shares of all sets sum to 1.

    The whole set gets half, and the rest is spread evenly over the sizes and then over the sets of each size.
    """
    if used == groups:
        return 1.0 if groups == 1 else 0.5
    return math.exp(-math.log(2 * (groups - 1)) - math.log(math.comb(groups, used))) * (1 - EXPONENTIAL_SHARE)


class Region(NamedTuple):
    """The sources whose misfit with the counts is at most `limit`."""

    experiment: Experiment
    limit: float

    @classmethod
    def of(cls, experiment: Experiment, used: np.ndarray, likeliest: np.ndarray, error: float) -> "Region":
        """Return a region that holds the true source except with this chance, whichever groups it is built from.

        The misfit of the likeliest state is added to the limit, so that misfit never shrinks the region.
        """
        groups = np.unique(experiment.groups)
        require(used.ndim == 1 and 0 < len(used) == len(np.intersect1d(used, groups)) and 0 < error < 1)
        part = experiment.only(used)
        limit = misfit_limit(part.freedom, error * subset_share(len(groups), len(used)))
        return cls(part, limit + part.misfit_of(likeliest))

    def largest_mean(self, observable: np.ndarray, near: np.ndarray, kappa: Any, share: float = 1.0) -> float:
        """Bound Tr[G rho] over the region, from any state `near` the worst one and any kappa >= 0.

        In the region, Tr[G rho] <= Tr[G rho] + kappa (T - D(rho)). The logarithms in -D lie below their tangents at
        the chances p of `near`, so this is at most the top eigenvalue of

            G + kappa [ Σ (n_k / p_k - N_k) E_k + (T - D(p)) S ].
        """
        experiment = self.experiment
        chances = experiment.chances(near)
        counts = experiment.counts
        require(np.ndim(kappa) == 0 and 0 <= kappa < math.inf and (chances[counts > 0] > 0).all())
        pulls = experiment.pulls(chances)
        room = self.limit - experiment.misfit(chances)
        matrix = observable + kappa * (np.tensordot(pulls, experiment.effects, 1) + room * experiment.total)
        # Each pull and each term of D is a difference of numbers as large as the shots.
        size = np.linalg.norm(experiment.total)
        cancelled = kappa * counts.sum() * (share * SCALAR_SHARE * size + experiment.incompleteness)
        summed = np.linalg.norm(observable) + kappa * (abs(pulls).sum() + self.limit + abs(room)) * size
        return float(
            np.linalg.eigvalsh(hermitian_part(matrix))[-1] + cancelled + share * rounding(len(matrix)) * summed
        )


class Misfit(NamedTuple):
    """The least misfit of any state, and what chance allows."""

    least: float
    allowed: float


def unexplained(experiment: Experiment, likeliest: np.ndarray, error: float = RAREST) -> Misfit | None:
    """Return the misfit if it is more than chance allows.

    D is convex, so its tangent at a state near the likeliest one bounds it from below.
    """
    chances = experiment.chances(likeliest)
    limit = misfit_limit(experiment.freedom, min(max(error, RAREST), COMMONEST))
    if not max(limit, 1) < (misfit := experiment.misfit(chances)) < math.inf:
        return None
    gradient = np.tensordot(experiment.pulls(chances), experiment.effects, 1)
    total = experiment.total + EXACTNESS * np.eye(len(gradient))
    gain = eigh(gradient, total, eigvals_only=True)[-1] + SCALAR_SHARE * experiment.counts.sum()
    return Misfit(misfit, limit) if misfit - gain > max(limit, 1) else None


def largest_chance(seen: float, shots: float, error: float) -> float:
    """Return a u such that, at any chance above it, an event is seen this rarely with a chance of at most `error`.

    That binomial tail is at most exp(-D). Stirling's formula for its last term, times the geometric series that bounds
    the others, gives a further factor. With it, u is within 0.1% of the limit of Clopper and Pearson.
    """

    def excess(chance: float) -> float:
        nats = -float(kl_div(seen, shots * chance) + kl_div(shots - seen, shots * (1 - chance)))
        if seen:
            ratio = seen * (1 - chance) / ((shots - seen + 1) * chance)
            nats += min(
                math.log(shots / (2 * math.pi * seen * (shots - seen))) / 2 - math.log(max(1 - ratio, 1e-99)), 0
            )
        return nats - math.log(error)

    if seen == shots or excess(most := 1 - ROOT_SHARE) >= 0 or seen / shots >= most:
        return 1.0
    return min(brentq(excess, seen / shots, most, xtol=1e-300, rtol=1e-13, maxiter=1000) * (1 + ROOT_SHARE), 1.0)


def disagreements(setting: Setting) -> np.ndarray:
    """Return a mask of the table for each k: both outcomes are informative, and differ by other than k, cyclically."""
    rows, columns = (np.flatnonzero(is_informative(side)) for side in (setting.alice, setting.bob))
    if len(rows) != len(columns) or not setting.table.any():
        return np.zeros((0, *setting.table.shape), dtype=bool)
    masks = np.zeros((len(rows), *setting.table.shape), dtype=bool)
    levels = np.arange(len(rows))
    masks[:, rows[:, None], columns] = (levels[:, None] - levels) % max(len(rows), 1) != levels[:, None, None]
    return masks


def poolable(experiment: Experiment) -> list[tuple[Setting, np.ndarray]]:
    """Return the settings whose outcomes can be pooled into "agree" and "disagree", each with its ways to do so."""
    return [(setting, masks) for setting in experiment.settings.values() if len(masks := disagreements(setting))]


class Pools(NamedTuple):
    """The sources whose chance of disagreeing, Tr[rho E], is at most a limit in each setting."""

    effects: np.ndarray
    limits: np.ndarray

    @classmethod
    def of(cls, experiment: Experiment, shifts: np.ndarray, error: float) -> "Pools":
        """Share the error evenly among the settings and their ways to pool, so that `shifts` may pick any way."""
        settings = poolable(experiment)
        effects = []
        limits = []
        require(shifts.shape == (len(settings),) and len(settings) > 0 and 0 < error < 1)
        for (setting, masks), shift in zip(settings, shifts.tolist(), strict=True):
            require(is_count(shift, 0, len(masks) - 1))
            mask = masks[int(shift)]
            table = setting.table
            effects.append(product_observable(1.0 * mask, setting.alice, setting.bob))
            limits.append(largest_chance(table[mask].sum(), table.sum(), error / len(settings) / len(masks)))
        return cls(np.array(effects), np.array(limits) + experiment.incompleteness)

    def largest_mean(self, observable: np.ndarray, near: np.ndarray, kappa: np.ndarray, share: float = 1.0) -> float:
        """Bound Tr[G rho] by the top eigenvalue of G + Σ kappa (u - E), for any kappas >= 0."""
        require(np.shape(kappa) == self.limits.shape and kappa.min() >= 0)
        top = np.linalg.eigvalsh(hermitian_part(observable - np.tensordot(kappa, self.effects, 1)))[-1]
        summed = np.linalg.norm(observable) + kappa @ (1 + np.linalg.norm(self.effects, axis=(1, 2)))
        return float(top + kappa @ self.limits + share * rounding(len(observable)) * summed)
