"""The concave functions of a state that a key from counts must bound, with their first two derivatives.

A change of the state is R X R†, where R R† is the state. Curvatures are in the real coordinates of the Hermitian X.
"""

from typing import NamedTuple, Protocol

import numpy as np

from toqito_smi.linalg import dagger, inner
from toqito_smi.proof.allowances import UNDERFLOW
from toqito_smi.proof.key.counts import Detectors
from toqito_smi.proof.key.detectors import SecrecyTangent, decoding_values, power_slopes
from toqito_smi.search.newton.linear import coordinates

CLOSE = 1e-4
"""Three eigenvalues within this relative distance get the second derivative in place of a difference of slopes."""


class Local(NamedTuple):
    """The tangent observable G at a state, whose mean there is the value, and minus the second derivative."""

    observable: np.ndarray
    curvature: np.ndarray | float


class Objective(Protocol):
    """A concave function of degree one."""

    def observable(self, rho: np.ndarray) -> np.ndarray:
        """Return the gradient."""

    def local(self, rho: np.ndarray, root: np.ndarray) -> Local:
        """Return the gradient and the curvature. `root` is the eigenvectors times the roots of the eigenvalues."""


class Linear(NamedTuple):
    """Tr[G rho]."""

    matrix: np.ndarray

    def observable(self, rho: np.ndarray) -> np.ndarray:
        """Return G."""
        return self.matrix

    def local(self, rho: np.ndarray, root: np.ndarray) -> Local:
        """Return G, with no curvature."""
        return Local(self.matrix, 0.0)


def _second_slopes(weights: np.ndarray, distance: float) -> np.ndarray:
    """Return a / d times the second divided differences of x^(1/a), for ascending weights and a = 1 + d."""
    low, middle, high = np.sort(np.indices((len(weights),) * 3), axis=0)
    slopes = power_slopes(weights, distance)
    width = weights[high] - weights[low]
    close = width <= CLOSE * weights[high]
    differences = (slopes[high, middle] - slopes[middle, low]) / np.where(close, 1, width) / distance
    return np.where(close, -0.5 / (1 + distance) * weights[middle] ** (1 / (1 + distance) - 2), differences)


class Secrecy(NamedTuple):
    """(Q - 1) / d for the Q of `SecrecyTangent`, which is minus Eve's entropy as d goes to 0."""

    roots: np.ndarray
    distance: float

    def observable(self, rho: np.ndarray) -> np.ndarray:
        """Return the tangent that the proof uses."""
        return SecrecyTangent(rho, self.roots, self.distance).observable

    def local(self, rho: np.ndarray, root: np.ndarray) -> Local:
        """Differentiate Tr B^a twice, with B = K rho^(1/a) K†: through rho^(1/a), and through the power of B."""
        d = self.distance
        tangent = SecrecyTangent(rho, self.roots, self.distance)
        weights = tangent.weights
        size = len(rho)
        on_x = coordinates(len(rho), True)
        scale = np.sqrt(np.outer(weights, weights))
        power = np.eye(size) + d * tangent.powers
        # 2 Σ f[i, k, j] Δ_ki* Δ_kj (B^d)_ji, with Δ = scale ∘ X.
        inner_part = 2 * _second_slopes(weights, d) * scale[:, :, None] * scale[:, None, :] * power.T
        logs = np.log(tangent.pinched)
        steps = -abs(logs[:, :, None] - logs[:, None, :])
        ratios = np.divide(np.expm1(d * steps) / d, np.expm1(steps), out=np.ones_like(steps), where=steps < 0)
        outer_slopes = (
            ratios * np.maximum(tangent.pinched[:, :, None], tangent.pinched[:, None, :]) ** (d - 1) / (1 + d)
        )
        vectors = tangent.pinched_vectors
        images = np.einsum("xip,xjq,ij->xpqij", vectors, vectors.conj(), tangent.slopes * scale)
        images = (images * np.sqrt(outer_slopes)[..., None, None]).reshape(-1, size, size)
        rows = np.vstack([on_x.of((images + dagger(images)) / 2), on_x.of((images - dagger(images)) / 2j)])
        return Local(tangent.observable, -on_x.row_form(inner_part) - rows.T @ rows)


class Decoding(NamedTuple):
    """The mean of `decoding_values` for the best q, which is H(X|Y) as the order s goes to 0."""

    detectors: Detectors
    order: float

    def chances(self, rho: np.ndarray) -> np.ndarray:
        """Return the table of the two parties' outcomes."""
        alice, bob = (detector.effects for detector in self.detectors)
        steered = np.einsum("xca,abcd->xbd", alice, rho.reshape((alice.shape[1], bob.shape[1]) * 2))
        return np.einsum("ydb,xbd->xy", bob, steered).real.clip(UNDERFLOW)

    def guess(self, rho: np.ndarray) -> np.ndarray:
        """Return the q that is best for this state (Gallager)."""
        powers = self.chances(rho) ** (1 / (1 + self.order))
        return powers / powers.sum(axis=0)

    def observable(self, rho: np.ndarray) -> np.ndarray:
        """Return the observable that the proof uses."""
        return self.detectors.observable(decoding_values(self.guess(rho), self.order))

    def local(self, rho: np.ndarray, root: np.ndarray) -> Local:
        """In each column, the curvature is the variance under q of the relative changes of the chances."""
        chances = self.chances(rho)
        guess = self.guess(rho)
        effects = np.einsum("xac,ybd->xyabcd", *(d.effects for d in self.detectors)).reshape(-1, *rho.shape)
        changes = coordinates(len(rho), True).of(dagger(root) @ effects @ root).reshape(*chances.shape, -1)
        changes /= chances[:, :, None]
        changes -= (guess[:, :, None] * changes).sum(axis=0)
        weights = chances * guess**-self.order / (1 + self.order)
        rows = (np.sqrt(weights)[:, :, None] * changes).reshape(chances.size, -1)
        return Local(self.observable(rho), rows.T @ rows)


def value_of(objective: Objective, rho: np.ndarray) -> float:
    """Return the value, which for a function of degree one is the mean of its gradient."""
    return inner(objective.observable(rho), rho)
