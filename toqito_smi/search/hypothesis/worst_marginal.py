"""Searching for the test that is best against every sigma_B, and for the worst sigma_B."""

import math
from itertools import islice

import numpy as np
from scipy.optimize import brentq

from toqito_smi.backend.expressions import check_program_size
from toqito_smi.backend.hypothesis_programs import best_tests
from toqito_smi.linalg import MACHINE_EPSILON, positive_factor
from toqito_smi.proof.hypothesis.comparison import Comparison
from toqito_smi.proof.hypothesis.minimax import WorstMarginal, against_marginal, lower_bound, support_bounds
from toqito_smi.proof.hypothesis.neyman_pearson import slope_bounds
from toqito_smi.search.hypothesis.minimax import Minimax, MinimaxEquations, MinimaxPath
from toqito_smi.search.hypothesis.neyman_pearson import ACCURACY, Tradeoff
from toqito_smi.search.jobs import Job, Keeper
from toqito_smi.search.settings import SDP_FALLBACK_SIZE, Settings
from toqito_smi.states.amplitudes import KeptState, TooLarge
from toqito_smi.threads import blas_threads_for

MAX_SIZE, MAX_WORK = 1024, 2**18
"""The limits on d_A d_B, and on d_A d_B³: a step costs the square of the latter, some seconds at the limit."""


class _Judge(Keeper[WorstMarginal]):
    """The keeper of a test and of a sigma_B."""

    def __init__(self, kept: KeptState, job: Job) -> None:
        first = WorstMarginal(np.zeros((kept.size, 0)), np.diag(np.sqrt(kept.marginal_b)), np.zeros(0))
        super().__init__(first, job.settings.tol, job.settings.deadline, job.watcher)
        self.kept, self.epsilon = kept, job.claim.epsilon

    def offer_sigma(self, root: np.ndarray, tradeoff: Tradeoff) -> None:
        slopes = tradeoff.slopes(self.epsilon, self.deadline)[:1]
        _, bits = slope_bounds(tradeoff.comparison, slopes, self.epsilon)
        self.take_upper(bits, sigma=root, slopes=slopes)

    def offer(self, rarer: np.ndarray, root: np.ndarray) -> None:
        """Judge the factors of a test's rarer outcome and of sigma_B."""
        self.take_lower(lower_bound(self.kept, rarer, self.epsilon), rarer=rarer)
        if root.any() and not self.deadline.passed:
            self.offer_sigma(root, Tradeoff(against_marginal(self.kept, root)))


class _Path(MinimaxPath):
    REPORT_RATIO = 1000.0  # Judging costs several steps.
    keeper: _Judge

    def offer(self, iterate: MinimaxEquations, *, is_last: bool) -> None:
        point = iterate.point
        rarer = point.reject if self.program.epsilon <= 0.5 else point.accept
        self.keeper.offer(self.program.vectors @ positive_factor(rarer), positive_factor(point.sigma))


def check_levels(dim: tuple[int, ...], settings: Settings) -> None:
    """Refuse too many levels of A and B."""
    size = dim[0] * dim[1]
    if settings.backend.requested:
        check_program_size(size, "`variant` = 'optimized' with a `solver`", "Leave out `solver` and its options.")
    if size > MAX_SIZE or size * dim[1] ** 2 > MAX_WORK:
        raise TooLarge(
            f"`variant` = 'optimized' has a limit of {MAX_SIZE} on d_A d_B and of {MAX_WORK} on d_A d_B³, and the "
            f"levels of `rho` that matter are at least {dim}. The default variant has no such limit."
        )


def _of_table(chances: np.ndarray, epsilon: float) -> WorstMarginal:
    """Fill each column with the rows of the best ratio first, up to one type II error that all columns share.

    The worst sigma_B is then proportional to the ratio of the row that each column stops in.
    """
    tau = chances.sum(axis=1, keepdims=True)
    ratios = chances / np.where(tau > 0, tau, 1)
    order = np.argsort(-ratios, axis=0, kind="stable")
    sorted_chances, sorted_ratios = (np.take_along_axis(table, order, 0) for table in (chances, ratios))
    costs = np.where(sorted_ratios > 0, tau[order, 0], 0)
    after = np.cumsum(costs, axis=0)

    def rarer(error: float) -> np.ndarray:
        part = after - error if epsilon <= 0.5 else error - (after - costs)
        return (part / np.where(costs > 0, costs, math.inf)).clip(0, 1)

    def surplus(error: float) -> float:
        chance = float((sorted_chances * rarer(error)).sum())
        return epsilon - chance if epsilon <= 0.5 else chance - (1 - epsilon)

    error = after.max()
    if epsilon:
        error = brentq(surplus, 0, error, xtol=1e-300, rtol=4 * MACHINE_EPSILON, maxiter=500)
    stops = (after < error * (1 - 8 * MACHINE_EPSILON)).sum(axis=0, keepdims=True)
    sigma = np.take_along_axis(np.pad(sorted_ratios, ((0, 1), (0, 0))), stops, 0)[0]
    test = np.empty_like(chances)
    np.put_along_axis(test, order, rarer(error), 0)
    tradeoff = Tradeoff(Comparison.of_tables(chances, tau * sigma / sigma.sum()))
    return WorstMarginal(test, sigma, tradeoff.slopes(epsilon))


def _of_state(kept: KeptState, job: Job) -> WorstMarginal:
    """Start from the support of rho and from rho_B, which are optimal for many symmetric states."""
    judge = _Judge(kept, job)
    epsilon, settings = job.claim.epsilon, job.settings
    if epsilon == 0:
        return judge.evidence
    judge.lower, _ = support_bounds(kept, epsilon)
    tradeoff = Tradeoff(against_marginal(kept, judge.evidence.sigma))
    for _ in islice(tradeoff.splits(epsilon, epsilon, ACCURACY), 1):
        if tradeoff.estimate(np.array(epsilon)) - judge.lower > settings.tol / 1000:  # The program will be needed.
            check_levels(kept.dim, settings)
    judge.offer_sigma(judge.evidence.sigma, tradeoff)
    if judge.gap <= settings.tol / 100 or settings.deadline.passed:
        return judge.evidence
    check_levels(kept.dim, settings)
    if not settings.backend.requested:
        tau = np.outer(kept.marginal_a, np.ones(kept.dim[1]))
        _Path(judge, Minimax(kept.factor, tau, epsilon), quiet=False).follow()
    if settings.backend.requested or (kept.size <= SDP_FALLBACK_SIZE and not judge.finished):
        with settings.backend.while_memory_lasts():
            for rarer, root in best_tests(kept, epsilon, 2**-judge.upper, settings.backend):
                judge.offer(rarer, root)
                judge.report()
                if judge.finished:
                    break
    return judge.evidence


def worst_marginal(job: Job) -> WorstMarginal:
    """Search for the evidence for the optimized I_H of one copy."""
    subject, epsilon = job.subject, job.claim.epsilon
    if epsilon == 1:
        return WorstMarginal(np.zeros(1), np.ones(1), np.zeros(0))
    if subject.is_table:
        return _of_table(subject.chances, epsilon)
    kept = subject.kept_for_tests(epsilon)
    with blas_threads_for(kept.size):
        return _of_state(kept, job)
