"""What the factors of a smoothed state and of a witness prove.

Factors have the axes (A, B, column) and cover the leading levels of the centre. `slack` is the relative rounding
error granted to a product or a factorization.
"""

import math

import numpy as np

from toqito_smi.linalg import (
    add_to_diagonal,
    compressed,
    gram,
    hermitian_part,
    rounding,
    squared_norm,
    trace_out_a,
)
from toqito_smi.proof.smoothing.centre import Centre


def relative_to_product(tau: np.ndarray, factor: np.ndarray, rows: np.ndarray, slack: float) -> float:
    """Bound from above the least lam with factor factor† <= lam tau ⊗ rows rows†.

    For any invertible A on B, it is at most ‖(tau^(-1/2) ⊗ A) factor‖² over the least singular value of A rows,
    squared. So only the products with A need an allowance, and not its choice.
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


def witness_and_cost(centre: Centre, factor: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """Bound W = factor factor† from below, and Tr_A[(fixed side ⊗ I) W] from above."""
    dim_a, dim_b, _ = factor.shape
    matrix = gram(factor.reshape(dim_a * dim_b, -1))
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the witness overflows")
    tau = np.repeat(centre.tau[:dim_a], dim_b) * (1 + centre.spread)
    cost = trace_out_a(tau[:, None] * add_to_diagonal(matrix, slack), (dim_a, dim_b))
    return add_to_diagonal(matrix, -slack), hermitian_part(cost)


def on_all_levels(centre: Centre, levels_a: int, lam: float) -> float:
    """Return what a witness that excludes lam on the leading levels of A excludes on all: lam / (1 + lam d).

    Here d is the weight of tau on the others. Extended by lam I ⊗ cost on those, the witness keeps its Z.
    """
    return lam / (1 + lam * float(centre.tau[levels_a:].sum()) * (1 + 2 * centre.spread))
