"""Bounds that need no solver: exact for pure states, at epsilon = 0 and at the value 0, and tight in a tiny ball."""

import math

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON, dagger, gram, inner, svd
from toqito_smi.proof.allowances import factor_error
from toqito_smi.search.smoothing.judge import Judge
from toqito_smi.states.amplitudes import KeptState

LEAST_WITNESS_SCALE = 1e-12
"""The witness shrinks with epsilon but must not vanish at 0. This size costs about 1e-12 bits."""

TINY_BALL = 10
"""The state itself can be within `tol` of the optimum only up to a radius of this many times `tol`."""

MAX_PRODUCT_STEPS = 2000
"""The search for the nearest product state converges linearly, and normally ends within a few dozen steps."""

SHORT = 0.9
"""A factor this long or longer stays as it is, since rescaling it would cost the digits of a tiny ball."""


def _top_eigenpair(kept: KeptState) -> tuple[float, np.ndarray]:
    """Return the largest generalized eigenvalue of (rho, rho_A ⊗ rho_B) and its eigenvector, as a unit column."""
    whitened = kept.factor / np.sqrt(kept.product)[:, None]
    values, vectors = np.linalg.eigh(dagger(whitened) @ whitened)
    vector = kept.factor @ vectors[:, -1:] / kept.product[:, None]
    return values[-1], vector / np.linalg.norm(vector)


def _offer_top_eigenvector(judge: Judge) -> None:
    """Offer the top eigenvector at the scale that is best to first order in epsilon, keeping I + K positive."""
    kept = judge.kept
    lam, vector = _top_eigenpair(kept)
    rows = vector.reshape(kept.dim)
    cost = lam * (rows.T * kept.marginal_a) @ rows.conj()
    pulled = (cost @ kept.factor.reshape(*kept.dim, -1)).reshape(kept.factor.shape)
    spread = np.linalg.norm(vector @ (dagger(vector) @ kept.factor) - pulled)
    size = max(judge.radius, LEAST_WITNESS_SCALE)
    scale = size / max(float(spread), 1.1 * size * np.linalg.eigvalsh(cost)[-1], math.sqrt(size) * 1e-3)
    judge.offer_witness(math.sqrt(scale) * vector)


def _offer_product_state(judge: Judge) -> None:
    """Offer rho_A ⊗ sigma_B if some sigma_B puts it in the ball.

    Alternating between sigma_B = G G† and Uhlmann's isometry raises the fidelity at every step. The search ends
    when the steps left, at their present rate, could not reach the ball.
    """
    kept = judge.kept
    root_a = np.sqrt(kept.marginal_a)[:, None, None]
    parts = root_a * kept.factor.reshape(*kept.dim, -1)
    g = np.diag(np.sqrt(kept.marginal_b))
    distance, progress = math.inf, math.inf
    for _ in range(MAX_PRODUCT_STEPS):
        u, _, vh = svd((dagger(g) @ parts).reshape(kept.factor.shape), full_matrices=False)
        isometry = u @ vh
        slices = isometry.reshape(parts.shape)
        g = (parts @ dagger(slices)).sum(axis=0)
        g /= np.linalg.norm(g)
        aligned = (root_a * (g @ slices)).reshape(kept.factor.shape)
        overlap = inner(aligned, kept.factor)
        previous = distance
        distance = float(np.linalg.norm(kept.factor - overlap * aligned))
        if distance <= judge.radius:
            product = np.kron(np.diag(root_a.ravel()), g)
            judge.offer_state(np.hstack([aligned, product @ (np.eye(kept.size) - gram(isometry))]))
            return
        earlier = progress
        progress = previous - distance
        if math.isfinite(earlier) and progress < earlier:
            if distance - judge.radius > 10 * progress / (1 - progress / earlier):
                return
        if progress <= 0 or judge.deadline.passed:
            return


def free_bounds_may_close(judge: Judge) -> bool:
    """Return whether the ball is tiny or might hold a product state, at the cost of one pass over the factor.

    If rho_A ⊗ sigma_B is within epsilon of rho, then rho_A ⊗ rho_B is within 2 epsilon. The sum of the norms of
    the columns of sqrt(rho_A ⊗ rho_B) L bounds their root fidelity from above.
    """
    kept = judge.kept
    overlap = np.sqrt(kept.product @ abs(kept.factor) ** 2).sum()
    return bool(judge.epsilon <= TINY_BALL * judge.tol or 1 - overlap**2 <= 4 * judge.epsilon**2)


def offer_free_bounds(judge: Judge) -> None:
    """Offer rho itself, its top generalized eigenvector, and the nearest product state."""
    judge.offer_state(judge.kept.factor)
    if judge.upper == math.inf:
        judge.offer_admixtures(judge.kept.factor)
    if judge.upper > 0 and not judge.out_of_time:
        _offer_top_eigenvector(judge)
    if judge.upper > 0 and judge.lower == 0 and not judge.out_of_time:
        _offer_product_state(judge)
    judge.report()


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
