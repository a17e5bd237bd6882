"""Repairing a proposed state: cutting it down to a given lam, filling up its marginal, and moving it into the ball.

An iteration measures its errors by what they cost. On levels of almost no weight it may exceed its own lam widely,
and the proof, which takes the worst direction, would see only that. Removing the excess there is nearly free.
"""

import numpy as np

from toqito_smi.linalg import (
    compressed,
    dagger,
    gram,
    hermitian_part,
    inner,
    inverse_cholesky,
    pad_columns,
    positive_factor,
    row_weights,
    svd,
)
from toqito_smi.search.newton.loop import Stall
from toqito_smi.search.smoothing.relaxation.iterate import b_product, column_product, on_b, on_columns

MAX_ROUNDS = 16
"""Each round shrinks the excess by about the weight of the levels of A that carry it. Warm spin chains need 16."""

LEAST_SHARE, OVERSHOOT = 0.25, 1.1
"""A gentle move acts on this share of the distance, and goes this much further than its first order asks."""

MAX_SCALINGS, PATIENCE, LEAST_GAIN = 400, 10, 1.05
"""The scaling converges linearly. It ends early once so many rounds have not lowered its miss by this factor."""

LEAST_MISSING = 1e-3
"""Weights of q below this share of the accuracy stay unfilled. On heavy levels, noise would use up a small ball."""

FLOOR = 1e-20
"""The scaling divides by q, so it gives the unfilled directions this weight while it runs."""


def within(whitened: np.ndarray, lam: float) -> np.ndarray:
    """Return the nearest C with C C† <= lam I. The directions that obey this already keep their digits."""
    wide = len(whitened) < whitened.shape[1]
    tall = dagger(whitened) if wide else whitened
    values, vectors = np.linalg.eigh(dagger(tall) @ tall)
    over = vectors[:, values > lam]
    tall = tall - (tall @ over * (1 - np.sqrt(lam / values[values > lam]))) @ dagger(over)
    return dagger(tall) if wide else tall


def clipped(factor: np.ndarray, tau: np.ndarray, lam: float, accuracy: float) -> np.ndarray:
    """Remove a state's excess over lam tau ⊗ T_B, and put it back as a product state, so that T_B stays as it is."""
    size, dim_a = len(factor), len(tau)
    scale = np.sqrt(tau)[:, None, None]
    tensor = factor.reshape(dim_a, size // dim_a, -1)
    root = compressed(np.hstack(list(tensor)))
    norms = np.linalg.norm(root, axis=1, keepdims=True)
    whitened = np.linalg.solve(root / norms, tensor / norms) / scale
    for _ in range(MAX_ROUNDS):
        whitened = within(whitened.reshape(size, -1), lam).reshape(whitened.shape)
        rows = np.hstack(list(scale * whitened))
        missing = np.eye(len(root)) - rows @ dagger(rows)
        if np.linalg.norm(missing) <= accuracy:
            break
        refill = np.kron(np.eye(dim_a), positive_factor(missing / tau.sum())).reshape(*tensor.shape[:2], -1)
        whitened = np.concatenate([whitened, refill], axis=2)
        if np.linalg.norm(missing) <= accuracy * lam:
            break
    result = (scale * (root @ whitened)).reshape(size, -1)
    if result.shape[1] <= factor.shape[1] + size:
        return result
    rest = compressed(result[:, factor.shape[1] :])
    return np.hstack([result[:, : factor.shape[1]], rest])


FLOORS = np.geomspace(1e-30, 1, 31)[:, None]
"""The weights of tau ⊗ T_B below which a gentle move may leave the factor alone."""


def eased_in(centre: np.ndarray, factor: np.ndarray, tau: np.ndarray, radius: float) -> np.ndarray:
    """Move a factor that is just outside the ball towards the centre, but only where tau ⊗ T_B has weight to spare.

    A straight move would bring back what smoothing has removed. On light levels, a billionth of that can be too much.
    """
    factor = factor / np.linalg.norm(factor)
    centre = pad_columns(centre, factor.shape[1])
    overlap = inner(centre, factor)
    missing = centre - overlap * factor
    excess = inner(missing, missing) - radius**2
    if not (0 < excess < radius**2 / 10 and overlap > 0):
        return factor
    shape = (len(tau), len(factor) // len(tau), -1)
    basis, singular, _ = svd(np.hstack(list(factor.reshape(shape))), full_matrices=False)
    missing = dagger(basis) @ missing.reshape(shape)
    product = np.outer(tau, singular**2).ravel()
    shares = product / (product + FLOORS)
    gains = shares @ row_weights(missing).ravel()
    chosen = max(np.count_nonzero(gains >= LEAST_SHARE * radius**2) - 1, 0)
    move = (basis @ (missing * shares[chosen].reshape(len(tau), -1, 1))).reshape(factor.shape)
    return factor + OVERSHOOT * excess / (2 * overlap * gains[chosen]) * move if gains[chosen] > excess else factor


def _below_slack(root: np.ndarray, pulled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return U and d such that k (I - U diag(1 - d²) U†) k† = (K⁻¹ + P P†)⁻¹, for K = k k† on B and P = `pulled`."""
    u, singular, _ = svd(on_b(dagger(root), pulled).reshape(-1, pulled.shape[2]), full_matrices=False)
    return u.reshape(*pulled.shape[:2], -1), 1 / np.sqrt(1 + singular**2)


def filling(c: np.ndarray, tau: np.ndarray, q: np.ndarray, lam: float, accuracy: float) -> np.ndarray:
    """Return a factor of a matrix below lam I - C C† whose marginal, weighted by tau, is as near q as can be found.

    All is whitened by tau ⊗ sigma: X has become C, the bound lam I, and the missing marginal q <= I. The candidates are
    the parallel sums of the slack with I ⊗ J. Rescaling J towards the marginal, as in Sinkhorn's algorithm, finds one
    that fits if there is any.
    """
    dim_b, dim_a, rank = c.shape
    size = dim_b * dim_a
    eye = np.eye(dim_b)
    weights, axes = np.linalg.eigh(q)
    filled = weights > LEAST_MISSING * accuracy
    start = axes * np.sqrt(np.where(filled, weights, FLOOR) / tau.sum())
    if weights[-1] <= accuracy * lam:
        return np.kron(start * filled, np.eye(dim_a))
    if dim_b == 1:
        slack = lam * np.eye(size) - gram(c[0])
        return positive_factor(slack) * np.sqrt(q.real.item() / inner(tau, slack.diagonal()))
    pulled = on_columns(c, dagger(inverse_cholesky(lam * (lam * np.eye(rank) - column_product(c, c)))))
    root, best = start, start
    stall = Stall(PATIENCE, LEAST_GAIN)
    for _ in range(MAX_SCALINGS):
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
