"""The same proof for a pure state, on vectors as long as its Schmidt rank.

With s the Schmidt coefficients, `smoothed` has the rows phi and g. They stand for
T = |phi><phi| + Σ g_i² |i m><i m|, with |phi> = Σ phi_i |ii> and m the last level that phi uses. The witness is
|w><w| with |w> = Σ w_i |ii>.
"""

import math

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON
from toqito_smi.proof.allowances import LEAST_WEIGHT, UNDERFLOW
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.proof.smoothing.exclusion import largest_share


def last_level(smoothed: np.ndarray) -> int:
    """Return m."""
    return int(np.flatnonzero(smoothed[0])[-1])


def squared_sine(centre: Centre, smoothed: np.ndarray, slack: float) -> float:
    """Bound 1 - F from above, as `Centre.squared_sine` does."""
    (phi, spill), s = smoothed, centre.amplitudes
    shift = phi - s
    length = shift @ shift + spill @ spill + UNDERFLOW * (shift.any() or spill.any())
    return float((length * (1 + slack + 2 * centre.spread) - (s @ shift) ** 2) / (phi @ phi + spill @ spill))


def attained_lambda(centre: Centre, smoothed: np.ndarray, slack: float) -> float:
    """Bound from above the least lam with T <= lam rho_A ⊗ T_B.

    With t the diagonal of T_B, |phi> needs Σ phi_i² / (s_i² t_i), and each |i m> needs g_i² / (s_i² t_m).
    """
    phi, spill = smoothed
    if not phi.any() or spill[m := last_level(smoothed)]:
        return math.inf
    marginal = phi[m] ** 2 + spill @ spill
    if not min(marginal, centre.tau[phi != 0].min()) >= LEAST_WEIGHT:
        return math.inf
    shares = np.append(phi[:m] != 0, (phi[m] / math.sqrt(marginal)) ** 2)
    used = shares > 0
    lam = max((shares[used] / centre.tau[: m + 1][used]).sum(), ((spill / centre.amplitudes) ** 2).max() / marginal)
    return float(lam * (1 + slack) / (1 - centre.spread))


def excluded_lambda(centre: Centre, witness: np.ndarray, infidelity: float, slack: float) -> float:
    """Return the largest lam at which every feasible state has more than this infidelity, or 0.

    With c = lam s² w², Z = diag(1 - c) + w w† on the span of the |ii>, and <s|Z⁻¹|s> is the least value over beta of
    beta² + Σ (s - beta w)² / (1 - c).
    """
    s = centre.amplitudes
    costs = (centre.amplitudes * witness) ** 2 * (1 + centre.spread + slack) + UNDERFLOW
    top = costs.max()
    if not 0 < top < math.inf:
        return 0.0

    def surplus(share: float) -> float:
        c = share * (costs / top)
        beta = (s * witness / (1 - c)).sum() / (1 + (witness**2 / (1 - c)).sum())
        pull = beta * witness
        near = c > 0.5  # There s² - (s - beta w)² / (1 - c) keeps its digits, and elsewhere its expansion does.
        gains = np.where(near, s**2, 2 * s * pull / (1 - c))
        miss = abs(s - pull) + 2 * MACHINE_EPSILON * s
        losses = np.where(near, miss**2 / (1 - c), (pull**2 + c * s**2) / (1 - c))
        return (
            gains.sum() - slack * abs(gains).sum() - (losses.sum() + beta**2 + infidelity + LEAST_WEIGHT) * (1 + slack)
        )

    return float(largest_share(surplus, slack) / top)


def smoothed_factor(smoothed: np.ndarray) -> np.ndarray:
    """Return T's factor with the axes (A, B, column)."""
    levels = smoothed.shape[1]
    spilled = np.flatnonzero(smoothed[1])
    factor = np.zeros((levels, levels, 1 + len(spilled)))
    factor[:, :, 0] = np.diag(smoothed[0])
    if len(spilled):
        factor[spilled, last_level(smoothed), 1 + np.arange(len(spilled))] = smoothed[1, spilled]
    return factor
