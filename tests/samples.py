"""States for the tests."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies
from scipy.stats import unitary_group


def projector(ket):
    ket = np.ravel(ket)
    return np.outer(ket, ket.conj())


def random_state(rng, dim, rank=None, decay=1.0, real=False):
    """Return a Gaussian state in which each further level of each subsystem is lighter by `decay`."""
    dim = np.atleast_1d(dim)
    shape = (dim.prod(), rank or dim.prod())
    factor = rng.standard_normal(shape) + (0 if real else 1j * rng.standard_normal(shape))
    factor *= decay ** (np.indices(dim).sum(axis=0).reshape(-1, 1) / 2)
    factor /= np.linalg.norm(factor)
    return factor @ factor.conj().T


def isometry(rng, rows, columns):
    return unitary_group.rvs(rows, random_state=rng)[:, :columns]


def conjugated(matrix, rho):
    return matrix @ rho @ matrix.conj().T


def embedded(rng, rho, dim, larger):
    return conjugated(np.kron(isometry(rng, larger[0], dim[0]), isometry(rng, larger[1], dim[1])), rho)


def schmidt_ket(weights):
    return np.diag(np.sqrt(weights)).ravel()


def bell_diagonal(weights):
    side = round(len(weights) ** 0.5)
    shift, clock = np.roll(np.eye(side), 1, axis=0), np.exp(2j * np.pi * np.arange(side) / side)
    kets = [np.linalg.matrix_power(shift, j) * clock**k for j in range(side) for k in range(side)]
    return sum(weight * projector(ket) for weight, ket in zip(weights, kets, strict=True)) / side


def tensor_power(rho, dim, copies):
    """Return the copies with all of A's parts to the left, and their dimensions."""
    power, size = np.ones((1, 1)), np.ones(2, dtype=int)
    for _ in range(copies):
        tensor = np.einsum("abcd,efgh->aebfcgdh", power.reshape(*size, *size), rho.reshape(*dim, *dim))
        size = size * dim
        power = tensor.reshape(size.prod(), -1)
    return power, tuple(size)


class Sample(NamedTuple):
    """A state, its dimensions, and a generator for further draws."""

    rho: np.ndarray
    dim: tuple
    rng: np.random.Generator


@strategies.composite
def bipartite_states(draw, largest=3):
    rng = np.random.default_rng(draw(strategies.integers(0, 2**32)))
    dim = (draw(strategies.integers(2, largest)), draw(strategies.integers(2, largest)))
    rank, decay = draw(strategies.integers(1, dim[0] * dim[1])), draw(strategies.sampled_from([1.0, 0.3]))
    return Sample(random_state(rng, dim, rank, decay, draw(strategies.booleans())), dim, rng)
