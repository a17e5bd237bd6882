"""Refusing a state that is too large before it is decomposed, which would itself take long."""

import math
from collections.abc import Callable

import numpy as np

from toqito_smi.linalg import dagger, gram, hermitian_part, inner, trace_out_a, trace_out_b
from toqito_smi.search.smoothing.free import TINY_BALL
from toqito_smi.search.smoothing.min_entropy import MAX_CONDITIONING_LEVELS, check_conditioning
from toqito_smi.search.smoothing.solve import MAX_ITERATIVE_SIZE, SHARES
from toqito_smi.states.amplitudes import MAX_KEPT_SIZE, check_kept_size, levels_needed

NOISE = 1e-12
"""Weights below this may be rounding, and do not count towards a refusal."""

CLEARLY = 1e-3
"""A relative commutator and errors of a test above this, at a `tol` below it, rule out a straight trade-off curve."""

PROBES = 128
"""So many random vectors give a norm to about a tenth."""

MOST_PURITY = 0.99
"""A purer state may be pure, and then has a closed form at any size."""

KEPT_SHARE = 0.99
"""The kept levels of one side hold far more weight than the root of this."""


def _large_and_mixed(matrix: np.ndarray, dims: tuple[int, ...]) -> bool:
    """Return whether a matrix is a mixed state of A and B alone, and large enough that diagonalizing it takes long."""
    return matrix.ndim == len(dims) == 2 and len(matrix) > MAX_ITERATIVE_SIZE and inner(matrix, matrix) <= MOST_PURITY


def _marginals(matrix: np.ndarray, dims: tuple[int, ...]) -> list[np.ndarray]:
    return [trace_out(matrix, (dims[0], dims[1])) for trace_out in (trace_out_b, trace_out_a)]


def _levels(marginal: np.ndarray, epsilon: float, tol: float) -> int:
    return levels_needed(np.linalg.eigvalsh(marginal)[::-1], max(SHARES[0] * tol * epsilon**2, NOISE))


def _check_conditioning(ket: np.ndarray, dims: tuple[int, ...], axis: int) -> None:
    """Refuse a ket with too many levels on the axis that is conditioned on. k levels hold at most sqrt(k Tr rho²)."""
    if ket.ndim == 1 and axis < len(dims) and MAX_CONDITIONING_LEVELS < min(dims[axis], len(ket) // dims[axis]):
        rows = np.moveaxis(ket.reshape(dims), axis, 0).reshape(dims[axis], -1)
        check_conditioning(int(KEPT_SHARE * _least_rank(gram(min(rows, rows.T, key=len)))))


def forecast_levels(matrix: np.ndarray, dims: tuple[int, ...], *, epsilon: float, tol: float) -> None:
    """Refuse a mixed state with too many levels that matter."""
    if epsilon < 1 and _large_and_mixed(matrix, dims):
        check_kept_size(math.prod(_levels(m, epsilon, tol) for m in _marginals(matrix, dims)), MAX_ITERATIVE_SIZE)


def forecast_min_entropy(matrix: np.ndarray, dims: tuple[int, ...], *, epsilon: float, tol: float) -> None:
    """Refuse those, and a ket with too many levels of B."""
    if epsilon < 1:
        _check_conditioning(matrix, dims, 1)
    forecast_levels(matrix, dims, epsilon=epsilon, tol=tol)


def forecast_max_entropy(matrix: np.ndarray, dims: tuple[int, ...], *, epsilon: float, tol: float) -> None:
    """Do the same for A and the purifying system, where holding half the weight takes 1 / (4 Tr rho²) levels."""
    if epsilon < 1:
        _check_conditioning(matrix, dims, 2)
    if epsilon < 1 and _large_and_mixed(matrix, dims):
        marginal_a, _ = _marginals(matrix, dims)
        levels_a = _levels(marginal_a, epsilon, tol)
        check_kept_size(levels_a * int(0.25 / inner(matrix, matrix)), MAX_KEPT_SIZE)


def forecast_test(
    matrix: np.ndarray, dims: tuple[int, ...], *, epsilon: float, tol: float, check: Callable[[tuple[int, ...]], None]
) -> None:
    """Let `check` refuse the levels of the optimized I_H, unless rho might commute with its marginals."""
    if tol < CLEARLY < min(epsilon, 1 - epsilon) and _large_and_mixed(matrix, dims):
        marginals = _marginals(matrix, dims)
        product = matrix @ np.kron(*marginals)
        if np.linalg.norm(product - dagger(product)) > CLEARLY * np.linalg.norm(product):
            check(tuple(_levels(marginal, 0.0, tol) for marginal in marginals))


def forecast_size(matrix: np.ndarray, dims: tuple[int, ...], *, epsilon: float, tol: float) -> None:
    """Refuse a mixed state with too many levels that matter, unless the free bounds might settle it.

    They need a tiny ball, or rho_A ⊗ rho_B within 2 epsilon. Hölder's inequality ‖D‖₁ >= ‖D‖₂³ / ‖D‖₄² bounds that
    distance from below. ‖D‖₄⁴ is the mean of ‖D² g‖² over normal vectors g, and a factor of 2 covers its estimate.
    """
    if epsilon <= TINY_BALL * tol or not _large_and_mixed(matrix, dims):
        return
    marginals = _marginals(matrix, dims)
    size = math.prod(_levels(marginal, epsilon, tol) for marginal in marginals)
    if size > MAX_ITERATIVE_SIZE:
        difference = hermitian_part(matrix - np.kron(*marginals))
        probes = np.random.default_rng(0).standard_normal((len(matrix), PROBES)) / math.sqrt(PROBES)
        if np.linalg.norm(difference) ** 3 > 4 * epsilon * np.linalg.norm(difference @ (difference @ probes)):
            check_kept_size(size, MAX_ITERATIVE_SIZE)


def _least_rank(matrix: np.ndarray) -> int:
    """Return 1 / Tr rho², the fewest levels that can hold the state."""
    return int(1 / inner(matrix, matrix))


def forecast_divergence(matrix: np.ndarray, epsilon: float, tol: float) -> None:
    """Refuse a state that alone has too many levels that matter for the smooth D_max."""
    size = len(matrix)
    if TINY_BALL * tol < epsilon < 1 and _large_and_mixed(matrix, (size, 1)) and _least_rank(matrix) > size / 4:
        check_kept_size(levels_needed(np.sort(matrix.diagonal().real)[::-1], NOISE), MAX_ITERATIVE_SIZE)


def forecast_eves_view(matrix: np.ndarray, dims: tuple[int, ...]) -> None:
    """Refuse one copy for which Alice's outcome and Eve, who has a level for each of rho's, are too large."""
    if _large_and_mixed(matrix, dims):
        outcomes = np.count_nonzero(matrix.diagonal().real.reshape(dims).sum(axis=1) > NOISE)
        check_kept_size(int(outcomes) * _least_rank(matrix), MAX_KEPT_SIZE)
