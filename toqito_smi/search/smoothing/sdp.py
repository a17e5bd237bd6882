"""Two searches by PICOS programs: one in lam, and Algorithm 1 of Popp, Sutter and Hiesmayr."""

import math

import numpy as np

from toqito_smi.backend.fixed_lambda import largest_margin, least_infidelity, least_lambda, whitening
from toqito_smi.backend.solvers import Backend
from toqito_smi.linalg import gram, retract
from toqito_smi.proof.allowances import LEAST_WEIGHT
from toqito_smi.search.newton.loop import Stall
from toqito_smi.search.smoothing.judge import Judge

DEFAULT_SOLVES = 60
"""Ordinary states need 2 to 5 solves. Bisection alone would need about 25, and may get only every other turn."""

CREEPING = 0.25
"""A rise of the lower bound by more than this share of the rise before is not quadratic, and bisection gets a turn."""

PROBES, PROGRESS = (0.5, 0.1, 0.8), 0.95
"""Where in the bracket to look, in turn, while solves leave more than this share of it. The search then ends."""

DEFAULT_ROUNDS = 60
"""States up to 3⊗3 need 3 to 10 rounds."""

STALL_LIMIT = 3
"""Stop after this many rounds in a row that do not narrow the bracket."""


def search_lambda(judge: Judge, backend: Backend, max_iters: int | None) -> None:
    """Solve just above the lower bound for as long as that raises it, and otherwise inside the bracket.

    A witness found at one lam misses the optimum only by the square of that lam's error, so the lower bound
    converges quadratically. The last solve then lies just above the optimum, where its state is in the ball.
    """
    rising = judge.kept_lower > 0
    failures = 0
    rise = 0.0
    for _ in range(max_iters or DEFAULT_SOLVES):
        lower, gap = judge.kept_lower, judge.kept_gap
        lam = 2 ** (lower + (judge.tol / 3 if rising else PROBES[failures] * gap))
        proposal = least_infidelity(judge.kept, judge.radius, lam, backend)
        if proposal is not None:
            judge.offer_solution(*proposal, lam)
            # A backend's multipliers are less accurate than its variables, so the state may need a solve of its own.
            if not judge.finished and judge.kept_lower < math.log2(lam) < judge.upper - judge.tol / 3:
                proposal = largest_margin(judge.kept, judge.radius, lam, proposal.smoothed, backend)
                if proposal is not None:
                    judge.offer_solution(*proposal, lam)
        if judge.kept_gap < PROGRESS * gap:
            failures = 0
        elif not rising:
            failures += 1
        earlier = rise
        rise = judge.kept_lower - math.log2(lam)
        creeping = 0 < CREEPING * earlier < rise < judge.kept_gap / 10
        rising = judge.kept_lower > lower + judge.tol / 10 and not creeping
        if judge.finished or failures == len(PROBES):
            return


def seesaw(judge: Judge, backend: Backend, max_iters: int | None) -> None:
    """Alternate between the least lam for the state and the state with the largest margin at that lam."""
    kept = judge.kept
    factor = kept.factor
    stall = Stall(STALL_LIMIT, 1 + 1e-6)
    for _ in range(max_iters or DEFAULT_ROUNDS):
        # Step 2 is the same for every invertible filter on B, and this one gives the state a flat marginal.
        flat = np.kron(np.eye(kept.dim[0]), whitening(kept, factor, LEAST_WEIGHT)) @ factor
        problem = least_lambda(np.diag(kept.marginal_a), gram(flat), kept.dim)
        lam = float(problem.value) if backend.solve(problem) else 2**judge.upper
        proposal = largest_margin(kept, judge.radius, lam, factor, backend)
        if proposal is None:
            return
        judge.offer_solution(*proposal, lam)
        if judge.finished:
            return
        if stall.after(judge.gap):  # A backend's multipliers may be too coarse, so the witness gets a solve of its own.
            if (proposal := least_infidelity(kept, judge.radius, lam, backend)) is not None:
                judge.offer_solution(*proposal, lam)
            return
        factor = retract(kept.factor, proposal.smoothed, judge.radius)
