"""The measurement that makes a key from counts, and the means that bound its secrecy and its decoding."""

from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import dagger, rounding, svd
from toqito_smi.proof.claims import require

LEAST_EIGENVALUE = 1e-13
"""A tangent is taken only at a state this far inside, since the error of its logarithms grows as the inverse root."""


class Detector(NamedTuple):
    """What one party does with a copy. With the chance `kept`, whatever the state, it gets a result to use.

    Given that, `roots` are the Kraus operators of the results, padded with zero rows.
    """

    roots: np.ndarray
    kept: float = 1.0

    @classmethod
    def of_basis(cls, basis: np.ndarray, size: int) -> "Detector":
        """Take the columns of a unitary."""
        require(basis.shape == (size, size))
        require(np.linalg.norm(dagger(basis) @ basis - np.eye(size)) <= 4 * rounding(size))
        return cls(dagger(basis)[:, None, :])

    @classmethod
    def of_povm(cls, effects: np.ndarray, keep: np.ndarray) -> "Detector":
        """Take a POVM, and the chance of keeping each outcome. What is kept must sum to a multiple of I."""
        require(keep.shape == effects.shape[:1] and np.isrealobj(keep) and 0 <= keep.min() <= keep.max() <= 1)
        size = effects.shape[1]
        effects = (keep[:, None, None] * effects)[keep > 0]
        kept = float(np.trace(effects.sum(axis=0)).real) / size
        noise = 4 * rounding(size + len(effects))
        require(kept > 0 and np.linalg.norm(effects.sum(axis=0) / kept - np.eye(size)) <= noise)
        weights, vectors = np.linalg.eigh(effects / kept)
        require(weights.min() >= -noise)
        roots = dagger(vectors) * np.sqrt(weights * (weights > noise))[:, :, None]
        return cls(roots[roots.any(axis=(1, 2))][:, roots.any(axis=(0, 2))], min(kept, 1.0))

    @property
    def effects(self) -> np.ndarray:
        """The POVM of the results that are used."""
        return dagger(self.roots) @ self.roots


def power_slopes(weights: np.ndarray, distance: float) -> np.ndarray:
    """Return a times the divided differences of x^(1/a), for a = 1 + distance."""
    logs = np.log(weights)
    steps = -abs(logs[..., :, None] - logs[..., None, :])
    ratios = np.divide(
        np.expm1(steps / (1 + distance)), np.expm1(steps), out=np.full(steps.shape, 1 / (1 + distance)), where=steps < 0
    )
    return (
        (1 + distance)
        * ratios
        * np.maximum(weights[..., :, None], weights[..., None, :]) ** (-distance / (1 + distance))
    )


class SecrecyTangent:
    """The tangent of Q(rho) = Σ Tr[(K rho^(1/a) K†)^a] at one state, over Alice's Kraus operators and for a = 1 + d.

    Q = exp(-d H_a(X|E)) for the sandwiched entropy with sigma_E = rho_E. It is concave (Epstein) and of degree one, so
    Q(rho) <= 1 + d Tr[G rho] for every state, where I + d G is its gradient. `observable` is G, and `error` its
    rounding. The other attributes are the steps on the way, in the eigenbasis of the state.
    """

    def __init__(self, rho: np.ndarray, roots: np.ndarray, distance: float) -> None:
        """Take the `roots` of Alice's detector."""
        self.weights, self.vectors = np.linalg.eigh(rho)
        require(self.weights[0] >= LEAST_EIGENVALUE and 0 < distance <= 1)
        rows = (roots @ self.vectors.reshape(roots.shape[2], -1)).reshape(len(roots), -1, len(rho))
        turns, singular, _ = svd(rows * self.weights ** (0.5 / (1 + distance)), full_matrices=False)
        singular[np.arange(singular.shape[1]) >= rows.any(axis=2).sum(axis=1, keepdims=True)] = 1  # The padding.
        self.pinched = singular**2  # The spectra of B = K rho^(1/a) K†.
        self.pinched_vectors = dagger(rows) @ turns
        powers = np.expm1(distance * np.log(self.pinched)) / distance  # (B^d - I) / d
        self.powers = ((self.pinched_vectors * powers[:, None, :]) @ dagger(self.pinched_vectors)).sum(axis=0)
        self.slopes = power_slopes(self.weights, distance)
        diagonal = np.expm1(-distance / (1 + distance) * np.log(self.weights)) / distance
        self.observable = self.vectors @ (np.diag(diagonal) + self.slopes * self.powers) @ dagger(self.vectors)
        self.error = rounding(len(rho)) * self.slopes.max() * (1 / singular.min() + abs(powers).max())


def product_observable(values: np.ndarray, effects_a: np.ndarray, effects_b: np.ndarray) -> np.ndarray:
    """Return Σ values[x, y] M_x ⊗ N_y."""
    size = effects_a.shape[1] * effects_b.shape[1]
    return np.einsum("xac,xbd->abcd", effects_a, np.tensordot(values, effects_b, 1)).reshape(size, size)


def decoding_values(guess: np.ndarray, order: float) -> np.ndarray:
    """Return (q(x|y)^-s - 1) / s. With their mean g, a hash of m bits is decoded wrongly with <= 2^-ms (1 + s g)^N.

    Bob takes the likeliest string under q that fits the hash. At most 1 / q strings are as likely as the true one,
    each fits with the chance 2^-m, and min(1, z) <= z^s.
    """
    require(0 < order <= 1 and np.isrealobj(guess) and guess.min() > 0)
    return np.expm1(-order * np.log(guess / guess.sum(axis=0) * (1 - rounding(len(guess))))) / order
