"""The optimality conditions of the best test against every sigma_B, for `predictor_corrector.next_system`.

    minimize t  with  Tr_A[(tau ⊗ I) Λ] <= t I,  0 <= Λ <= I,  Tr rho (I - Λ) <= epsilon

The multipliers obey tau ⊗ sigma - m rho = Z - Z'. Both cones of Λ respond by congruences, which one basis
diagonalizes together, so only sigma, m and t are left to factorize. Λ and Z are held in the eigenbasis of rho.

It serves the optimized I_H, a channel's I_H, and I_max as a test on A and the purifier.
"""

import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from toqito_smi.linalg import dagger, full_spectrum, hermitian_part, inner, svd
from toqito_smi.proof.allowances import LN2
from toqito_smi.search.jobs import Keeper
from toqito_smi.search.newton.images import Form, Images, Work, by_images, matrices_of
from toqito_smi.search.newton.linear import coordinates, factorized
from toqito_smi.search.newton.loop import CentralPath
from toqito_smi.search.newton.predictor_corrector import Change, ScalarPair, ScaledPair, System, systems_from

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


class Defects(NamedTuple):
    """By how much a point misses the multipliers' equation, and the definitions of U and the room."""

    dual: np.ndarray
    u: np.ndarray
    room: float


class Minimax:
    """The data of the program."""

    def __init__(self, factor: np.ndarray, tau: np.ndarray, epsilon: float, blocks: np.ndarray | None = None) -> None:
        """Take rho's factor, and tau for each of its rows as a table. `blocks` labels those that sigma may have."""
        self.epsilon, self.dim = epsilon, tau.shape
        self.rarely_rejects = epsilon <= 0.5  # The rarer outcome has more digits, so the room is taken from it.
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
        if self.rarely_rejects:

            def rejection(room: float) -> np.ndarray:
                return room / (self.weights + 2 * room)  # Then Z' - m rho stays small, however large m is.

            share = brentq(lambda s: s + self.weights @ rejection(s * epsilon) / epsilon - 1, 0.5 / (size + 1), 1)
            reject = rejection(share * epsilon)
            accept = 1 - reject
            room = epsilon - self.weights @ reject
        else:
            accept = np.full(size, 1.5 * (1 - epsilon))
            reject = 1 - accept
            room = (1 - epsilon) / 2
        marginal = self.marginal(np.diag(accept))
        t = 2 * np.linalg.eigvalsh(marginal)[-1]
        sigma = hermitian_part(np.linalg.inv(t * eye - marginal))
        mu = 1 / sigma.trace().real
        pairs = [np.diag(part) for part in (accept, mu / accept, reject, mu / reject)]
        return Tests._make([*pairs, mu * sigma, t * eye - marginal, mu / room, room, t])


class MinimaxEquations(System):
    """The conditions near one iterate. The test stays feasible, so the defects are not priced."""

    def __init__(self, program: Minimax, point: Tests) -> None:
        """Scale the pairs."""
        self.program = program
        self._of_accept = ScaledPair(point.accept, point.z)
        self._of_reject = ScaledPair(point.reject, point.other_z)
        self._of_sigma = ScaledPair(point.sigma, point.u)
        self._of_m = ScalarPair(point.m, point.room)
        super().__init__(point, (self._of_accept, self._of_reject, self._of_sigma, self._of_m))
        self.defects = self.residuals(point)

    @staticmethod
    def work(program: Minimax) -> float:
        """Count the multiplications of one step."""
        size = len(program.weights)
        hessian = min(Work.of(program.dim, size, program.count, is_complex=np.iscomplexobj(program.vectors)))
        return hessian + PRODUCTS * size**3

    def at(self, point: Tests) -> Self:
        """Return the equations at another iterate."""
        return type(self)(self.program, point)

    def changes(self, step: Tests) -> list[Change]:
        """Return what a step does to each pair."""
        of_test = [Change(step.accept, step.z), Change(step.reject, step.other_z)]
        return [*of_test, Change(step.sigma, step.u), Change(step.m, step.room)]

    def prepare(self) -> "MinimaxEquations":
        """Factorize the equations for sigma, m and t, in this order, and return self.

        In `basis`, each entry of the test answers a force on it with the factor `damping`.
        """
        program, point = self.program, self.point
        _, singular, vh = svd(self._of_reject.r_inverse @ self._of_accept.r)
        self.basis = self._of_accept.r @ dagger(vh)
        ratios = np.outer(singular, singular) ** 2
        self.damping, self.passing = 1 / (1 + ratios), ratios / (1 + ratios)

        images = program.images(self.basis)
        roughly = program.count * len(singular) >= SINGLE_PRECISION_WORK and self.gap > ROUGH_GAP * abs(point.t)
        (hessian,) = matrices_of([Form(images, images, self.damping)], roughly=roughly)
        barrier = program.congruence(dagger(self._of_sigma.r_inverse) @ self._of_sigma.r_inverse)
        pulled = self._test_change(np.diag(program.weights))
        sigma, m, t = slice(program.count), program.count, program.count + 1
        matrix = np.pad(hessian + barrier, (0, 2))
        matrix[m, sigma] = matrix[sigma, m] = -program.packed(program.marginal(pulled))
        matrix[m, m] = inner(program.weights, pulled.diagonal()) + point.room / point.m
        matrix[t, sigma] = matrix[sigma, t] = program.packed(np.eye(len(point.u)))
        self.inverse = factorized(matrix)
        return self

    def _test_change(self, force: np.ndarray) -> np.ndarray:
        basis = self.basis
        return hermitian_part(basis @ (dagger(basis) @ force @ basis * self.damping) @ dagger(basis))

    def residuals(self, point: Tests) -> Defects:
        """Return the defects at a point near the iterate."""
        program = self.program
        if program.rarely_rejects:
            room = program.epsilon - inner(program.weights, point.reject.diagonal())
        else:
            room = inner(program.weights, point.accept.diagonal()) - (1 - program.epsilon)
        return Defects(
            dual=program.product(point.sigma, point.m) - point.z + point.other_z,
            u=point.t * np.eye(len(point.u)) - program.marginal(point.accept) - point.u,
            room=room - point.room,
        )

    def solve(self, defects: Defects, targets: Sequence[Any]) -> Tests:
        """Move the test for a fixed sigma and m, and complete that to a step."""
        program = self.program
        z, other_z, u, room = targets
        test = self._test_change(z - other_z - defects.dual)
        of_sigma = program.packed(u - defects.u + program.marginal(test))
        of_m = room - defects.room - inner(program.weights, test.diagonal())
        step = self.completed(test, -test, np.r_[of_sigma, of_m, 0])
        return step._replace(
            z=step.z + z, other_z=step.other_z + other_z, u=step.u + u * program.mask, room=step.room + room
        )

    def completed(self, accept: np.ndarray, reject: np.ndarray, rows: np.ndarray) -> Tests:
        """Return the step for these rows of sigma, m and t, with all that follows from a first change of the test."""
        program = self.program
        *packed, m, t = self.inverse(rows)
        sigma = program.unpacked(np.array(packed))
        shift = self._test_change(program.product(sigma, m))
        accept, reject = accept - shift, reject + shift
        z, other_z = self._of_accept.response(accept), self._of_reject.response(reject)
        u = self._of_sigma.response(sigma) * program.mask
        return Tests(accept, z, reject, other_z, sigma, u, m, self._of_m.response(m), t)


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


def on_input(program: Minimax, basis: np.ndarray) -> Images:
    """Return the map from Ω to Ω ⊗ I, in a basis whose columns are given in the eigenbasis of the Choi state."""
    levels = (program.vectors @ basis).reshape(*program.dim, -1).swapaxes(0, 1)
    return Images(levels, np.arange(coordinates(program.dim[0], np.iscomplexobj(levels)).count))


class InputEquations(MinimaxEquations):
    """The conditions for a channel. A step is that for a fixed input, corrected by the best change of the input.

    On the Choi state, the two outcomes of a test sum to Ω ⊗ I in the place of I. Here Ω is the input state times its
    dimension. It is no unknown of its own, since the outcomes hold it. Its one new condition is Tr_out Z' ∝ I.
    """

    @staticmethod
    def work(program: Minimax) -> float:
        """Add the forms that hold Ω."""
        size = len(program.weights)
        count = program.dim[0] ** 2
        return 2 * MinimaxEquations.work(program) + 2 * count * (count + program.count) * size**2

    def prepare(self) -> "InputEquations":
        """Factorize the equations for a fixed input, and then their Schur complement for Ω.

        In the basis of the test's response, the rejection takes the share `damping` of a change of Ω ⊗ I.
        """
        super().prepare()
        program, passing = self.program, self.passing
        self._plain = on_input(program, np.eye(len(program.weights)))
        self._scaled = scaled = on_input(program, dagger(np.linalg.inv(self.basis)))
        (with_sigma,) = by_images([Form(program.images(self.basis), scaled, passing)])
        rarer = self.damping if program.rarely_rejects else -passing
        with_slope = scaled.adjoint(rarer * (dagger(self.basis) * program.weights @ self.basis))
        self._coupling = np.vstack([with_sigma, with_slope, np.zeros_like(with_slope)])
        (schur,) = matrices_of([Form(scaled, scaled, passing)])
        schur += self._coupling.T @ self.inverse(self._coupling)
        trace = scaled.on_b.of(np.eye(program.dim[0]))  # That of Ω is fixed.
        self._input_inverse = factorized(np.block([[schur, trace[:, None]], [trace, 0]]))
        return self

    def solve(self, defects: Defects, targets: Sequence[Any]) -> Tests:
        """Return the step that also makes Tr_out Z' a multiple of I."""
        fixed = super().solve(defects, targets)
        # After the step, Z - Z' has an even marginal. So either serves, and the smaller has less rounding.
        smaller = self.point.z + fixed.z if self.program.rarely_rejects else self.point.other_z + fixed.other_z
        unevenness = self._plain.adjoint(smaller)
        change = self._input_inverse(np.r_[unevenness, 0])[:-1]
        accept, reject = (
            hermitian_part(self.basis @ (share * self._scaled(change)) @ dagger(self.basis))
            for share in (self.passing, self.damping)
        )
        correction = self.completed(accept, reject, self._coupling @ change)
        step = Tests._make(map(operator.add, fixed, correction))
        # The rarer outcome's response is huge, and would magnify rounding. The equation gives the same change.
        difference = self.program.product(step.sigma, step.m) + defects.dual
        if self.program.rarely_rejects:
            return step._replace(other_z=step.z - difference)
        return step._replace(z=step.other_z + difference)
