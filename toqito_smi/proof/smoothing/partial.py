"""Bounds on the least lam with T <= lam rho_A ⊗ sigma, over states sigma and states T in the ball with T_A = rho_A."""

import math

import numpy as np

from toqito_smi.linalg import gram, hermitian_part, inner, rounding
from toqito_smi.proof.allowances import LOGARITHM_BITS, UNDERFLOW, factor_error
from toqito_smi.proof.smoothing.bounds import bits_above, relative_to_product, witness_and_cost
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.proof.smoothing.entropy import excluded_bits


def marginal_error(centre: Centre, smoothed: np.ndarray) -> float:
    """Bound the least d with (1 - d) rho_A <= Tr_B X X† <= (1 + d) rho_A."""
    rows = smoothed.reshape(len(smoothed), -1) / np.sqrt(centre.tau)[:, None]
    miss = np.linalg.norm(gram(rows) - np.eye(len(rows))) + rounding(4 * len(rows))
    return float((miss + centre.spread) / (1 - centre.spread))


def upper_bound(centre: Centre, smoothed: np.ndarray, root: np.ndarray, epsilon: float, share: float = 1.0) -> float:
    """Return the bits that X and sigma ∝ root root† prove to be enough.

    Rounded arrays have the marginal only up to a relative d. The operator on A that mends it moves X by an angle of
    at most d, and raises lam by a factor of at most 1 / (1 - d). The state's own factor needs no mending.
    """
    if not (centre.covers(smoothed) and len(smoothed) == len(centre.tau) and root.shape[:-1] == smoothed.shape[1:2]):
        return math.inf
    slack, squared_sine = share * factor_error(smoothed), centre.squared_sine(smoothed)
    error = marginal_error(centre, smoothed) - (1 - share) * rounding(0)
    if not (error < 0.5 and (squared_sine == 0 or math.sqrt(squared_sine * (1 + slack)) + error <= epsilon)):
        return math.inf
    lam = (relative_to_product(centre.tau, smoothed, root, slack) + UNDERFLOW) * (inner(root, root) + UNDERFLOW)
    return bits_above(lam * (1 + slack) / (1 - error) / (1 - centre.spread), share)


def lower_bound(centre: Centre, witness: np.ndarray, on_a: np.ndarray, epsilon: float, share: float = 1.0) -> float:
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
