"""The spectrum of a Hermitian matrix, with as many digits of its small eigenvalues as its entries hold."""

import math

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON, component_labels, dagger, group_by_size, hermitian_part
from toqito_smi.states.spectrum import State

NOISE_MULTIPLE = 4
"""Weights within this multiple of the noise that an input shows, or that its type implies, are doubtful."""

SMALL = 1e-6
"""Eigenvalues below this share of their block's largest are the ones worth refining."""

REFINED_RESOLUTION = 1e-28
"""The share of a block's largest eigenvalue that even a refined one cannot be told from zero at."""


def _slices(matrix: np.ndarray, bits: int) -> list[np.ndarray]:
    """Split a matrix into three parts that add up to it. The first two are short enough to multiply exactly."""
    parts, unit = [], 2.0 ** (math.frexp(abs(matrix).max())[1] - bits)
    for _ in range(2):
        parts.append(np.round(matrix / unit) * unit)
        matrix, unit = matrix - parts[-1], unit / 2.0**bits
    return [*parts, matrix]


def _cancelling_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return a product whose entries are far smaller than their terms, with about twice the usual digits."""
    bits = (51 - len(right).bit_length()) // 2
    (a, b, c), (x, y, z) = _slices(left, bits), _slices(right, bits)
    return (a @ x + (a @ y + b @ x)) + (a @ z + b @ (y + z) + c @ right)


def _refine(block: np.ndarray, weights: np.ndarray, vectors: np.ndarray) -> None:
    """Diagonalize again, in place, on the span of the small eigenvalues."""
    small = weights < SMALL * weights[-1]
    if small.any() and weights[-1] > 1e-200:
        span = vectors[:, small]
        weights[small], turn = np.linalg.eigh(hermitian_part(dagger(span) @ _cancelling_product(block, span)))
        vectors[:, small] = span @ turn


def blockwise_spectrum(matrix: np.ndarray, *, refined: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the eigenvalues in descending order, their vectors, and the size below which each is rounding noise.

    Blocks that only exact zeros connect are not mixed, so each has its own scale, and a diagonal has no noise.
    """
    weights, vectors, noise = np.zeros(len(matrix)), np.zeros_like(matrix), np.zeros(len(matrix))
    for indices in group_by_size(component_labels(matrix != 0)):
        places, size = (indices[:, :, None], indices[:, None, :]), indices.shape[1]
        blocks = matrix[places]
        values, bases = np.linalg.eigh(blocks)
        if size > 1:
            top = values[:, -1:]
            noise[indices] = MACHINE_EPSILON * (4 * np.linalg.norm(values, axis=1)[:, None] + (4 + size**0.5) * top)
            if refined:
                noise[indices] = REFINED_RESOLUTION * top
                for parts in zip(blocks, values, bases, strict=True):
                    _refine(*parts)
        weights[indices], vectors[places] = values, bases
    order = np.argsort(-weights, kind="stable")
    return weights[order], vectors[:, order], noise[order].clip(0)


def hermitian_spectrum(matrix: np.ndarray, *, refined: bool = False) -> tuple[State, float, float]:
    """Return the positive part of a square matrix, its distance from being Hermitian, and its least eigenvalue."""
    asymmetry = float(abs(matrix - dagger(matrix)).max() / 2)
    matrix = hermitian_part(matrix)
    if np.iscomplexobj(matrix) and not refined:
        scale = np.sqrt(abs(matrix.diagonal()))
        if (abs(matrix.imag) <= NOISE_MULTIPLE * MACHINE_EPSILON * np.outer(scale, scale)).all():
            matrix = matrix.real.copy()
    weights, vectors, noise = blockwise_spectrum(matrix, refined=refined)
    kept = weights > noise
    error = (8 + len(matrix) ** 0.5) * MACHINE_EPSILON * weights[0] * noise.any() if refined else noise.max()
    return State(weights[kept], vectors[:, kept], float(error)), asymmetry, float(weights[-1])
