"""Bounds on the least lam with T <= lam tau ⊗ sigma, over states sigma and subnormalized T in the ball.

For tau = I its logarithm is -H_min(A|B). For tau = rho_A it is the optimized I_max wherever it is positive: the rest
of lam rho_A ⊗ sigma then has room to fill T up to a state. The partial I_max takes only states T with T_A = rho_A.
"""

import math

import numpy as np

from toqito_smi.linalg import gram, hermitian_part, inner, rounding
from toqito_smi.proof.allowances import LOGARITHM_BITS, UNDERFLOW, factor_error
from toqito_smi.proof.claims import Ends
from toqito_smi.proof.smoothing.bounds import bits_above, bits_below, relative_to_product, witness_and_cost
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.proof.smoothing.exclusion import Exclusion


def plain_bounds(centre: Centre, epsilon: float, share: float = 1.0) -> Ends:
    """Return the bounds that need no evidence: Tr T >= 1 - eps², and rho <= Σ (1 / tau) tau ⊗ rho_B."""
    least_trace = (1 - epsilon) * (1 + epsilon)
    with np.errstate(over="ignore", divide="ignore"):
        most = least_trace * float((1 / centre.tau).sum()) / (1 - centre.spread)
    return bits_below(least_trace / centre.tau.sum() / (1 + centre.spread), share), bits_below(most, -share)


def upper_bound(centre: Centre, smoothed: np.ndarray, root: np.ndarray, epsilon: float, share: float = 1.0) -> float:
    """Return the bits that sigma ∝ root root† and T = (1 - eps²) X X† / <L, X>² prove to be enough.

    That T has a fidelity of at least 1 - eps², and a trace of at most 1 if the angle of X to L is within the ball.
    """
    if not (centre.covers(smoothed) and root.shape[:-1] == smoothed.shape[1:2] and np.isfinite(root).all()):
        return math.inf
    slack = share * factor_error(smoothed)
    if not centre.squared_sine(smoothed) * (1 + slack) <= epsilon**2:
        return math.inf
    block = centre.block(smoothed.shape)
    overlap = inner(block, smoothed.reshape(len(block), -1)[:, : block.shape[1]]) - slack * np.linalg.norm(smoothed)
    if not overlap > 0:
        return math.inf
    lam = (relative_to_product(centre.tau, smoothed, root, slack) + UNDERFLOW) * (inner(root, root) + UNDERFLOW)
    lam *= (1 - epsilon) * (1 + epsilon) / overlap**2 * (1 + slack + 2 * centre.spread)
    return math.log2(lam) + share * LOGARITHM_BITS if 0 < lam < math.inf else math.inf


def excluded_bits(
    centre: Centre, dim: tuple[int, ...], matrices: tuple[np.ndarray, np.ndarray], epsilon: float, slack: float
) -> float:
    """Return log2 of the lam that K and a cost exclude. Whatever sigma is, Tr[sigma cost] is at most the norm."""
    witness, cost = matrices
    norm = np.linalg.eigvalsh(cost)[-1] * (1 + slack)
    exclusion = Exclusion.of_matrices(centre.block(dim), witness, norm * np.eye(len(cost)), slack)
    return bits_below(exclusion.with_level(norm, centre.dropped(dim)).largest(epsilon**2 * (1 + centre.spread)), 0)


def lower_bound(centre: Centre, witness: np.ndarray, epsilon: float, share: float = 1.0) -> float:
    """Return the bits that a witness W proves to be needed: Tr[T W] <= lam ‖Tr_A[(tau ⊗ I) W]‖ for a feasible T."""
    if not centre.covers(witness):
        return -math.inf
    slack = share * factor_error(witness)
    try:
        bits = excluded_bits(centre, witness.shape, witness_and_cost(centre, witness, slack), epsilon, slack)
    except np.linalg.LinAlgError:
        return -math.inf
    return bits - share * LOGARITHM_BITS


def marginal_error(centre: Centre, smoothed: np.ndarray) -> float:
    """Bound the least d with (1 - d) rho_A <= Tr_B X X† <= (1 + d) rho_A."""
    rows = smoothed.reshape(len(smoothed), -1) / np.sqrt(centre.tau)[:, None]
    miss = np.linalg.norm(gram(rows) - np.eye(len(rows))) + rounding(4 * len(rows))
    return float((miss + centre.spread) / (1 - centre.spread))


def partial_upper_bound(
    centre: Centre, smoothed: np.ndarray, root: np.ndarray, epsilon: float, share: float = 1.0
) -> float:
    """Return the bits that X and sigma ∝ root root† prove to be enough.

    Rounded arrays have the marginal only up to a relative d. The operator on A that mends it moves X by an angle of
    at most d, and raises lam by a factor of at most 1 / (1 - d). The state's own factor needs no mending.
    """
    if not (centre.covers(smoothed) and len(smoothed) == len(centre.tau) and root.shape[:-1] == smoothed.shape[1:2]):
        return math.inf
    slack = share * factor_error(smoothed)
    squared_sine = centre.squared_sine(smoothed)
    error = marginal_error(centre, smoothed) - (1 - share) * rounding(0)
    if not (error < 0.5 and (squared_sine == 0 or math.sqrt(squared_sine * (1 + slack)) + error <= epsilon)):
        return math.inf
    lam = (relative_to_product(centre.tau, smoothed, root, slack) + UNDERFLOW) * (inner(root, root) + UNDERFLOW)
    return bits_above(lam * (1 + slack) / (1 - error) / (1 - centre.spread), share)


def partial_lower_bound(
    centre: Centre, witness: np.ndarray, on_a: np.ndarray, epsilon: float, share: float = 1.0
) -> float:
    """Return the bits that a witness W and a Hermitian H on A prove to be needed. They may be negative.

    A feasible T has Tr[T (H ⊗ I)] = Tr[rho_A H], so K = W + (H - Tr[rho_A H]) ⊗ I has the cost of W alone.
    """
    whole = (len(centre.weights_a), len(centre.weights_b))
    if not (centre.covers(witness) and witness.shape[:2] == whole and on_a.shape == (whole[0],) * 2):
        return -math.inf
    slack = share * factor_error(witness)
    on_a = hermitian_part(on_a)
    roots = np.sqrt(centre.tau)
    # This diagonal bounds |H|, on each level's own scale. Its multiples cover the rounding of H and of its mean.
    size = abs(on_a) @ roots / roots
    marginal = gram(centre.block(whole).reshape(whole[0], -1))
    mean = inner(marginal, on_a) + (slack + centre.spread) * (size @ centre.tau)
    try:
        matrix, cost = witness_and_cost(centre, witness, slack)
        matrix = matrix + np.kron(on_a - np.diag(mean + slack * size), np.eye(whole[1]))
        return excluded_bits(centre, whole, (matrix, cost), epsilon, slack) - share * LOGARITHM_BITS
    except np.linalg.LinAlgError:
        return -math.inf
