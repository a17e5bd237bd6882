"""The whole program of the partial variant, for the states on which the relaxation in `equations` is loose.

In coordinates where tau = I, with T = X X† + Q and c = sqrt(1 - eps²):

    minimize Tr sigma  with  S = I ⊗ sigma - T >= 0,  Q >= 0,  Tr_B T = I,  room = 2 (<L, X> - c) >= 0.

The multipliers are W, Z = W + H ⊗ I, H and nu, with Tr_A W = I and Z X = nu L. Each step factorizes the equations for W
densely, so it is as accurate on a graded state as on any other, and costs the sixth power of the size.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from toqito_smi.linalg import dagger, gram, hermitian_part, inner, trace_out_a, trace_out_b
from toqito_smi.search.newton.linear import coordinates, factorized
from toqito_smi.search.newton.predictor_corrector import Change, HkmPair, ScalarPair, System
from toqito_smi.states.amplitudes import KeptState

MAX_SIZE = 64
"""The largest state. A step then has 4096 unknowns, and takes under a second."""

ROUGH_UNKNOWNS, ROUGH_GAP = 1500, 1e-4
"""From so many unknowns on, their factorization takes most of a step. It is then made in single precision while the
relative gap times epsilon² is above the second. The next step removes the residual, which a smaller ball magnifies."""

CORRECTORS = 6
"""A solve is cheap beside the factorization. So many correctors save a third of the steps."""


class Point(NamedTuple):
    """The unknowns, or a change of them. The complementary pairs are (W, S), (Z, Q) and (nu, room)."""

    x: np.ndarray
    q: np.ndarray
    sigma: np.ndarray
    s: np.ndarray
    room: float
    w: np.ndarray
    h: np.ndarray
    nu: float


class Program(NamedTuple):
    """The dimensions, (tau^(1/2) ⊗ I) times the state's factor, and c."""

    dim: tuple[int, int]
    centre: np.ndarray
    cosine: float

    def z(self, point: Point) -> np.ndarray:
        """Return Z, or its change."""
        return point.w + np.kron(point.h, np.eye(self.dim[1]))


class Defects(NamedTuple):
    """By how much a point misses Z X = nu L, the definition of S, the marginals of T and of W, and the room."""

    force: np.ndarray
    s: np.ndarray
    marginal: np.ndarray
    w: np.ndarray
    room: float


def first_point(kept: KeptState, epsilon: float) -> tuple[Program, Point]:
    """Start near the state itself, with a flat witness and a sigma that is twice as large as it must be."""
    dim_a, dim_b = kept.dim
    tau = np.repeat(kept.marginal_a, dim_b)
    roots = np.sqrt(tau)[:, None]
    eye = np.eye(kept.size, dtype=kept.factor.dtype)
    height = 2.0 * dim_a  # A state with the marginal I is below d_A I.
    mu = height / dim_a
    nu = height * kept.size / epsilon**2
    point = Point(
        x=kept.factor / roots,
        q=eye * (mu / (1 / dim_a + nu * tau)),
        sigma=height * eye[:dim_b, :dim_b],
        s=height * eye,
        room=mu / nu,
        w=eye / dim_a,
        h=np.diag(nu * kept.marginal_a).astype(eye.dtype),
        nu=nu,
    )
    return Program(kept.dim, kept.factor * roots, math.sqrt((1 - epsilon) * (1 + epsilon))), point


class ExactEquations(System):
    """The conditions near one iterate."""

    MOST_INFEASIBILITY = math.inf  # Here shortening costs up to a quarter more steps, and can jam near lam = 1.

    def __init__(self, program: Program, point: Point) -> None:
        """Measure how far the iterate is from the optimum."""
        self.program = program
        self._of_w = HkmPair(point.w, point.s)
        self._of_z = HkmPair(program.z(point), point.q)
        self._of_nu = ScalarPair(point.nu, point.room)
        super().__init__(point, (self._of_w, self._of_z, self._of_nu))
        self._pull = self._of_z.z_inverse @ program.centre
        sizes = (*program.dim, len(point.w))
        self._on_a, self._on_b, self._on_both = (coordinates(size, np.iscomplexobj(point.w)) for size in sizes)
        self.lam = float(np.trace(point.sigma).real)
        self.defects = defects = self.residuals(point)
        prices = point.w @ defects.s, point.h @ defects.marginal, point.sigma @ defects.w, point.nu * defects.room
        of_x = inner(defects.force, self._of_z.z_inverse @ defects.force)
        self.infeasibility = of_x + sum(float(np.linalg.norm(price)) for price in prices)

    def at(self, point: Point) -> "ExactEquations":
        """Return the equations at another iterate."""
        return ExactEquations(self.program, point)

    def changes(self, step: Point) -> list[Change]:
        """Return what a step does to each pair."""
        return [Change(step.w, step.s), Change(self.program.z(step), step.q), Change(step.nu, step.room)]

    def residuals(self, point: Point) -> Defects:
        """Return the defects at a point near the iterate."""
        dim, centre, cosine = self.program
        state = gram(point.x) + point.q
        return Defects(
            force=point.nu * centre - self.program.z(point) @ point.x,
            s=np.kron(np.eye(dim[0]), point.sigma) - state - point.s,
            marginal=np.eye(dim[0]) - trace_out_b(state, dim),
            w=np.eye(dim[1]) - trace_out_a(point.w, dim),
            room=2 * (inner(centre, point.x) - cosine) - point.room,
        )

    def prepare(self) -> "ExactEquations":
        """Factorize the equations for W, and then their Schur complement for H, nu and sigma. Return self.

        A change of Z and nu moves T by -sym(Z⁻¹ dZ `yielding`) + dnu `by_nu`.
        """
        point, on_a, on_b, both = self.point, self._on_a, self._on_b, self._on_both
        z_inverse = self._of_z.z_inverse
        yielding = 2 * gram(point.x) + point.q
        by_nu = both.of(2 * hermitian_part(self._pull @ dagger(point.x)))
        units_a = np.array([np.kron(on_a.matrix(unit), np.eye(on_b.size)) for unit in np.eye(on_a.count)])
        units_b = np.array([np.kron(np.eye(on_a.size), on_b.matrix(unit)) for unit in np.eye(on_b.count)])
        of_h = both.of(units_a)
        side = np.vstack([both.of(hermitian_part(z_inverse @ units_a @ yielding)), -by_nu])
        corner = np.c_[side @ of_h.T, np.r_[-of_h @ by_nu, 0]]
        corner[-1, -1] = 2 * inner(self.program.centre, self._pull) + point.room / point.nu
        self._root = self._factor([(z_inverse, yielding), (self._of_w.z_inverse, point.s)])
        self._border = self._halfway(np.vstack([side, both.of(units_b)]).T)
        self._small = factorized(np.pad(corner, (0, on_b.count)) - self._border.T @ self._border)
        return self

    def _factor(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return the Cholesky factor of the equations for W, in single precision while that serves."""

        def factor(*, roughly: bool) -> np.ndarray:
            matrix = self._on_both.of_products(pairs, roughly=roughly)
            return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)

        infidelity = 1 - self.program.cosine**2
        if self._on_both.count >= ROUGH_UNKNOWNS and self.gap * infidelity > ROUGH_GAP * self.lam:
            with suppress(np.linalg.LinAlgError):
                return factor(roughly=True)
        return factor(roughly=False)

    def _halfway(self, columns: np.ndarray, trans: str = "N") -> np.ndarray:
        """Divide by the Cholesky factor of the equations for W, or by its transpose."""
        solved = solve_triangular(self._root, columns.astype(self._root.dtype), trans, lower=True, check_finite=False)
        return solved.astype(float)

    def solve(self, defects: Defects, targets: Sequence[Any]) -> Point:
        """Solve for H, nu and sigma, then for W, and substitute back."""
        point, on_a, on_b, both = self.point, self._on_a, self._on_b, self._on_both
        z_inverse = self._of_z.z_inverse
        s, q, room = targets
        moved = 2 * hermitian_part(z_inverse @ defects.force @ dagger(point.x)) + q  # dT at a fixed Z and nu.
        of_w = self._halfway(both.of(moved + s - defects.s))
        of_h = on_a.of(trace_out_b(moved, self.program.dim) - defects.marginal)
        of_nu = room - defects.room - 2 * inner(self._pull, defects.force)
        small = self._small(np.r_[of_h, of_nu, on_b.of(defects.w)] - of_w @ self._border)

        dh = on_a.matrix(small[: on_a.count])
        dnu = float(small[on_a.count])
        dw = both.matrix(self._halfway(of_w - self._border @ small, "T"))
        dz = dw + np.kron(dh, np.eye(on_b.size))
        return Point(
            x=z_inverse @ (defects.force + dnu * self.program.centre - dz @ point.x),
            q=q + self._of_z.response(dz),
            sigma=on_b.matrix(small[on_a.count + 1 :]),
            s=s + self._of_w.response(dw),
            room=room + self._of_nu.response(dnu),
            w=dw,
            h=dh,
            nu=dnu,
        )
