"""Bounds on -H_min(A|B): log2 of the least lam with T <= lam I ⊗ sigma for a subnormalized T in the ball."""

import math

import numpy as np

from toqito_smi.linalg import inner
from toqito_smi.proof.smoothing.bounds import MARGIN, allowance
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.proof.smoothing.factors import Exclusion, relative_to_product


def upper_bound(centre: Centre, smoothed: np.ndarray, root: np.ndarray, epsilon: float) -> float:
    """Return the bits that sigma = root root† and the least multiple of `smoothed` in the ball prove to be enough."""
    slack = allowance(smoothed)
    if not (np.isfinite(root).all() and centre.squared_sine(smoothed) * (1 + slack) <= epsilon**2):
        return math.inf
    block = centre.block(smoothed.shape)
    overlap = inner(block, smoothed.reshape(len(block), -1)[:, : block.shape[1]]) - slack * np.linalg.norm(smoothed)
    if not overlap > 0:
        return math.inf
    lam = relative_to_product(centre.tau, smoothed, root, slack) * inner(root, root)
    return math.log2(lam * (1 - epsilon) * (1 + epsilon) / overlap**2 * (1 + slack + centre.spread)) + MARGIN


def lower_bound(centre: Centre, witness: np.ndarray, epsilon: float) -> float:
    """Return the bits that a witness proves to be needed."""
    exclusion = Exclusion(centre, witness, allowance(witness), any_marginal=True)
    lam = exclusion.largest(epsilon**2 * (1 + centre.spread))
    return math.log2(lam) - MARGIN if lam > 0 else -math.inf
