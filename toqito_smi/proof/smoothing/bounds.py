"""Bounds on the least lam with T <= lam tau ⊗ T_B: I_max for tau = rho_A, and D_max for tau = sigma and a trivial B.

Factors have the axes (A, B, column) and cover the leading levels of the centre. `slack` is the relative rounding
error granted to a product or a factorization.
"""

import math
from typing import NamedTuple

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
from toqito_smi.proof.allowances import LOGARITHM_BITS, SCALAR_SHARE, factor_error
from toqito_smi.proof.smoothing import schmidt
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.proof.smoothing.exclusion import Exclusion
from toqito_smi.states.amplitudes import Schmidt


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

    def product_error(part: np.ndarray) -> float:
        return gamma * float(np.linalg.norm(abs(whiten) @ np.linalg.norm(part, axis=1)))

    least = np.linalg.svd(whiten @ rows, compute_uv=False)[-1] - product_error(rows)
    if not least > 0:
        return math.inf
    most = math.sqrt(squared_norm((whiten @ columns).reshape(-1, factor.shape[2]))) + product_error(columns)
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


def _logarithm_error(lam: float) -> float:
    """Return the bits by which the last scalar steps and the logarithm may be off. N copies pay this N times."""
    return min(SCALAR_SHARE * (2 + abs(math.log2(lam))), LOGARITHM_BITS)


def bits_above(lam: float, share: float) -> float:
    """Return log2 lam, rounded up, for a measure that is never below 0."""
    return math.log2(max(lam, 1)) + share * _logarithm_error(max(lam, 1)) if lam < math.inf else math.inf


def bits_below(lam: float, share: float) -> float:
    """Return log2 lam, rounded down."""
    return math.log2(lam) - share * LOGARITHM_BITS if lam > 0 else -math.inf


def _is_schmidt_form(centre: Centre, array: np.ndarray, shape: tuple[int, ...]) -> bool:
    fits = centre.is_diagonal and isinstance(centre.form, Schmidt) and array.shape == shape and np.isrealobj(array)
    return bool(fits and centre.tau is centre.weights_a and np.isfinite(array).all() and array.any())


def upper_bound(centre: Centre, smoothed: np.ndarray, epsilon: float, share: float = 1.0) -> float:
    """Return the bits that a smoothed state proves to be enough, or infinity if it is outside the ball."""
    if centre.covers(smoothed):
        slack = share * factor_error(smoothed)
        infidelity = centre.squared_sine(smoothed)
        lam = attained_lambda(centre, smoothed, slack)
    elif _is_schmidt_form(centre, smoothed, (2, len(centre.tau))):
        slack = share * factor_error(smoothed)
        infidelity, lam = (part(centre, smoothed, slack) for part in (schmidt.squared_sine, schmidt.attained_lambda))
    else:
        return math.inf
    return bits_above(lam, share) if epsilon == 1 or infidelity * (1 + slack) <= epsilon**2 else math.inf


class Excluded(NamedTuple):
    """The bits that a witness proves to be needed, and what it would prove if no level had been dropped."""

    bits: float
    on_kept_levels: float


NOTHING_EXCLUDED = Excluded(0.0, -math.inf)


def lower_bounds(centre: Centre, witness: np.ndarray, epsilon: float, share: float = 1.0) -> Excluded:
    """Return what a witness W proves.

    A feasible T has Tr[T W] <= lam Tr[T M] for M = I ⊗ Tr_A[(tau ⊗ I) W]. Where tau is 0, W may be infinite at no
    cost, so the weight of rho there is lost to the fidelity. The second value only guides a search.
    """
    infidelity = max(epsilon**2 * (1 + centre.spread) - centre.outside * (1 - centre.spread), 0)
    if centre.covers(witness):
        slack = share * factor_error(witness)
        dropped = centre.dropped(witness.shape) - centre.outside
        try:
            matrices = witness_and_cost(centre, witness, slack)
            exclusion = Exclusion.of_matrices(centre.block(witness.shape), *matrices, slack)
        except np.linalg.LinAlgError:
            return NOTHING_EXCLUDED
        kept = exclusion.largest(infidelity)
        whole = on_all_levels(centre, len(witness), kept)
        kept = exclusion.largest(max(infidelity - dropped, 0)) if dropped else kept
    elif _is_schmidt_form(centre, witness, (len(centre.tau),)):
        whole = kept = schmidt.excluded_lambda(centre, witness, infidelity, share * factor_error(witness))
    else:
        return NOTHING_EXCLUDED
    return Excluded(max(bits_below(whole, share), 0.0), bits_below(kept, 0))
