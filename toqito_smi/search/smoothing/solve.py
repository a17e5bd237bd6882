"""I_max and D_max of one copy: choosing the methods, and running them on as many levels as the bracket needs.

D_max is I_max with a trivial B and sigma as the fixed side. The proof pays for the levels that are dropped, so a poor
choice of them can only widen the bracket.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from toqito_smi.backend.expressions import check_program_size
from toqito_smi.backend.smoothing_programs import check_unknowns, least_multiple
from toqito_smi.linalg import inner, squared_norm
from toqito_smi.proof.allowances import LEAST_WEIGHT
from toqito_smi.proof.problems import About
from toqito_smi.proof.smoothing.evidence import Smoothing
from toqito_smi.search.jobs import Job, Row
from toqito_smi.search.settings import PICOS_METHODS, SDP_FALLBACK_SIZE, Settings
from toqito_smi.search.smoothing.complement import ComplementPath, OnComplement
from toqito_smi.search.smoothing.free import free_bounds_may_close, knapsack, offer_closed_form, offer_free_bounds
from toqito_smi.search.smoothing.interior import by_blocks
from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.plan import NEWTON_FIRST_ENTRIES, run_interior_point
from toqito_smi.search.smoothing.interior.point import Point, WarmStart, continued
from toqito_smi.search.smoothing.judge import Judge
from toqito_smi.search.smoothing.relaxation.descent import MAX_UNKNOWNS, Relaxation, offer_completed, unknowns_on_b
from toqito_smi.search.smoothing.repairs import filling
from toqito_smi.search.smoothing.sdp import search_lambda, seesaw
from toqito_smi.search.smoothing.splitting import run_splitting
from toqito_smi.states.amplitudes import MAX_KEPT_SIZE, Schmidt, TooLarge, check_kept_size, levels_needed
from toqito_smi.threads import blas_threads_for

SHARES = (2e-2, 2e-5, 2e-10, 0.0)
"""The weights to drop from each side, relative to tol epsilon², for as long as the bracket needs more levels."""

MOST_TOL = 1e-2
"""A wider tolerance drops no more."""

MAX_ITERATIVE_SIZE = 2048
"""The most kept dimensions for the iterations, which hold dozens of matrices of that size."""

CHEAP_ON_B, CHEAP_PER_LEVEL = 600, 12
"""A block on B of this many unknowns, or so many for each dimension, costs less than a general step."""

MAX_COMPLEMENT_WORK = 5e10
"""The most multiplications for a step on the complement, which take a few seconds."""

ROUNDING_GAP = 1e-4
"""A relaxation that leaves a bracket this narrow, in bits, is more likely stuck than loose."""

FLAT_RATIO = 1e3
"""The splitting takes some 50 steps at this spread of the weights of rho_A ⊗ rho_B, and stalls at 100 times more."""

LOW_RANK = 2
"""Up to this rank the optimum usually has a part that the splitting lacks, and a step of the relaxation is as cheap."""

SMALL_SIZE, BLOCK_ADVANTAGE = 64, 16
"""The splitting ignores blocks. Above this size it is skipped if the factor has this many times their entries."""

Methods = Callable[[Judge], list[str]]
"""Narrows the bracket on the kept levels, and returns the names of the methods that ran."""


def level_counts(judge: Judge) -> Iterator[tuple[int, int]]:
    """Yield ever more levels of A and B, for as long as the judge needs them.

    A dropped weight w moves epsilon² by w, and a dropped weight d of tau costs the witness log2(1 + lam d). The
    state's purification bounds lam.
    """
    centre = judge.centre
    previous = None
    support = int(np.count_nonzero(centre.tau >= LEAST_WEIGHT))
    if centre.tau is centre.weights_a:
        _, _, of_purification = knapsack(centre.tau, judge.epsilon**2)
        lam = max(of_purification, 1)
    else:
        lam = float((centre.weights_a[:support] / centre.tau[:support]).sum())
    for share in SHARES:
        loss = share * min(judge.tol, MOST_TOL)
        levels_a, levels_b = (levels_needed(w, loss * judge.epsilon**2) for w in (centre.weights_a, centre.weights_b))
        if judge.pinned:
            levels_a = max(levels_a, levels_needed(centre.tau, loss / lam))
        levels_a = min(levels_a, support)
        if (levels_a, levels_b) != previous:
            yield (previous := (levels_a, levels_b))
            if not judge.needs_more_levels or judge.deadline.passed:
                return


def on_enough_levels(judge: Judge, methods: Methods) -> str:
    """Run the methods on the leading levels, and again on more if those that were dropped keep the bracket open."""
    ran: list[str] = []
    for attempt, dim in enumerate(level_counts(judge)):
        try:
            check_kept_size(dim[0] * dim[1], MAX_KEPT_SIZE)
            judge.focus(dim)
            with blas_threads_for(judge.kept.size):
                ran += methods(judge)
        except TooLarge:
            if not attempt:
                raise
            break
    return "+".join(dict.fromkeys(ran)) or "free"


class Attempt:
    """The methods on one choice of levels. `ran` names those so far, and `near` is a point that one has handed over."""

    def __init__(self, judge: Judge, settings: Settings, warm_start: WarmStart) -> None:
        """Start with no method."""
        self.judge, self.kept = judge, judge.kept
        self._settings, self._warm_start = settings, warm_start
        self.ran: list[str] = []
        self.near: Point | None = None

    @cached_property
    def _blocks(self) -> Blocks:
        return self._warm_start.blocks_of(self.judge)

    @cached_property
    def _complement(self) -> OnComplement:
        return OnComplement(self.kept)

    def suits_splitting(self) -> bool:
        """Tell whether the marginals are flat enough, and blocks would not make the general iteration far cheaper."""
        kept = self.kept
        if kept.product.max() > FLAT_RATIO * kept.product.min() or kept.rank <= LOW_RANK < kept.size // LOW_RANK:
            return False
        return kept.size <= SMALL_SIZE or BLOCK_ADVANTAGE * self._blocks.entries >= kept.size * kept.rank

    def splitting(self) -> None:
        """Run the first-order iteration."""
        run_splitting(self.judge, self._settings.max_iters)
        self.ran.append("splitting")

    def suits_relaxation(self) -> bool:
        """Tell whether a step of the relaxation, which factorizes a block on B, costs less than the other ones."""
        blocks = self._blocks
        on_b = unknowns_on_b(self.kept, pinned=True)
        if on_b <= CHEAP_ON_B:  # Only a few entries are quicker, unless they are blurred and so need repairs.
            return blocks.entries > max(NEWTON_FIRST_ENTRIES, on_b) or blocks.is_blurred
        small_blocks = blocks.entries <= on_b or by_blocks.suits(blocks)
        is_affordable = on_b <= min(CHEAP_PER_LEVEL * self.kept.size, MAX_UNKNOWNS)
        return is_affordable and not small_blocks and on_b**3 / 3 < self._complement.work

    def relaxation(self) -> None:
        """Follow the relaxation's path, and hand over from its middle if the bracket stays open."""
        if (unknowns := unknowns_on_b(self.kept, pinned=True)) > MAX_UNKNOWNS:
            raise TooLarge(
                f"`method` = 'relaxation' has a limit of {MAX_UNKNOWNS} unknowns on B, and this state has {unknowns}. "
                "Pass method='auto'."
            )
        path = Relaxation(self.judge, partial(offer_completed, self.judge), hasty=self._settings.is_automatic)
        path.follow(self._settings.max_iters)
        if self._settings.is_automatic and path.inside is not None and not self.judge.finished:
            self.near = continued(self._blocks, *path.inside)
        self.ran.append("relaxation")

    def suits_complement(self) -> bool:
        """Tell whether a step on the complement costs less than a general one, which is cheap only for small blocks.

        It solves the relaxation too, so it follows that only where rounding, and not looseness, has stopped it.
        """
        if "relaxation" in self.ran and self.judge.kept_gap >= ROUNDING_GAP:
            return False
        general = by_blocks.work(self._blocks) if by_blocks.suits(self._blocks) else self._blocks.entries**3
        return self._complement.work <= min(general, MAX_COMPLEMENT_WORK)

    def complement(self) -> None:
        """Solve the relaxation as a test on A and the purifier."""
        if (work := self._complement.work) > MAX_COMPLEMENT_WORK:
            raise TooLarge(
                f"`method` = 'complement' has a limit of {MAX_COMPLEMENT_WORK:g} multiplications a step, and the rank "
                f"{self.kept.rank} of this state needs {work:.1g}. Pass method='auto'."
            )
        ComplementPath(self.judge, self._complement, hasty=self._settings.is_automatic).follow(self._settings.max_iters)
        self.ran.append("complement")

    def general(self) -> None:
        """Follow the path of the whole problem."""
        settings = self._settings
        self.ran += run_interior_point(self.judge, settings.method, settings.max_iters, self._warm_start, self.near)

    def suits_sdp(self) -> bool:
        """Tell whether PICOS is quick enough to be tried unasked."""
        return self.kept.size <= SDP_FALLBACK_SIZE and self._settings.max_iters is None

    def sdp(self) -> None:
        """Search in lam with PICOS."""
        with self._settings.backend.while_memory_lasts():
            search_lambda(self.judge, self._settings.backend, self._settings.max_iters)
        self.ran.append("sdp")

    def seesaw(self) -> None:
        """Run the published algorithm."""
        with self._settings.backend.while_memory_lasts():
            seesaw(self.judge, self._settings.backend, self._settings.max_iters)
        self.ran.append("seesaw")


ROUTES = (
    Row(Attempt.suits_splitting, Attempt.splitting),
    Row(Attempt.suits_relaxation, Attempt.relaxation),
    Row(Attempt.suits_complement, Attempt.complement),
    Row(lambda _: True, Attempt.general),
    Row(Attempt.suits_sdp, Attempt.sdp),
)
"""From the cheapest method to the most general, as in `docs/methods.md`."""

NAMED = {
    "splitting": Attempt.splitting,
    "relaxation": Attempt.relaxation,
    "complement": Attempt.complement,
    "newton": Attempt.general,
    "krylov": Attempt.general,
    "gradient": Attempt.general,
    "sdp": Attempt.sdp,
    "seesaw": Attempt.seesaw,
}


def _automatic(attempt: Attempt) -> None:
    for row in ROUTES:
        if not attempt.judge.finished and row.applies(attempt):
            row.search(attempt)


def _run_methods(judge: Judge, settings: Settings, warm_start: WarmStart) -> list[str]:
    if settings.method in PICOS_METHODS:
        check_program_size(judge.kept.size, f"`method` = {settings.method!r}", "Pass method='auto' and no `solver`.")
    if judge.kept.size <= MAX_ITERATIVE_SIZE or free_bounds_may_close(judge):
        offer_free_bounds(judge)
    if judge.closed or judge.needs_more_levels or judge.epsilon == 0 or (judge.finished and judge.history):
        return []
    check_kept_size(judge.kept.size, MAX_ITERATIVE_SIZE)
    attempt = Attempt(judge, settings, warm_start)
    NAMED.get(settings.method, _automatic)(attempt)
    return attempt.ran


def narrow(judge: Judge, settings: Settings, warm_start: WarmStart | None = None) -> str:
    """Narrow the judge's bracket as far as the settings allow, and return the names of the methods that ran.

    A pure state gets its closed form, unless the user has named a method to try on it.
    """
    if isinstance(judge.centre.form, Schmidt) and (settings.method == "auto" or judge.epsilon == 0):
        offer_closed_form(judge)
        return "free"
    return on_enough_levels(judge, partial(_run_methods, settings=settings, warm_start=warm_start or WarmStart()))


def _offer_filled(judge: Judge, x: np.ndarray) -> None:
    """Offer a subnormalized state below lam tau, with lam >= 1, filled up to a normalized one."""
    tau = judge.kept.marginal_a
    missing = 1 - inner(x, x)
    if missing > 0 and np.isfinite(x).all():
        root = np.sqrt(tau)[:, None]
        lam = max(squared_norm(x / root), 1 / tau.sum()) * (1 + judge.tol / 100)
        x = np.hstack([x, root * filling((x / root)[None], tau, np.array([[missing]]), lam, 0.0)])
    judge.offer_state(x)


def _by_picos(judge: Judge, settings: Settings) -> list[str]:
    offer_free_bounds(judge)
    # The solver's accuracy is relative to the unit of lam, so a solve that lands far from that unit is repeated.
    unit = math.inf
    while not judge.finished and 2**judge.upper < unit / 10:
        check_unknowns(judge.kept)
        unit = 2**judge.upper
        for x, witness in least_multiple(judge.kept, judge.radius, unit, settings.backend):
            judge.offer_unscaled_witness(witness)
            _offer_filled(judge, x)
            judge.report()
            if judge.finished or 2**judge.upper < unit / 10:
                break
    return ["sdp"]


def with_own_marginal(job: Job) -> Smoothing:
    """Search for the evidence for I_max or D_max of one copy."""
    judge = Judge.of(job)
    claim, settings = job.claim, job.settings
    is_divergence = claim.problem.about is About.PAIR
    is_infinite = judge.centre.outside > claim.error * (1 + judge.centre.spread)
    if is_infinite or (is_divergence and claim.epsilon == 1):  # The proof needs no arrays.
        return judge.evidence
    if is_divergence and settings.backend.requested:
        with settings.backend.while_memory_lasts():
            on_enough_levels(judge, partial(_by_picos, settings=settings))
    else:
        settings.log.method = narrow(judge, settings)
    settings.log.history = judge.history
    return judge.evidence
