"""Pure states in closed form: a fractional knapsack over the Schmidt weights (`docs/proofs/smoothing.md`)."""

import math

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON
from toqito_smi.proof.allowances import factor_error
from toqito_smi.search.smoothing.judge import Judge

SHORT = 0.9
"""A factor this long or longer stays as it is, since rescaling it would cost the digits of a tiny ball."""


def knapsack(weights: np.ndarray, infidelity: float) -> tuple[int, float, float]:
    """Drop this much weight from the light end. Return the last level left, the share left of it, and lam."""
    tails = np.cumsum(weights[::-1])[::-1]
    last = max(int(np.count_nonzero(tails > infidelity)) - 1, 0)
    beyond = tails[last + 1] if last + 1 < len(tails) else 0.0
    share = min(max(1 - (infidelity - beyond) / weights[last], MACHINE_EPSILON if last else weights[0]), 1.0)
    return last, share, float((1 / weights[:last]).sum() + share / weights[last])


def offer_closed_form(judge: Judge) -> None:
    """Offer the optimal state and the optimal witness of a pure state."""
    amplitudes, weights, epsilon = judge.centre.amplitudes, judge.centre.tau, judge.epsilon
    margin = 8 * (factor_error(amplitudes) + judge.centre.spread)
    last, share, _ = knapsack(weights, epsilon**2 * (1 - margin))
    if share > weights[0] or last:
        share = min(share * (1 + 4 * MACHINE_EPSILON), 1.0)
    smoothed = np.zeros((2, len(weights)))
    smoothed[0, : last + 1] = amplitudes[: last + 1]
    smoothed[0, last] *= share
    others = np.where(np.arange(len(weights)) == last, 0, weights)
    if others.any():
        # On the first level, this form keeps the digits of a product state whose first weight is nearly 1.
        rest = others.sum() if last == 0 and share == weights[0] else 1 - share
        smoothed[1] = np.sqrt(rest * share * weights[last] * others / others.sum())
    # The proof's allowance is relative to the distance between the factors, so a short one is scaled up to the state.
    judge.take_state(smoothed / norm if (norm := np.linalg.norm(smoothed)) < SHORT else smoothed)

    last, _, lam = knapsack(weights, epsilon**2)
    ratios = weights / weights[last]
    judge.take_witness(np.minimum(ratios, 1 / ratios) / (math.sqrt(lam) * amplitudes))
    judge.report()
