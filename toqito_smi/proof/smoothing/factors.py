"""What the factors of a smoothed state and of a witness prove. The mathematics is in `docs/certificate.md`.

Factors have the axes (A, B, column) and cover the leading levels of the centre. `slack` is the relative rounding
error granted to a product or a factorization; it is always spent against the bound.
"""

import math

import numpy as np
from scipy.optimize import brentq

from toqito_smi.linalg import (
    MACHINE_EPSILON,
    add_to_diagonal,
    compressed,
    dagger,
    gram,
    hermitian_part,
    inner,
    inverse_cholesky,
    rounding,
    row_weights,
    squared_norm,
    trace_out_a,
)
from toqito_smi.proof.smoothing.centre import Centre


def relative_to_product(tau: np.ndarray, factor: np.ndarray, rows: np.ndarray, slack: float) -> float:
    """Bound from above the least lam with factor factor† <= lam tau ⊗ rows rows†.

    Any invertible matrix on B serves to whiten both sides, so only the products with it need an allowance.
    """
    factor = factor.swapaxes(0, 1) / np.sqrt(tau[: len(factor), None])
    used = rows.any(axis=1)
    if factor[~used].any() or not 0 < np.count_nonzero(used) <= rows.shape[1]:
        return math.inf
    scale = np.linalg.norm(rows[used], axis=1, keepdims=True)
    rows, columns = rows[used] / scale, factor[used].reshape(len(scale), -1) / scale
    try:
        whiten = np.linalg.inv(compressed(rows))
    except np.linalg.LinAlgError:
        return math.inf
    gamma = slack * rounding(len(rows)) / rounding(factor.shape[0] * factor.shape[1])  # These sums run over B alone.
    errors = [gamma * np.linalg.norm(abs(whiten) @ np.linalg.norm(part, axis=1)) for part in (rows, columns)]
    least = np.linalg.svd(whiten @ rows, compute_uv=False)[-1] - errors[0]
    if not least > 0:
        return math.inf
    most = math.sqrt(squared_norm((whiten @ columns).reshape(-1, factor.shape[2]))) + errors[1]
    return float((most / least) ** 2 * (1 + slack))


def attained_lambda(centre: Centre, smoothed: np.ndarray, slack: float) -> float:
    """Bound from above the least lam with T <= lam rho_A ⊗ T_B, for the state T with this factor."""
    rows = smoothed.swapaxes(0, 1).reshape(smoothed.shape[1], -1)
    return relative_to_product(centre.tau, smoothed, rows, slack) / (1 - centre.spread)


class Exclusion:
    """The values of lam that a witness W excludes on its own levels.

    With M = I ⊗ Tr_A[(tau ⊗ I) W] and Z = I + W - lam M > 0, every state that is feasible at lam has an infidelity
    of at least Tr[rho (I - Z⁻¹)]. Diagonalizing M relative to I + W, with eigenvalues c and weights p of rho, writes
    that as gain - lam Σ p c - Σ p (lam c)² / (1 - lam c), in which nothing is subtracted from 1. The sum Σ p c is
    taken from M itself, because the small c have no digits of their own.
    """

    def __init__(self, centre: Centre, witness: np.ndarray, slack: float, *, any_marginal: bool = False) -> None:
        """Diagonalize. With `any_marginal`, M is its own norm times I on all levels: the min-entropy's witness."""
        dim, block = witness.shape[:2], centre.block(witness.shape)
        self._slack, self._gain = slack, 0.0
        matrix = gram(witness.reshape(len(block), -1))
        if not np.isfinite(matrix).all():
            return
        least, most = add_to_diagonal(matrix, -slack), add_to_diagonal(matrix, slack)
        tau = np.repeat(centre.tau[: dim[0]], dim[1]) * (1 + centre.spread)
        cost = hermitian_part(trace_out_a(tau[:, None] * most, (dim[0], dim[1])))
        if any_marginal:
            cost = np.linalg.eigvalsh(cost)[-1] * (1 + slack) * np.eye(dim[1])
        try:
            whiten = inverse_cholesky(np.eye(len(block)) + least)
        except np.linalg.LinAlgError:
            return
        costs, vectors = np.linalg.eigh((whiten.reshape(-1, dim[1]) @ cost).reshape(whiten.shape) @ dagger(whiten))
        whitened = whiten @ block
        solved = dagger(whiten) @ whitened
        # Rounding mixes the eigenvectors, so each of rho's amplitudes on them may be off by the same amount.
        blur = slack / math.sqrt(len(block)) / 4 * np.linalg.norm(whitened)
        self._weights = (np.sqrt(row_weights(dagger(vectors) @ whitened)) + blur) ** 2
        self._costs = costs.clip(0) + slack * costs[-1]
        self._mean_cost = inner(solved, cost @ solved.reshape(*dim, -1)) * (1 + slack)
        if any_marginal:
            self._costs, self._weights = np.r_[self._costs, cost[0, 0]], np.r_[self._weights, centre.dropped(dim)]
            self._mean_cost += self._costs[-1] * self._weights[-1]
        if costs[-1] > 0:
            self._gain = inner(solved, least @ block) * (1 - slack)

    def largest(self, infidelity: float) -> float:
        """Return the largest lam at which every feasible state has more than this infidelity, or 0."""
        room = self._gain - infidelity * (1 + self._slack)
        if not room > 0:
            return 0.0
        top = self._costs.max()
        costs = self._costs / top

        def surplus(share: float) -> float:
            return room - share / top * self._mean_cost - self._weights @ ((share * costs) ** 2 / (1 - share * costs))

        share = 1 - self._slack
        if surplus(share) <= 0:
            share = brentq(surplus, 0, share, xtol=1e-300, rtol=4 * MACHINE_EPSILON, maxiter=2000)
        return float(share / top * (1 - self._slack))


def on_all_levels(centre: Centre, levels_a: int, lam: float) -> float:
    """Return what a witness that excludes lam on the leading levels of A excludes once it is extended to all."""
    return lam / (1 + lam * float(centre.tau[levels_a:].sum()) * (1 + 2 * centre.spread))
