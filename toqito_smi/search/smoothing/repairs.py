"""Repairing a proposed state: cutting it down to a given lam, and moving it into the ball.

An iteration measures its errors by what they cost. On levels of almost no weight it may exceed its own lam widely,
and the proof, which takes the worst direction, would see only that. Removing the excess there is nearly free.
"""

import numpy as np

from toqito_smi.linalg import compressed, dagger, inner, pad_columns, positive_factor, row_weights, svd

MAX_ROUNDS = 16
"""Each round shrinks the excess by about the weight of the levels of A that carry it. Warm spin chains need 16."""

LEAST_SHARE, OVERSHOOT = 0.25, 1.1
"""A gentle move acts on this share of the distance, and goes this much further than its first order asks."""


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
    scale, tensor = np.sqrt(tau)[:, None, None], factor.reshape(dim_a, size // dim_a, -1)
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
    missing, product = dagger(basis) @ missing.reshape(shape), np.outer(tau, singular**2).ravel()
    shares = product / (product + FLOORS)
    gains = shares @ row_weights(missing).ravel()
    chosen = max(np.count_nonzero(gains >= LEAST_SHARE * radius**2) - 1, 0)
    move = (basis @ (missing * shares[chosen].reshape(len(tau), -1, 1))).reshape(factor.shape)
    return factor + OVERSHOOT * excess / (2 * overlap * gains[chosen]) * move if gains[chosen] > excess else factor
