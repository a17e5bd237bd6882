"""The lower bound that a witness proves, by Alberti's inequality F(rho, T) <= Tr[rho Z⁻¹] Tr[T Z] for Z > 0.

A witness is a matrix K with a cost M such that Tr[T K] <= lam Tr[T M] for every state T that is feasible at lam. If
Z = I + K - lam M is positive, then Tr[T Z] <= 1, and so 1 - F >= Tr[rho (I - Z⁻¹)].
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from toqito_smi.linalg import MACHINE_EPSILON, dagger, inner, inverse_cholesky, row_weights
from toqito_smi.proof.allowances import LEAST_WEIGHT, UNDERFLOW


def largest_share(surplus: Callable[[float], float], slack: float) -> float:
    """Return a share below 1 at which a falling function is still positive, or 0. `slack` covers the root's error."""
    if not surplus(0) > 0:
        return 0.0
    share = 1 - slack
    if not surplus(share) > 0:
        share = brentq(surplus, 0, share, xtol=UNDERFLOW, rtol=4 * MACHINE_EPSILON, maxiter=2000)
    return share * (1 - slack)


class Exclusion(NamedTuple):
    """Tr[rho (I - Z⁻¹)] as a function of lam, in a form that subtracts nothing from 1:

        gain - lam mean_cost - Σ p (lam c)² / (1 - lam c).

    Here `gain` is Tr[rho K (I + K)⁻¹], the `costs` c are the eigenvalues of M relative to I + K, and the `weights` p
    are those of rho on their eigenvectors. `mean_cost` is Σ p c, taken from M itself because the small c have no
    digits of their own.
    """  # noqa: D400, D415

    gain: float
    mean_cost: float
    costs: np.ndarray
    weights: np.ndarray
    slack: float

    @classmethod
    def of_matrices(cls, block: np.ndarray, witness: np.ndarray, cost: np.ndarray, slack: float) -> "Exclusion":
        """Take rho's factor, a lower bound on K, and an upper bound on the matrix on B for which M = I ⊗ `cost`."""
        whiten = inverse_cholesky(np.eye(len(block)) + witness)
        relative_cost = (whiten.reshape(-1, len(cost)) @ cost).reshape(whiten.shape) @ dagger(whiten)
        costs, vectors = np.linalg.eigh(relative_cost)
        whitened = whiten @ block
        solved = dagger(whiten) @ whitened  # (I + K)⁻¹ L
        # Rounding mixes the eigenvectors, so each of rho's amplitudes on them may be off by the same amount.
        blur = slack / np.sqrt(len(block)) / 4 * np.linalg.norm(whitened)
        return cls(
            gain=inner(solved, witness @ block) * (1 - slack),
            mean_cost=inner(solved, cost @ solved.reshape(-1, len(cost), block.shape[1])) * (1 + slack),
            costs=costs.clip(0) + slack * costs[-1],
            weights=(np.sqrt(row_weights(dagger(vectors) @ whitened)) + blur) ** 2,
            slack=slack,
        )

    @classmethod
    def of_tables(cls, chances: np.ndarray, witness: np.ndarray, cost: np.ndarray, slack: float) -> "Exclusion":
        """Take the diagonals of rho, K and M."""
        weights = (chances / (1 + witness)).ravel()
        costs = (cost / (1 + witness)).ravel() * (1 + slack)
        gain = (weights * witness.ravel()).sum() * (1 - slack)
        return cls(gain, (weights * costs).sum() * (1 + slack), costs, weights * (1 + slack), slack)

    def with_level(self, cost: float, weight: float) -> "Exclusion":
        """Add a level on which K is 0."""
        return self._replace(
            mean_cost=self.mean_cost + cost * weight,
            costs=np.append(self.costs, cost),
            weights=np.append(self.weights, weight),
        )

    def largest(self, infidelity: float) -> float:
        """Return the largest lam at which every feasible state has more than this infidelity, or 0."""
        room = self.gain - infidelity * (1 + self.slack) - LEAST_WEIGHT
        top = self.costs.max() + UNDERFLOW  # Z is positive for lam < 1 / top.
        costs = self.costs / top
        mean_cost = (self.mean_cost + UNDERFLOW) / top

        def surplus(share: float) -> float:
            return room - share * mean_cost - self.weights @ ((share * costs) ** 2 / (1 - share * costs))

        return float(largest_share(surplus, self.slack) / top)
