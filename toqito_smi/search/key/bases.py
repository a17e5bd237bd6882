"""The bases worth measuring in.

Every basis has the same asymptotic rate when Eve holds the purification, so the search is on the variances that a
finite key pays for.
"""

import math

import numpy as np
from scipy.optimize import minimize

from toqito_smi.linalg import dagger, gram, row_weights
from toqito_smi.states.local_bases import levels_of

STARTS = ((2**14, 6), (2**17, 2))
"""Pairs of a limit on the entries that one gradient decomposes, and the starts of BFGS up to it."""

STEP, MAX_STEPS = 1e-7, 60

LEAST_AMPLITUDE = 1e-7
"""Lighter levels get no outcome of their own."""


def correlated_bases(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Schmidt bases of a fixed generic ket in the support of the state on the first two axes.

    If the outcomes of any two local bases always agree, these are such bases.
    """
    columns = tensor.reshape(*tensor.shape[:2], -1)
    u, _, vh = np.linalg.svd(columns @ np.random.default_rng(0).uniform(1, 2, columns.shape[2]))
    return u, vh.T


def _moments(factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return minus the conditional entropy and its deviation, for a batch of ensembles with diagonal marginals."""
    vectors, singular, _ = np.linalg.svd(factors, full_matrices=False)
    chances, tiny = abs(vectors * singular[..., None, :]) ** 2, 1e-300
    marginal = row_weights(factors[0]).sum(axis=0)
    logs = np.log(singular[..., None, :] ** 2 + tiny) - np.log(marginal + tiny)[:, None]
    mean, square = ((chances * logs**power).sum(axis=(1, 2, 3)) for power in (1, 2))
    return mean, np.sqrt((square - mean**2).clip(0) + 1e-12)


def _searched(tensor: np.ndarray, first: np.ndarray, starts: int, weight: float) -> np.ndarray:
    size, (rows, columns) = len(tensor), np.triu_indices(len(tensor), 1)
    sides = []
    for axis in (1, 2):
        side = np.moveaxis(tensor, axis, 0)
        levels = levels_of(side.reshape(len(side), -1)).resolved(LEAST_AMPLITUDE)
        sides.append((levels.rows * levels.amplitudes[:, None]).reshape(len(levels.rows), size, -1).swapaxes(0, 1))

    def turned(start: np.ndarray, angles: np.ndarray) -> np.ndarray:
        half = np.zeros((len(angles), size, size), complex)
        half[:, rows, columns] = angles.view(complex)
        half -= dagger(half)
        return start @ np.linalg.solve(np.eye(size) - half, np.eye(size) + half)

    def loss(angles: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
        bras = dagger(turned(start, angles + STEP * np.eye(len(angles) + 1, len(angles), -1)))
        (gain, of_gain), (leak, of_leak) = (_moments(np.tensordot(bras, side, 1)) for side in sides)
        values = of_gain + math.sqrt(2) * of_leak + ((leak - gain) / weight if tensor.shape[3] > 1 else 0)
        return values[0], (values[1:] - values[0]) / STEP

    rng, found = np.random.default_rng(0), []
    for start in [first, *np.linalg.qr(rng.standard_normal((starts - 1, size, size, 2)) @ [1, 1j]).Q]:
        options = {"gtol": 1e-4, "maxfun": MAX_STEPS, "ftol": 1e-8}
        result = minimize(loss, np.zeros(2 * len(rows)), (start,), "L-BFGS-B", jac=True, options=options)
        found.append((result.fun, turned(start, result.x[None])[0]))
    return min(found, key=lambda pair: pair[0])[1]


def candidate_measurements(purification: np.ndarray, weight: float) -> list[np.ndarray]:
    """Return POVMs on the first of the axes (sender, receiver, Eve, nobody), beginning with the computational one.

    `weight` is what a unit of standard deviation costs in rate.
    """
    size = len(purification)
    support = levels_of(purification.reshape(size, -1)).resolved(LEAST_AMPLITUDE).basis
    tensor = np.tensordot(dagger(support), purification, 1)
    bases = [correlated_bases(tensor)[0]]
    starts = next((count for limit, count in STARTS if len(tensor) ** 2 * tensor.size <= limit), 0)
    if starts and len(tensor) > 1:
        bases.append(_searched(tensor, bases[0], starts, weight))
    measurements = [np.eye(size)[:, None] * np.eye(size)[:, :, None]]
    for basis in bases:
        effects = gram((support @ basis).T[:, :, None])
        if len(effects) < size:
            effects[0] += gram(np.linalg.qr(support, mode="complete").Q[:, len(effects) :])
        measurements.append(effects)
    return measurements
