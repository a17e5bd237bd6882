"""Bounds on the least lam with T <= lam tau ⊗ sigma, over states sigma and subnormalized T in the ball.

For tau = I its logarithm is -H_min(A|B). For tau = rho_A it is the optimized I_max wherever it is positive: the rest
of lam rho_A ⊗ sigma then has room to fill T up to a state.
"""

import math

import numpy as np

from toqito_smi.linalg import inner
from toqito_smi.proof.allowances import LOGARITHM_BITS, UNDERFLOW, factor_error
from toqito_smi.proof.claims import Ends
from toqito_smi.proof.smoothing.bounds import bits_below, relative_to_product, witness_and_cost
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
