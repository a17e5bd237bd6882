"""The optimality conditions of the best test against every sigma_B, for `predictor_corrector.next_system`.

    minimize t  with  Tr_A[(tau ⊗ I) Λ] <= t I,  0 <= Λ <= I,  Tr rho (I - Λ) <= epsilon

The multipliers obey tau ⊗ sigma - m rho = Z - Z'. Both cones of Λ respond by congruences, which one basis
diagonalizes together, so only sigma, m and t are left to factorize. Λ and Z are held in the eigenbasis of rho.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from toqito_smi.linalg import dagger, full_spectrum, hermitian_part, inner
from toqito_smi.search.newton.coordinates import coordinates, factorized
from toqito_smi.search.newton.pairs import ScaledPair
from toqito_smi.states.truncation import KeptState

CHUNK_ENTRIES = 2**21
"""The Hessian is summed over slices of this many entries."""


class Tests(NamedTuple):
    """The unknowns, or a change of them. The pairs are (accept, z), (reject, other_z), (sigma, u) and (m, room)."""

    accept: np.ndarray
    z: np.ndarray
    reject: np.ndarray
    other_z: np.ndarray
    sigma: np.ndarray
    u: np.ndarray
    m: float
    room: float
    t: float

    def pairs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the three pairs of matrices."""
        return [(self.accept, self.z), (self.reject, self.other_z), (self.sigma, self.u)]


class Minimax:
    """The data of the program."""

    def __init__(self, kept: KeptState, epsilon: float) -> None:
        """Diagonalize rho."""
        self.epsilon, self.dim = epsilon, kept.dim
        self.weights, self.vectors = full_spectrum(kept.factor)
        self.scaled = self.vectors * np.sqrt(np.repeat(kept.marginal_a, kept.dim[1]))[:, None]

    def product(self, sigma: np.ndarray, m: float) -> np.ndarray:
        """Return tau ⊗ sigma - m rho."""
        spread = (sigma @ self.scaled.reshape(*self.dim, -1)).reshape(self.scaled.shape)
        return hermitian_part(dagger(self.scaled) @ spread) - np.diag(m * self.weights)

    def marginal(self, test: np.ndarray) -> np.ndarray:
        """Return Tr_A[(tau ⊗ I) Λ]."""
        left, right = (part.reshape(*self.dim, -1) for part in (self.scaled @ test, self.scaled))
        return hermitian_part((left @ dagger(right)).sum(axis=0))

    def start(self) -> Tests:
        """Return a centred point whose test uses half of the allowed misses, or makes twice the hits needed."""
        size, epsilon, eye = len(self.weights), self.epsilon, np.eye(self.dim[1])
        if epsilon <= 0.5:
            reject = epsilon / (2 * size * self.weights + 2 * epsilon)
            accept, room = 1 - reject, epsilon - self.weights @ reject
        else:
            accept = np.full(size, 1.5 * (1 - epsilon))
            reject, room = 1 - accept, (1 - epsilon) / 2
        marginal = self.marginal(np.diag(accept))
        t = 2 * np.linalg.eigvalsh(marginal)[-1]
        sigma = hermitian_part(np.linalg.inv(t * eye - marginal))
        mu = 1 / sigma.trace().real
        pairs = [np.diag(part) for part in (accept, mu / accept, reject, mu / reject)]
        return Tests._make([*pairs, mu * sigma, t * eye - marginal, mu / room, room, t])


class MinimaxEquations:
    """The conditions near one iterate."""

    def __init__(self, program: Minimax, point: Tests) -> None:
        """Scale the pairs, and measure how far the iterate is from the optimum."""
        self.program, self.point = program, point
        self._pairs = [ScaledPair(*pair) for pair in point.pairs()]
        self.gap = sum(pair.complementarity for pair in self._pairs) + point.m * point.room
        self.mu = self.gap / (2 * len(point.z) + len(point.u) + 1)
        self.defects, self.infeasibility = self.residuals(point), 0.0

    def at(self, point: Tests) -> "MinimaxEquations":
        """Return the equations at another iterate."""
        return MinimaxEquations(self.program, point)

    def prepare(self) -> "MinimaxEquations":
        """Factorize, and return self."""
        program, point, (first, second, of_sigma) = self.program, self.point, self._pairs
        _, singular, vh = np.linalg.svd(second.r_inverse @ first.r)
        self._basis, self._damping = first.r @ dagger(vh), 1 / (1 + np.outer(singular, singular) ** 2)
        (dim_a, dim_b), size = program.dim, len(singular)
        self._on_b = on_b = coordinates(dim_b, np.iscomplexobj(program.vectors))

        levels = (program.scaled @ self._basis).reshape(dim_a, dim_b, size)
        inverse = dagger(of_sigma.r_inverse) @ of_sigma.r_inverse
        tensor = np.einsum("ik,lj->ijkl", inverse, inverse).reshape(dim_b**2, -1).astype(levels.dtype)
        for rows in np.array_split(np.arange(size), -(-((dim_b * size) ** 2) // CHUNK_ENTRIES)):
            images = np.tensordot(levels[:, :, rows].conj(), levels, (0, 0)) * np.sqrt(self._damping[rows])[:, None]
            images = images.swapaxes(1, 2).reshape(dim_b**2, -1)
            tensor += images.conj() @ images.T
        pulled = self._test_change(np.diag(program.weights))
        matrix = np.zeros((on_b.count + 2,) * 2)
        matrix[:-2, :-2] = on_b.form(tensor.reshape((dim_b,) * 4), on_b)
        matrix[-2, :-2] = matrix[:-2, -2] = -on_b.of(program.marginal(pulled))
        matrix[-2, -2] = inner(program.weights, pulled.diagonal()) + point.room / point.m
        matrix[-1, :-2] = matrix[:-2, -1] = on_b.of(np.eye(dim_b))
        self._inverse = factorized(matrix)
        return self

    def _test_change(self, force: np.ndarray) -> np.ndarray:
        basis = self._basis
        return hermitian_part(basis @ (dagger(basis) @ force @ basis * self._damping) @ dagger(basis))

    def residuals(self, point: Tests) -> list[Any]:
        """Return the defects of the multipliers' equation, and of the definitions of U and the room."""
        program, epsilon = self.program, self.program.epsilon
        if epsilon <= 0.5:
            room = epsilon - inner(program.weights, point.reject.diagonal())
        else:
            room = inner(program.weights, point.accept.diagonal()) - (1 - epsilon)
        return [
            program.product(point.sigma, point.m) - point.z + point.other_z,
            point.t * np.eye(len(point.u)) - program.marginal(point.accept) - point.u,
            room - point.room,
        ]

    def solve(self, residuals: Sequence[Any], mu: float, predictor: Tests | None, weight: float) -> Tests:
        """Return the step that removes `residuals`, aims at `mu` and cancels `weight` of the predictor's products."""
        program, point, (dual, of_u, of_room) = self.program, self.point, residuals
        products = [(None, None)] * 3 if predictor is None else [(weight * z, s) for z, s in predictor.pairs()]
        z, other_z, u = (pair.target(mu, *product) for pair, product in zip(self._pairs, products, strict=True))
        room = (mu - (0 if predictor is None else weight * predictor.m * predictor.room)) / point.m - point.room
        test = self._test_change(z - other_z - dual)
        rows = (
            self._on_b.of(u - of_u + program.marginal(test)),
            room - of_room - inner(program.weights, test.diagonal()),
        )
        solution = self._inverse(np.r_[rows[0], rows[1], 0])
        sigma, (m, t) = self._on_b.matrix(solution[:-2]), solution[-2:]
        test = test - self._test_change(program.product(sigma, m))
        z, other_z, u = (
            aim + pair.response(dz)
            for aim, pair, dz in zip((z, other_z, u), self._pairs, (test, -test, sigma), strict=True)
        )
        return Tests(test, z, -test, other_z, sigma, u, m, room - point.room / point.m * m, t)

    def fastest_shrinkage(self, step: Tests) -> float:
        """Return the inverse of the step length at which the point would leave the interior."""
        rates = [pair.fastest_shrinkage(*change) for pair, change in zip(self._pairs, step.pairs(), strict=True)]
        return max(*rates, -step.m / self.point.m, -step.room / self.point.room)
