"""A state by its spectrum, with as many digits of its small eigenvalues as its entries hold."""

import math
from dataclasses import dataclass

import numpy as np

from toqito_smi.linalg import (
    MACHINE_EPSILON,
    component_labels,
    dagger,
    group_by_size,
    hermitian_part,
    inner,
    rounding,
    svd,
)
from toqito_smi.states.local_bases import levels_of

NOISE_MULTIPLE = 4
"""Weights within this multiple of the noise that an input shows, or that its type implies, are doubtful."""

SMALL = 1e-6
"""Eigenvalues below this share of their block's largest are the ones worth refining."""

REFINED_RESOLUTION = 1e-28
"""The share of a block's largest eigenvalue that even a refined one cannot be told from zero at."""


@dataclass(frozen=True)
class State:
    """A density matrix by its positive eigenvalues, in descending order, and their eigenvectors.

    `cutoff` is the error of the matrix: weights below it may be missing. It is 0 for a ket or an exact spectrum.
    """

    weights: np.ndarray
    vectors: np.ndarray
    cutoff: float

    @classmethod
    def of_factor(cls, factor: np.ndarray) -> "State":
        """Diagonalize factor factor†, dropping the directions in which its columns differ only by rounding."""
        norms = np.linalg.norm(factor, axis=0)
        columns = factor[:, norms > 0] / norms[norms > 0]
        if np.allclose(dagger(columns) @ columns, np.eye(columns.shape[1]), rtol=0, atol=rounding(len(factor))):
            order = np.argsort(-norms[norms > 0], kind="stable")
            return cls(norms[norms > 0][order] ** 2, columns[:, order], 0.0)
        vectors, singular, _ = svd(factor, full_matrices=False)
        kept = singular > rounding(len(factor)) * singular[0]
        return cls(singular[kept] ** 2, vectors[:, kept], 0.0)

    @property
    def factor(self) -> np.ndarray:
        """The matrix L, of one column per eigenvalue, with rho = L L†."""
        return self.vectors if self.weights.tolist() == [1] else self.vectors * np.sqrt(self.weights)

    @property
    def blur(self) -> float:
        """The error of the factor: an error c of the matrix tilts the eigenvector of a weight w by c / w."""
        return self.cutoff / math.sqrt(max(self.weights[-1], self.cutoff))

    def above(self, cutoff: float) -> "State":
        """Return the state without its weights up to `cutoff`."""
        kept = self.weights > cutoff
        return State(self.weights[kept] / self.weights[kept].sum(), self.vectors[:, kept], max(self.cutoff, cutoff))


def _slices(matrix: np.ndarray, bits: int) -> list[np.ndarray]:
    """Split a matrix into three parts that add up to it. The first two are short enough to multiply exactly."""
    parts = []
    unit = 2.0 ** (math.frexp(abs(matrix).max())[1] - bits)
    for _ in range(2):
        parts.append(np.round(matrix / unit) * unit)
        matrix = matrix - parts[-1]
        unit = unit / 2.0**bits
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
    weights = np.zeros(len(matrix))
    vectors = np.zeros_like(matrix)
    noise = np.zeros(len(matrix))
    for indices in group_by_size(component_labels(matrix != 0)):
        places = indices[:, :, None], indices[:, None, :]
        size = indices.shape[1]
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


def in_eigenbasis(rho: State, sigma: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return sigma's eigenvectors and those further levels that rho reaches, rho's factor on them, and sigma's weights.

    A weight outside the support that the inputs' rounding explains counts as zero: noise of size c in sigma tilts an
    eigenvector of eigenvalue w by about c / w.
    """
    factor, basis = rho.factor, sigma.vectors
    inside = dagger(basis) @ factor
    outside = factor - basis @ inside
    tilt = sigma.cutoff * np.linalg.norm(inside / sigma.weights[:, None]) + rho.cutoff / np.sqrt(rho.weights[-1])
    noise = min((tilt + rounding(len(factor))) ** 2, max(rho.cutoff, sigma.cutoff, rounding(0) ** 2))
    if len(inside) < len(factor) and inner(outside, outside) > noise:
        further = levels_of(outside).resolved(0).basis[:, : len(factor) - len(inside)]
        for _ in range(2):  # A faint part needs a second pass to be orthogonal to the support.
            further = np.linalg.qr(further - sigma.vectors @ (dagger(sigma.vectors) @ further)).Q
        basis = np.hstack([basis, further])
        inside = np.vstack([inside, dagger(further) @ outside])
    return basis, inside / np.linalg.norm(inside), np.pad(sigma.weights, (0, len(inside) - len(sigma.weights)))
