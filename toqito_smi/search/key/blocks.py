"""Subspaces of one party that may be worth projecting on, such as the one in which a photon has arrived."""

import numpy as np

from toqito_smi.linalg import component_labels, dagger, gram, row_weights
from toqito_smi.search.key.bases import support_of

LINK = 1e-6
"""Two levels are in one block if the state links them by more than this, relative to their weights."""

MAX_SIZE = 400
"""Finding blocks takes the state as a matrix, so a larger one is taken to have none."""


def _generic(size: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    return rng.standard_normal((size, size, 2)) @ [1, 1j]


def local_blocks(tensor: np.ndarray) -> list[np.ndarray]:
    """Split the support of the first axis into subspaces between which the state of the first two has no coherence.

    The state that a generic operator on the second party steers the first to has its eigenvectors inside them, even
    where the marginal is degenerate.
    """
    support = support_of(tensor)
    size, others = support.shape[1], tensor.shape[1]
    if size * others > MAX_SIZE:
        return [support]
    factor = np.tensordot(dagger(support), tensor.reshape(len(tensor), others, -1), 1)
    basis = np.linalg.svd((_generic(others) @ factor).reshape(size, -1), full_matrices=False)[0]
    factor = np.tensordot(dagger(basis), factor, 1)
    links = np.linalg.norm(gram(factor.reshape(size * others, -1)).reshape(size, others, size, others), axis=(1, 3))
    roots = np.sqrt(row_weights(factor.reshape(size, -1)))
    labels = component_labels(links > LINK * np.outer(roots, roots))
    return [support @ basis[:, labels == label] for label in np.unique(labels)]


def subspaces(tensor: np.ndarray, *, approximate: bool) -> list[np.ndarray]:
    """Return the support of the first axis, and parts of it that have at least two levels.

    They are the blocks and their complements. A measured state has blocks only nearly, so with `approximate` a level
    is also cut from either end of the marginal, and the level that is least correlated with the other party.
    """
    support, blocks = support_of(tensor), local_blocks(tensor)
    found = [support]
    if len(blocks) > 1:
        found += blocks + [np.hstack(blocks[:k] + blocks[k + 1 :]) for k in range(len(blocks)) if len(blocks) > 2]
    if approximate and len(blocks) == 1 and support.shape[1] > 2:
        size, others = support.shape[1], tensor.shape[1]
        factor = np.tensordot(dagger(support), tensor.reshape(len(tensor), others, -1), 1)
        weights = row_weights(factor.reshape(size, -1))
        state = gram(factor.reshape(size * others, -1)).reshape(size, others, size, others)
        state = state - np.einsum("ac,bd->abcd", np.diag(weights), np.einsum("abad->bd", state))
        state = state / np.sqrt(np.outer(weights, weights))[:, None, :, None]
        correlated = support @ np.linalg.svd(state.reshape(size, -1), full_matrices=False)[0]
        found += [support[:, 1:], support[:, :-1], correlated[:, :-1]]
        found += [support[:, :2], support[:, -2:], correlated[:, :2]] * (size > 3)
    return found[:1] + [part for part in found[1:] if part.shape[1] > 1]
