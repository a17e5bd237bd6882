"""Choosing how many levels to keep. The proof pays for the others, so a poor choice can only widen the bracket."""

from collections.abc import Iterator

import numpy as np

from toqito_smi.proof.allowances import LEAST_WEIGHT
from toqito_smi.search.smoothing.judge import Judge
from toqito_smi.search.smoothing.knapsack import knapsack
from toqito_smi.states.truncation import levels_needed

SHARES = (2e-2, 2e-5, 2e-10, 0.0)
"""The weights to drop from each side, relative to tol epsilon², for as long as the bracket needs more levels."""

MOST_TOL = 1e-2
"""A wider tolerance drops no more."""


def level_counts(judge: Judge) -> Iterator[tuple[int, int]]:
    """Yield ever more levels of A and B, for as long as the judge needs them.

    A dropped weight w moves epsilon² by w, and a dropped weight d of tau costs the witness log2(1 + lam d). The
    state's purification bounds lam.
    """
    centre, previous = judge.centre, None
    support = int(np.count_nonzero(centre.tau >= LEAST_WEIGHT))
    if centre.tau is centre.weights_a:
        lam = max(knapsack(centre.tau, judge.epsilon**2)[2], 1)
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
