"""A search in lam, with one or two PICOS programs at each step."""

import math

from toqito_smi.backend.fixed_lambda import largest_margin, least_infidelity
from toqito_smi.backend.solvers import Backend
from toqito_smi.search.smoothing.judge import Judge

DEFAULT_SOLVES = 60
"""Ordinary states need 2 to 5 solves. Bisection alone would need about 25, and may get only every other turn."""

CREEPING = 0.25
"""A rise of the lower bound by more than this share of the rise before is not quadratic, and bisection gets a turn."""

PROBES = (0.5, 0.1, 0.8)
"""Where in the bracket to look, in turn, while solves bring no progress. The search ends after the last."""


def search_lambda(judge: Judge, backend: Backend, max_iters: int | None) -> None:
    """Solve just above the lower bound for as long as that raises it, and otherwise inside the bracket.

    A witness found at one lam misses the optimum only by the square of that lam's error, so the lower bound
    converges quadratically. The last solve then lies just above the optimum, where its state is in the ball.
    """
    rising, failures, rise = judge.kept_lower > 0, 0, 0.0
    for _ in range(max_iters or DEFAULT_SOLVES):
        lower, gap = judge.kept_lower, judge.kept_gap
        lam = 2 ** (lower + (judge.tol / 3 if rising else PROBES[failures] * gap))
        proposal = least_infidelity(judge.kept, judge.radius, lam, backend)
        if proposal is not None:
            judge.offer_solution(*proposal, lam)
            # A backend's multipliers are less accurate than its variables, so the state may need a solve of its own.
            if not judge.finished and judge.kept_lower < math.log2(lam) < judge.upper - judge.tol / 3:
                proposal = largest_margin(judge.kept, judge.radius, lam, proposal[0], backend)
                if proposal is not None:
                    judge.offer_solution(*proposal, lam)
        failures = 0 if judge.kept_gap < 0.95 * gap else failures + (not rising)
        earlier, rise = rise, judge.kept_lower - math.log2(lam)
        creeping = 0 < CREEPING * earlier < rise < judge.kept_gap / 10
        rising = judge.kept_lower > lower + judge.tol / 10 and not creeping
        if judge.finished or failures == len(PROBES):
            return
