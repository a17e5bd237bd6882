"""Filling X X† up to a state whose marginal on B is sigma, without raising lam.

Everything here is whitened by tau ⊗ sigma: X becomes C, the bound lam I, and the missing marginal q <= I.
"""

import numpy as np

from toqito_smi.linalg import dagger, gram, hermitian_part, inner, inverse_cholesky, positive_factor, svd
from toqito_smi.search.newton.loop import Stall
from toqito_smi.search.smoothing.relaxation.iterate import b_product, column_product, on_b, on_columns

MAX_ROUNDS, PATIENCE = 400, 10
"""The scaling converges linearly. It ends early once this many rounds have brought no gain."""

LEAST_MISSING = 1e-3
"""Weights of q below this share of the accuracy stay unfilled. On heavy levels, noise would use up a small ball."""

FLOOR = 1e-20
"""The scaling divides by q, so it gives the unfilled directions this weight while it runs."""


def _below_slack(root: np.ndarray, pulled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return U and d such that k (I - U diag(1 - d²) U†) k† = (K⁻¹ + P P†)⁻¹, for K = k k† on B and P = `pulled`."""
    u, singular, _ = svd(on_b(dagger(root), pulled).reshape(-1, pulled.shape[2]), full_matrices=False)
    return u.reshape(*pulled.shape[:2], -1), 1 / np.sqrt(1 + singular**2)


def filling(c: np.ndarray, tau: np.ndarray, q: np.ndarray, lam: float, accuracy: float) -> np.ndarray:
    """Return a factor of a matrix below lam I - C C† whose marginal, weighted by tau, is as near q as can be found.

    The candidates are the parallel sums of that slack with I ⊗ J. Rescaling J towards the marginal, as in
    Sinkhorn's algorithm, finds one that fits if there is any.
    """
    dim_b, dim_a, rank = c.shape
    size, eye = dim_b * dim_a, np.eye(dim_b)
    weights, axes = np.linalg.eigh(q)
    filled = weights > LEAST_MISSING * accuracy
    start = axes * np.sqrt(np.where(filled, weights, FLOOR) / tau.sum())
    if weights[-1] <= accuracy * lam:
        return np.kron(start * filled, np.eye(dim_a))
    if dim_b == 1:
        slack = lam * np.eye(size) - gram(c[0])
        return positive_factor(slack) * np.sqrt(q.real.item() / inner(tau, slack.diagonal()))
    pulled = on_columns(c, dagger(inverse_cholesky(lam * (lam * np.eye(rank) - column_product(c, c)))))
    root, best, stall = start, start, Stall(PATIENCE, 1.05)
    for _ in range(MAX_ROUNDS):
        u, damping = _below_slack(root, pulled)
        removed = b_product(u * (tau[:, None] * (1 - damping**2)), u)
        marginal = hermitian_part(root @ (tau.sum() * eye - removed) @ dagger(root))
        miss = float(np.linalg.norm(marginal - q))
        best = root if miss < stall.best else best
        if stall.after(miss) or miss <= accuracy:
            break
        relative = np.linalg.solve(start, root)
        values, vectors = np.linalg.eigh(relative @ (eye - removed / tau.sum()) @ dagger(relative))
        scaling = (vectors / np.sqrt(values.clip(1e-16))) @ dagger(vectors)
        left, singular, _ = svd(start @ scaling @ relative)
        root = left * singular.clip(max=np.sqrt(lam))
    best = gram(axes[:, filled]) @ best
    u, damping = _below_slack(best, pulled)
    flat = u.reshape(size, -1)
    return on_b(best, (np.eye(size) - (flat * (1 - damping)) @ dagger(flat)).reshape(dim_b, -1)).reshape(size, size)
