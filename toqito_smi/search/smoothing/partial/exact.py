"""The whole program of the partial variant, for the states on which the relaxation in `equations` is loose.

In coordinates where tau = I, with T = X X† + Q and c = sqrt(1 - eps²):

    minimize Tr sigma  with  S = I ⊗ sigma - T >= 0,  Q >= 0,  Tr_B T = I,  room = 2 (<L, X> - c) >= 0.

The multipliers are W, Z = W + H ⊗ I, H and nu, with Tr_A W = I and Z X = nu L. Each step factorizes the equations for W
densely, so it is as accurate on a graded state as on any other, and costs the sixth power of the size.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from toqito_smi.linalg import dagger, gram, hermitian_part, inner, inverse_cholesky, trace_out_a, trace_out_b
from toqito_smi.search.newton.linear import coordinates, factorized
from toqito_smi.states.amplitudes import KeptState

MAX_SIZE = 64
"""The largest state. A step then has 4096 unknowns, and takes under a second."""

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


def first_point(kept: KeptState, epsilon: float) -> tuple[Program, Point]:
    """Start near the state itself, with a flat witness and a sigma that is twice as large as it must be."""
    (dim_a, dim_b), roots = kept.dim, np.repeat(np.sqrt(kept.marginal_a), kept.dim[1])[:, None]
    program = Program(kept.dim, kept.factor * roots, math.sqrt((1 - epsilon) * (1 + epsilon)))
    x = kept.factor / roots
    eye = np.eye(kept.size, dtype=kept.factor.dtype)
    most = 2.0 * dim_a
    nu, w = most * dim_a * dim_b / epsilon**2, eye / dim_a
    h = np.diag(nu * kept.marginal_a).astype(eye.dtype)
    q = np.diag(most / dim_a / (1 / dim_a + nu * roots[:, 0] ** 2)).astype(eye.dtype)
    return program, Point(x, q, most * eye[:dim_b, :dim_b], most * eye, most / dim_a / nu, w, h, nu)


class ExactEquations:
    """The conditions near one iterate. Both pairs of matrices are linearized as dS = -sym(W⁻¹ dW S) + ..."""

    def __init__(self, program: Program, point: Point) -> None:
        """Measure how far the iterate is from the optimum."""
        self.program, self.point, z = program, point, program.z(point)
        self._whiten = [inverse_cholesky(matrix) for matrix in (point.w, point.s, z, point.q)]
        self._w_inverse, self._z_inverse = (gram(dagger(self._whiten[k])) for k in (0, 2))
        self._pull = self._z_inverse @ program.centre
        self._b, self._cross = 2 * gram(point.x) + point.q, 2 * hermitian_part(self._pull @ dagger(point.x))
        self._spaces = [coordinates(size, np.iscomplexobj(z)) for size in (len(z), *program.dim)]
        self.lam = float(np.trace(point.sigma).real)
        self.gap = inner(point.w, point.s) + inner(z, point.q) + point.nu * point.room
        self.mu = self.gap / (2 * len(z) + 1)
        self.defects = force, of_s, of_marginal, of_w, of_room = self.residuals(point)
        prices = (point.w @ of_s, point.h @ of_marginal, point.sigma @ of_w, point.nu * of_room)
        self.infeasibility = inner(force, self._z_inverse @ force) + sum(map(float, map(np.linalg.norm, prices)))

    def at(self, point: Point) -> "ExactEquations":
        """Return the equations at another iterate."""
        return ExactEquations(self.program, point)

    def residuals(self, point: Point) -> list[Any]:
        """Return the defects of Z X = nu L, of the definition of S, of both marginals and of the room."""
        (dim, centre, cosine), state = self.program, gram(point.x) + point.q
        return [
            point.nu * centre - self.program.z(point) @ point.x,
            np.kron(np.eye(dim[0]), point.sigma) - state - point.s,
            np.eye(dim[0]) - trace_out_b(state, dim),
            np.eye(dim[1]) - trace_out_a(point.w, dim),
            2 * (inner(centre, point.x) - cosine) - point.room,
        ]

    def prepare(self) -> "ExactEquations":
        """Factorize the equations for W, H and nu, and then those for sigma. Return self."""
        (dim_a, dim_b), point, (both, on_a, on_b) = self.program.dim, self.point, self._spaces
        units_a = np.array([np.kron(on_a.matrix(unit), np.eye(dim_b)) for unit in np.eye(on_a.count)])
        units_b = np.array([np.kron(np.eye(dim_a), on_b.matrix(unit)) for unit in np.eye(on_b.count)])
        of_h, cross = both.of(units_a), both.of(self._cross)
        side = np.vstack([both.of(hermitian_part(self._z_inverse @ units_a @ self._b)), -cross])
        corner = np.c_[side @ of_h.T, np.r_[-of_h @ cross, 0]]
        corner[-1, -1] = 2 * inner(self.program.centre, self._pull) + point.room / point.nu
        of_w = both.of_products([(self._z_inverse, self._b), (self._w_inverse, point.s)])
        self._root = cholesky(of_w.T, lower=True, overwrite_a=True, check_finite=False)
        self._border = self._halfway(np.vstack([side, both.of(units_b)]).T)
        self._small = factorized(np.pad(corner, (0, on_b.count)) - self._border.T @ self._border)
        return self

    def _halfway(self, columns: np.ndarray, trans: int = 0) -> np.ndarray:
        """Divide by the Cholesky factor of the equations for W, or by its transpose."""
        return solve_triangular(self._root, columns, trans, lower=True, check_finite=False)

    def solve(self, residuals: Sequence[Any], mu: float, predictor: Point | None, weight: float) -> Point:
        """Return the step that removes `residuals`, aims at `mu` and cancels `weight` of the predictor's products."""
        (dim, centre, _), point, (both, on_a, on_b) = self.program, self.point, self._spaces
        force, of_s, of_marginal, of_w, of_room = residuals
        s, q, room = mu * self._w_inverse - point.s, mu * self._z_inverse - point.q, mu / point.nu - point.room
        if predictor is not None:
            s = s - weight * hermitian_part(self._w_inverse @ predictor.w @ predictor.s)
            q = q - weight * hermitian_part(self._z_inverse @ self.program.z(predictor) @ predictor.q)
            room -= weight * predictor.nu * predictor.room / point.nu
        moved = 2 * hermitian_part(self._z_inverse @ force @ dagger(point.x)) + q
        first = self._halfway(both.of(moved + s - of_s))
        rows = on_a.of(trace_out_b(moved, dim) - of_marginal), room - of_room - 2 * inner(self._pull, force)
        small = self._small(np.r_[*rows, on_b.of(of_w)] - first @ self._border)
        dw, dnu = both.matrix(self._halfway(first - self._border @ small, 1)), float(small[on_a.count])
        dh, dsigma = on_a.matrix(small[: on_a.count]), on_b.matrix(small[on_a.count + 1 :])
        dz = dw + np.kron(dh, np.eye(dim[1]))
        dx = self._z_inverse @ (force + dnu * centre - dz @ point.x)
        dq, ds = q - hermitian_part(self._z_inverse @ dz @ point.q), s - hermitian_part(self._w_inverse @ dw @ point.s)
        return Point(dx, dq, dsigma, ds, room - point.room / point.nu * dnu, dw, dh, dnu)

    def fastest_shrinkage(self, step: Point) -> float:
        """Return the inverse of the step length at which the point would leave the interior."""
        changes = zip(self._whiten, (step.w, step.s, self.program.z(step), step.q), strict=True)
        least = np.linalg.eigvalsh(np.array([whiten @ change @ dagger(whiten) for whiten, change in changes])).min()
        return max(-float(least), -step.nu / self.point.nu, -step.room / self.point.room)
