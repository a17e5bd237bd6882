"""The optimality conditions of the best test against every sigma_B, for `predictor_corrector.next_system`.

    minimize t  with  Tr_A[(tau ⊗ I) Λ] <= t I,  0 <= Λ <= I,  Tr rho (I - Λ) <= epsilon

The multipliers obey tau ⊗ sigma - m rho = Z - Z'. Both cones of Λ respond by congruences, which one basis
diagonalizes together, so only sigma, m and t are left to factorize. Λ and Z are held in the eigenbasis of rho.

It serves the optimized I_H, a channel's I_H, and I_max as a test on A and the purifier.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from toqito_smi.linalg import dagger, full_spectrum, hermitian_part, inner, svd
from toqito_smi.proof.allowances import LN2
from toqito_smi.search.jobs import Keeper
from toqito_smi.search.newton.images import Form, Images, Work, matrices_of
from toqito_smi.search.newton.linear import coordinates, factorized
from toqito_smi.search.newton.loop import CentralPath
from toqito_smi.search.newton.predictor_corrector import ScaledPair, systems_from

SINGLE_PRECISION_WORK, ROUGH_GAP = 2**14, 1e-5
"""From this many unknowns times dimensions on, the Hessian takes most of a step. Down to this relative gap it is then
summed in single precision, and the next step removes the residual that this leaves."""


CORRECTORS = 3
"""A solve is cheap beside the Hessian. Three correctors save a quarter of the steps."""

PRODUCTS = 400
"""Beside the Hessian, a step takes as long as so many products of real matrices."""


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

    def __init__(self, factor: np.ndarray, tau: np.ndarray, epsilon: float, blocks: np.ndarray | None = None) -> None:
        """Take rho's factor, and tau for each of its rows as a table. `blocks` labels those that sigma may have."""
        self.epsilon, self.dim = epsilon, tau.shape
        self.weights, self.vectors = full_spectrum(factor)
        self.scaled = self.vectors * np.sqrt(tau).reshape(-1, 1)
        self.mask = np.ones((self.dim[1],) * 2, dtype=bool) if blocks is None else blocks[:, None] == blocks
        self._on_b = coordinates(self.dim[1], np.iscomplexobj(factor))
        self._used = self._on_b.among(*np.nonzero(self.mask))
        self._terms = self._on_b.terms(self._used)
        self.count = len(self._used)

    def packed(self, matrix: np.ndarray) -> np.ndarray:
        """Return the real coordinates of a matrix on B."""
        return self._on_b.of(matrix)[self._used]

    def unpacked(self, packed: np.ndarray) -> np.ndarray:
        """Undo `packed`."""
        return self._on_b.matrix(np.bincount(self._used, packed, self._on_b.count))

    def images(self, basis: np.ndarray) -> Images:
        """Return the map from those coordinates to tau ⊗ sigma, in a basis that is given in the eigenbasis of rho."""
        return Images((self.scaled @ basis).reshape(*self.dim, -1), self._used)

    def congruence(self, w: np.ndarray) -> np.ndarray:
        """Return the form Tr[sigma W sigma W] in those coordinates."""
        b, c, weights = self._terms
        form = w[np.ix_(c, b)] * w.T[np.ix_(b, c)] * weights
        form += w[np.ix_(c, c)] * w.T[np.ix_(b, b)] * weights.conj()
        return 2 * (weights[:, None] * form).real

    def product(self, sigma: np.ndarray, m: float) -> np.ndarray:
        """Return tau ⊗ sigma - m rho."""
        spread = (sigma @ self.scaled.reshape(*self.dim, -1)).reshape(self.scaled.shape)
        return hermitian_part(dagger(self.scaled) @ spread) - np.diag(m * self.weights)

    def marginal(self, test: np.ndarray) -> np.ndarray:
        """Return Tr_A[(tau ⊗ I) Λ]."""
        left, right = (part.reshape(*self.dim, -1) for part in (self.scaled @ test, self.scaled))
        return hermitian_part((left @ dagger(right)).sum(axis=0)) * self.mask

    def start(self) -> Tests:
        """Return a centred point whose test is strictly feasible, and whose multipliers nearly are."""
        size = len(self.weights)
        epsilon = self.epsilon
        eye = np.eye(self.dim[1])
        if epsilon <= 0.5:

            def rejection(room: float) -> np.ndarray:
                return room / (self.weights + 2 * room)  # Then Z' - m rho stays small, however large m is.

            share = brentq(lambda s: s + self.weights @ rejection(s * epsilon) / epsilon - 1, 0.5 / (size + 1), 1)
            reject = rejection(share * epsilon)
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

    @staticmethod
    def work(program: Minimax) -> float:
        """Count the multiplications of one step."""
        size, is_complex = len(program.weights), np.iscomplexobj(program.vectors)
        return min(Work.of(program.dim, size, program.count, is_complex=is_complex)) + PRODUCTS * size**3

    def at(self, point: Tests) -> Self:
        """Return the equations at another iterate."""
        return type(self)(self.program, point)

    def prepare(self) -> "MinimaxEquations":
        """Factorize, and return self."""
        program, point, (first, second, of_sigma) = self.program, self.point, self._pairs
        _, singular, vh = svd(second.r_inverse @ first.r)
        self.basis, ratios = first.r @ dagger(vh), np.outer(singular, singular) ** 2
        self.damping, self.passing = 1 / (1 + ratios), ratios / (1 + ratios)
        pulled, matrix = self._test_change(np.diag(program.weights)), np.zeros((program.count + 2,) * 2)
        images = program.images(self.basis)
        roughly = program.count * len(singular) >= SINGLE_PRECISION_WORK and self.gap > ROUGH_GAP * abs(point.t)
        (matrix[:-2, :-2],) = matrices_of([Form(images, images, self.damping)], roughly=roughly)
        matrix[:-2, :-2] += program.congruence(dagger(of_sigma.r_inverse) @ of_sigma.r_inverse)
        matrix[-2, :-2] = matrix[:-2, -2] = -program.packed(program.marginal(pulled))
        matrix[-2, -2] = inner(program.weights, pulled.diagonal()) + point.room / point.m
        matrix[-1, :-2] = matrix[:-2, -1] = program.packed(np.eye(len(point.u)))
        self.inverse = factorized(matrix)
        return self

    def _test_change(self, force: np.ndarray) -> np.ndarray:
        basis = self.basis
        return hermitian_part(basis @ (dagger(basis) @ force @ basis * self.damping) @ dagger(basis))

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
            program.packed(u - of_u + program.marginal(test)),
            room - of_room - inner(program.weights, test.diagonal()),
        )
        step = self.completed(test, -test, np.r_[*rows, 0])
        return step._replace(
            z=step.z + z, other_z=step.other_z + other_z, u=step.u + u * program.mask, room=step.room + room
        )

    def completed(self, accept: np.ndarray, reject: np.ndarray, rows: np.ndarray) -> Tests:
        """Return the step for these rows of sigma, m and t, with all that follows from a first change of the test."""
        program, point, (first, second, of_sigma) = self.program, self.point, self._pairs
        *packed, m, t = self.inverse(rows)
        sigma = program.unpacked(np.array(packed))
        shift = self._test_change(program.product(sigma, m))
        accept, reject = accept - shift, reject + shift
        z, other_z, u = first.response(accept), second.response(reject), of_sigma.response(sigma) * program.mask
        return Tests(accept, z, reject, other_z, sigma, u, m, -point.room / point.m * m, t)

    def fastest_shrinkage(self, step: Tests) -> float:
        """Return the inverse of the step length at which the point would leave the interior."""
        rates = [pair.fastest_shrinkage(*change) for pair, change in zip(self._pairs, step.pairs(), strict=True)]
        return max(*rates, -step.m / self.point.m, -step.room / self.point.room)


class MinimaxPath(CentralPath[MinimaxEquations]):
    """The path of the program. Its uses differ in what they offer."""

    EQUATIONS = MinimaxEquations
    JAM_STEPS = 10
    STALL_STEPS, STALL_GAIN = 3, 1.1

    def __init__(self, keeper: Keeper, program: Minimax, *, quiet: bool) -> None:
        """Take the program."""
        super().__init__(keeper, quiet=quiet)
        self.program = program

    def iterates(self) -> Iterator[MinimaxEquations]:
        """Start at a centred point."""
        systems = systems_from(self.EQUATIONS(self.program, self.program.start()), CORRECTORS)
        while self.keeper.deadline.allows(self.EQUATIONS.work(self.program)):
            yield next(systems)

    def estimate(self, iterate: MinimaxEquations) -> float:
        """Divide the gap by the type II error."""
        return iterate.gap / abs(iterate.point.t) / LN2

    def distance(self, iterate: MinimaxEquations) -> float:
        """Take the gap itself, since the error falls with it for a while."""
        return iterate.gap
