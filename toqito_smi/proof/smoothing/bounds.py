"""Every bound on I_max comes from here, for a method's proposal and for `verify()` alike."""

import math

import numpy as np

from toqito_smi.linalg import rounding
from toqito_smi.proof.smoothing import factors, schmidt
from toqito_smi.proof.smoothing.centre import Centre

PRODUCT_TOLERANCE = 1e-11
"""A state with T <= (1 + this) rho_A ⊗ T_B counts as a product, and has the value 0. Rounding hides the rest."""

MARGIN = 1e-12
"""The bits added to every allowance. They cover the logarithm, and the steps that have no allowance of their own."""

MOST_SPREAD = 1e-8
"""The allowances are of first order in how far the centre is from normalized and from its eigenbasis."""

RECHECK = 0.5
"""The share of the rounding allowance that `verify()` spends, so that another machine cannot overturn a bound."""


def allowance(array: np.ndarray) -> float:
    """Return the relative rounding error to allow in the proof that rests on this array."""
    return 2 * rounding(array.shape[0] * array.shape[1] if array.ndim == 3 else array.shape[-1].bit_length())


def _fits(centre: Centre, array: np.ndarray, schmidt_shape: tuple[int, ...]) -> bool:
    """Return whether the centre is a state, and the array has one of the two forms that go with it."""
    if not (centre.spread < MOST_SPREAD and centre.tau.min() > 0 and np.isfinite(array).all() and array.any()):
        return False
    if array.ndim == 3:
        return array.shape[0] <= len(centre.weights_a) and array.shape[1] <= len(centre.weights_b)
    return centre.amplitudes.ndim == 1 and array.shape == schmidt_shape and not np.iscomplexobj(array)


def upper_bound(centre: Centre, smoothed: np.ndarray, epsilon: float, share: float = 1.0) -> float:
    """Return the bits that a smoothed state proves to be enough, or infinity if it is outside the ball."""
    if not _fits(centre, smoothed, (2, len(centre.tau))):
        return math.inf
    slack = share * allowance(smoothed)
    if smoothed.ndim == 2:
        infidelity, lam = (part(centre, smoothed, slack) for part in (schmidt.squared_sine, schmidt.attained_lambda))
    elif smoothed.shape[2] >= centre.block(smoothed.shape).shape[1]:
        infidelity, lam = centre.squared_sine(smoothed), factors.attained_lambda(centre, smoothed, slack)
    else:
        return math.inf
    if not (lam < math.inf and (epsilon == 1 or infidelity * (1 + slack) <= epsilon**2)):
        return math.inf
    return 0.0 if lam <= 1 + PRODUCT_TOLERANCE * (1 - share / 2) else math.log2(lam) + share * MARGIN


def lower_bounds(centre: Centre, witness: np.ndarray, epsilon: float, share: float = 1.0) -> tuple[float, float]:
    """Return the bits that a witness proves to be needed, and what it would prove if no level had been dropped.

    The second is not raised to 0, so that it still guides a search where the witness is too poor to prove anything.
    """
    if not _fits(centre, witness, (len(centre.tau),)):
        return 0.0, -math.inf
    slack = share * allowance(witness)
    infidelity = epsilon**2 * (1 + centre.spread)
    if witness.ndim == 1:
        whole = kept = schmidt.excluded_lambda(centre, witness, infidelity, slack)
    else:
        exclusion, dropped = factors.Exclusion(centre, witness, slack), centre.dropped(witness.shape)
        kept = exclusion.largest(infidelity)
        whole = factors.on_all_levels(centre, len(witness), kept)
        kept = exclusion.largest(max(infidelity - dropped, 0)) if dropped else kept
    return max(math.log2(max(whole, 1)) - share * MARGIN, 0.0), math.log2(kept) if kept > 0 else -math.inf
