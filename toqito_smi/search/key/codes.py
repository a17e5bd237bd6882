"""Choosing the local bases and the number of stabilizers for hashing the pairs themselves."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import entr, ndtri

from toqito_smi.linalg import dagger, svd
from toqito_smi.proof.allowances import UNDERFLOW
from toqito_smi.proof.key.codes import Pairs, bell_weights, is_prime
from toqito_smi.proof.key.protocols import CODE, Plan
from toqito_smi.proof.key.steps import Stage, locally
from toqito_smi.search.key.routes import Route, frames

LEAST_ENTRY = 1e-6
"""An eigenvector whose entries beside the diagonal are below this has no shift."""

MOST_EIGENVECTORS = 8
"""The heaviest eigenvectors that are looked through for a Pauli operator."""


def _weyl_frame(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bases in which a Bell-diagonal state is that, whichever bases it came in.

    Relative to the heaviest eigenvector, each other one is a Pauli operator. The eigenvectors of one, in the order of
    their phases, are the basis. One that shifts that basis then fixes the phases.
    """
    size = len(state)
    kets = svd(state.reshape(size**2, -1), full_matrices=False)[0].T.reshape(-1, size, size)
    u, _, vh = svd(kets[0])
    paulis = [size**0.5 * ket @ dagger(u @ vh) for ket in kets[1:MOST_EIGENVECTORS]]
    basis = u
    if paulis:
        triangle, basis = scipy.linalg.schur(paulis[0], output="complex")
        basis = basis[:, np.argsort(np.angle(triangle.diagonal()))]
    for pauli in (dagger(basis) @ pauli @ basis for pauli in paulis[1:]):
        if (shift := int(abs(pauli[:, 0]).argmax())) and abs(pauli[shift, 0]) > LEAST_ENTRY:
            levels = np.arange(size) * shift % size
            angles = np.angle(pauli[np.roll(levels, -1), levels])
            basis[:, levels[1:]] *= np.exp(1j * np.cumsum(angles - angles.mean()))[:-1]
            break
    return basis, (dagger(basis) @ u @ vh).T


class Coded(NamedTuple):
    """A route, the bases in which its Bell weights have the least entropy, and those weights."""

    route: Route
    bases: np.ndarray
    weights: np.ndarray

    def estimate(self, copies: int, epsilon: float) -> float:
        """Return the bits to second order, with the third that a code gains."""
        left, logs = copies * self.route.survival, -np.log2(self.weights.clip(UNDERFLOW))
        entropy = float(self.weights @ logs)
        rate = math.log2(len(self.weights)) / 2 - entropy
        variance = float(self.weights @ (logs - entropy) ** 2) + rate**2 * max(1 - self.route.survival, 0)
        return left * rate + math.sqrt(left * variance) * float(ndtri(epsilon)) + math.log2(left + 1) / 2


def coded(route: Route) -> Coded | None:
    """Choose the bases for a route whose sides have one prime dimension."""
    if route.state.shape[0] != route.state.shape[1] or not is_prime(len(route.state)):
        return None
    candidates = frames(route)
    if len(route.state) > 2:  # The frames of qubits hold it already.
        candidates = [*candidates, _weyl_frame(route.state)]
    tried = [(bell_weights(locally(dagger(a), dagger(b), route.state)), a, b) for a, b in candidates]
    weights, a, b = min(tried, key=lambda found: round(float(entr(found[0]).sum()), 12))
    return Coded(route, np.vstack([route.spaces[0] @ a, route.spaces[1] @ b]), weights)


def code_plan(pairs: Pairs, stage: Stage) -> Plan:
    """Return the fewest stabilizers with which Bob fails rarely enough."""
    fewest = bisect_left(range(stage.copies), True, key=lambda count: pairs.failure(stage, count, 1) <= stage.epsilon)
    return Plan(CODE, math.ceil(fewest * math.log2(pairs.size)), (float(fewest),))
