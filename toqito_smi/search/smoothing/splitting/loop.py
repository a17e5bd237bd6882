"""Running the splitting, and offering its points to the judge."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from toqito_smi.linalg import strict_arithmetic
from toqito_smi.search.smoothing.judge import Judge
from toqito_smi.search.smoothing.splitting.anderson import Anderson
from toqito_smi.search.smoothing.splitting.step import Splitting, Step
from toqito_smi.search.stall import Stall

DEFAULT_ITERATIONS = 150
"""Flat marginals need about 15 steps and steeper ones 50. This many cost as much as an interior-point run."""

PATIENCE, LEAST_GAIN = 15, 2
"""Give up once this many steps have not lowered the residual by this factor."""

FIRST_REPORT, QUIET_SIZE = 1e-2, 16
"""A state above this size is judged once on the way, at this residual, so that a long run shows its progress."""

WITHIN_REACH, RETRY_RATIO = 0.5, 10
"""The bracket tends to close at a residual of this share of `tol`. If not, the next try is this much lower."""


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

    reach, unseen = WITHIN_REACH * judge.tol, None
    due = max(reach, FIRST_REPORT * (judge.kept.size > QUIET_SIZE))
    stall = Stall(PATIENCE, LEAST_GAIN)
    for step, size in islice(_steps(splitting, judge), max_iters or DEFAULT_ITERATIONS):
        unseen = step if size < stall.best else unseen
        if size <= due:
            before, unseen, due = judge.gap, None, min(reach, size / RETRY_RATIO)
            show(step)
            if judge.finished or (size <= reach and judge.gap > before / 2):
                return
        if stall.after(size):
            break
    if unseen is not None:
        show(unseen)
