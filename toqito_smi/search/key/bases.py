"""The measurements worth trying, and the subspaces worth projecting on, such as that of an arrived photon.

Every basis has the same asymptotic rate when Eve holds the purification, so the search is on the variances that a
finite key pays for. A measurement of a part keeps the rest as a shield, and can have a higher rate.
"""

import math
from operator import itemgetter

import numpy as np
from scipy.optimize import minimize

from toqito_smi.control import Deadline, in_time
from toqito_smi.linalg import dagger, gram, row_weights, svd
from toqito_smi.proof.allowances import UNDERFLOW
from toqito_smi.search.newton.linear import coordinates
from toqito_smi.states.local_bases import invariant_blocks, levels_of

CHEAP_GRADIENT, DEAR_GRADIENT = 2**14, 2**17
STARTS = ((CHEAP_GRADIENT, 6), (DEAR_GRADIENT, 2))
"""Pairs of a limit on the entries that one gradient decomposes, and the starts of BFGS up to it."""

LEAST_VARIANCE = 1e-12
"""Added to a variance, so that its root has a gradient."""

STEP, MAX_STEPS = 1e-7, 60
"""The step of the finite differences, and the gradients for one start: the key changes by under a bit after these."""

MAX_OBSERVABLE_WORK = 2**22
"""The best observable is found up to this many entries in the images of all Hermitian matrices on the sender."""

LEAST_AMPLITUDE = 1e-7
"""Lighter levels get no outcome of their own."""

MAX_PROJECTED_SIZE = 400
"""Projections are compared by matrices of the state's size, so a larger state gets none."""


def correlated_bases(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Schmidt bases of a fixed generic ket in the support of the state on the first two axes.

    If the outcomes of any two local bases always agree, these are such bases.
    """
    columns = tensor.reshape(*tensor.shape[:2], -1)
    u, _, vh = svd(columns @ np.random.default_rng(0).uniform(1, 2, columns.shape[2]))
    return u, vh.T


def _moments(factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return minus the conditional entropy and its deviation, for a batch of ensembles with diagonal marginals."""
    vectors, singular, _ = svd(factors, full_matrices=False)
    chances = abs(vectors * singular[..., None, :]) ** 2
    marginal = row_weights(factors[0]).sum(axis=0)
    logs = np.log(singular[..., None, :] ** 2 + UNDERFLOW) - np.log(marginal + UNDERFLOW)[:, None]
    mean, square = ((chances * logs**power).sum(axis=(1, 2, 3)) for power in (1, 2))
    return mean, np.sqrt((square - mean**2).clip(0) + LEAST_VARIANCE)


def _grouped(branches: np.ndarray, rank: int) -> np.ndarray:
    """Join the columns of the outcomes that are not told apart."""
    batch, size, rows, _ = branches.shape
    return branches.reshape(batch, size // rank, rank, rows, -1).swapaxes(2, 3).reshape(batch, size // rank, rows, -1)


def _searched(
    tensor: np.ndarray, first: np.ndarray, starts: int, weight: float, *, rank: int, deadline: Deadline
) -> np.ndarray:
    """Turn a basis so as to lengthen the key. Each outcome is `rank` of its vectors in a row."""
    size = len(tensor)
    rows, columns = np.triu_indices(size, 1)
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
        (gain, of_gain), (leak, of_leak) = (_moments(_grouped(np.tensordot(bras, side, 1), rank)) for side in sides)
        values = of_gain + math.sqrt(2) * of_leak
        if tensor.shape[3] * rank > 1:  # Otherwise every basis has the same rate.
            values += (leak - gain) / weight
        here, nearby = values[0], values[1:]
        return here, (nearby - here) / STEP

    at_random = np.linalg.qr(np.random.default_rng(0).standard_normal((starts - 1, size, size, 2)) @ [1, 1j]).Q
    options = {"gtol": 1e-4, "maxfun": MAX_STEPS, "ftol": 1e-8}
    unturned = np.zeros(2 * len(rows))
    found = []
    for start in in_time([first, *at_random], deadline):
        result = minimize(loss, unturned, (start,), "L-BFGS-B", jac=True, options=options, callback=deadline.stop_scipy)
        (basis,) = turned(start, result.x[None])
        found.append((result.fun, basis))
    _, best = min(found, key=itemgetter(0))
    return best


def support_of(tensor: np.ndarray, axis: int = 0) -> np.ndarray:
    """Return the eigenvectors of one axis's marginal that have weight, heaviest first."""
    return levels_of(np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)).resolved(LEAST_AMPLITUDE).basis


def projectors(vectors: np.ndarray, groups: list[np.ndarray] | None = None) -> np.ndarray:
    """Return the POVM of some orthonormal columns, or of groups of them. The first outcome gets what they leave."""
    groups = list(np.arange(vectors.shape[1])[:, None]) if groups is None else groups
    effects = np.array([gram(vectors[:, group]) for group in groups])
    if vectors.shape[1] < len(vectors):
        effects[0] += gram(np.linalg.qr(vectors, mode="complete").Q[:, vectors.shape[1] :])
    return effects


def _most_private_observable(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalize the observable M of the sender that the receiver can predict best and Eve least.

    Both are quadratic in M: the part of M|psi> that no operator of the receiver gives, and Eve's share of it. If an
    observable yields a perfect key, both vanish for it, in whatever basis the state is given.
    """
    size, others, levels, _ = tensor.shape
    matrices = np.array([coordinates(size, True).matrix(row) for row in np.eye(size**2)])
    images = np.tensordot(matrices, tensor, 1)
    images -= np.tensordot(images, tensor.conj(), 4)[:, None, None, None, None] * tensor
    by_receiver = images.swapaxes(1, 2).reshape(len(images), others, -1)
    reachable = levels_of(tensor.swapaxes(0, 1).reshape(others, -1)).resolved(LEAST_AMPLITUDE).rows
    unpredicted = by_receiver - by_receiver @ dagger(reachable) @ reachable
    seen = np.einsum("kaber,abfr->kef", images, tensor.conj(), optimize=True) * math.sqrt(levels)
    of_receiver, of_eve, variance = (gram(part.reshape(size**2, -1)).real for part in (unpredicted, seen, images))
    spreads, axes = np.linalg.eigh(variance)
    axes = axes[:, spreads > LEAST_AMPLITUDE] / np.sqrt(spreads[spreads > LEAST_AMPLITUDE])
    losses, vectors = np.linalg.eigh(axes.T @ (of_receiver + of_eve) @ axes)
    best = vectors[:, losses <= losses[:1] + LEAST_AMPLITUDE]
    generic = best @ np.random.default_rng(0).uniform(1, 2, best.shape[1])
    return np.linalg.eigh(np.tensordot(axes @ generic, matrices, 1))


def _of_a_part(tensor: np.ndarray, support: np.ndarray, weight: float, deadline: Deadline) -> list[np.ndarray]:
    """Return measurements of a rank above one: of each tensor factor, and by the most private observable."""
    size = len(tensor)
    whole = len(support)
    found = []
    for outcomes in (count for count in range(2, whole) if whole % count == 0):
        for labels in (np.arange(whole).reshape(outcomes, -1), np.arange(whole).reshape(-1, outcomes).T):
            found.append(projectors(np.eye(whole), list(labels)))
    if size < 3 or size**2 * tensor.size > MAX_OBSERVABLE_WORK:
        return found
    values, vectors = _most_private_observable(tensor)
    widest = np.argsort(-np.diff(values), kind="stable") + 1
    divisors = [count for count in range(2, size) if size % count == 0]
    for outcomes in sorted({2, *divisors}):
        found.append(projectors(support @ vectors, np.split(np.arange(size), np.sort(widest[: outcomes - 1]))))
    for outcomes in divisors if size**2 * tensor.size <= CHEAP_GRADIENT else ():
        basis = _searched(tensor, vectors, 1, weight, rank=size // outcomes, deadline=deadline)
        found.append(projectors(support @ basis, np.split(np.arange(size), outcomes)))
    return found


def candidate_measurements(purification: np.ndarray, weight: float, deadline: Deadline) -> list[np.ndarray]:
    """Return POVMs on the first of the axes (sender, receiver, Eve, nobody), beginning with the computational one.

    `weight` is what a unit of standard deviation costs in rate.
    """
    support = support_of(purification)
    tensor = np.tensordot(dagger(support), purification, 1)
    correlated, _ = correlated_bases(tensor)
    bases = [correlated]
    starts = next((count for limit, count in STARTS if len(tensor) ** 2 * tensor.size <= limit), 0)
    if starts and len(tensor) > 1 and not deadline.passed:
        bases.append(_searched(tensor, correlated, starts, weight, rank=1, deadline=deadline))
    measurements = [projectors(np.eye(len(support))), *(projectors(support @ basis) for basis in bases)]
    return measurements + ([] if deadline.passed else _of_a_part(tensor, support, weight, deadline))


def ordered_eigenbasis(operators: np.ndarray) -> np.ndarray:
    """Return the basis of a projective measurement, or one near a POVM, in the order of its outcomes."""
    labels = np.arange(1, len(operators) + 1) ** 1.1  # Uneven, so that no mixture of two outcomes ties with a third.
    return np.linalg.eigh(np.tensordot(labels, operators, 1)).eigenvectors


def guessing_basis(steered: np.ndarray) -> np.ndarray:
    """Return a basis near the square-root measurement of a stack of unnormalized states."""
    weights, vectors = np.linalg.eigh(steered.sum(axis=0))
    whiten = vectors / np.sqrt(weights.clip(LEAST_AMPLITUDE**2))
    return vectors @ ordered_eigenbasis(dagger(whiten) @ steered @ whiten)


def local_blocks(tensor: np.ndarray) -> list[np.ndarray]:
    """Split the support of the first axis into subspaces between which the state of the first two has no coherence."""
    support = support_of(tensor)
    basis, labels = invariant_blocks(np.tensordot(dagger(support), tensor.reshape(*tensor.shape[:2], -1), 1))
    return [support @ basis[:, labels == label] for label in np.unique(labels)]


def _by_correlation(tensor: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Return a basis of the first axis's support, from the level that is most correlated with the second axis down."""
    size = support.shape[1]
    others = tensor.shape[1]
    factor = np.tensordot(dagger(support), tensor.reshape(len(tensor), others, -1), 1)
    weights = row_weights(factor.reshape(size, -1))
    state = gram(factor.reshape(size * others, -1)).reshape(size, others, size, others)
    product = np.einsum("ac,bd->abcd", np.diag(weights), np.einsum("abad->bd", state))
    correlations = (state - product) / np.sqrt(np.outer(weights, weights))[:, None, :, None]
    return support @ svd(correlations.reshape(size, -1), full_matrices=False).U


def subspaces(tensor: np.ndarray, *, approximate: bool) -> list[np.ndarray]:
    """Return the support of the first axis, and parts of it that have at least two levels.

    They are the blocks and their complements. A measured state has blocks only nearly, so with `approximate` a level
    is also cut from either end of the marginal, and the level that is least correlated with the other party.
    """
    support = support_of(tensor)
    blocks = local_blocks(tensor)
    parts = []
    if len(blocks) > 1:
        parts += blocks
    if len(blocks) > 2:
        parts += [np.hstack(blocks[:k] + blocks[k + 1 :]) for k in range(len(blocks))]
    if approximate and len(blocks) == 1 and support.shape[1] > 2:
        correlated = _by_correlation(tensor, support)
        parts += [support[:, 1:], support[:, :-1], correlated[:, :-1]]
        if support.shape[1] > 3:
            parts += [support[:, :2], support[:, -2:], correlated[:, :2]]
    return [support, *(part for part in parts if part.shape[1] > 1)]
