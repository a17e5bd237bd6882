"""The optimality conditions of the relaxation, and their Newton step."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from toqito_smi.linalg import dagger, hermitian_part, inner
from toqito_smi.search.newton.predictor_corrector import Change, DiagonalPair, ScalarPair, System
from toqito_smi.search.smoothing.relaxation.assembly import Assembly, Jacobian, OnB, Solve
from toqito_smi.search.smoothing.relaxation.iterate import (
    Frame,
    Iterate,
    b_product,
    column_product,
    diagonalized,
    on_b,
    on_columns,
)

ACCURACY = 0.05
"""The residual allowed in a solve, relative to N S. It becomes a relative error in S, which the next step removes."""


class Defects(NamedTuple):
    """By how much a point misses X = P V, stationarity in X, and the definitions of S, U, Q and the room."""

    slip: np.ndarray
    force: np.ndarray
    s: np.ndarray
    u: np.ndarray
    q: np.ndarray
    room: float


class RelaxedSystem(System):
    """The pairs (N, S), (sigma, U), (Y, Q) and (nu, room), which the partial variant's relaxation has too.

    They are held in bases where sigma = I, N is diagonal and Y = nu `metric` - M has the diagonal `y`.
    """

    def __init__(self, point: Any, y: np.ndarray, metric: np.ndarray) -> None:
        """Take an iterate in those bases."""
        self.metric = metric
        self.of_n = DiagonalPair(point.n.diagonal(), point.s)
        self.of_sigma = DiagonalPair(np.ones(len(point.u)), point.u)
        self.of_y = DiagonalPair(y, point.q)
        self.of_nu = ScalarPair(point.nu, point.room)
        super().__init__(point, (self.of_n, self.of_sigma, self.of_y, self.of_nu))

    def changes(self, step: Any) -> list[Change]:
        """Return what a step does to each pair."""
        dy = step.nu * self.metric - step.m
        return [Change(step.n, step.s), Change(step.sigma, step.u), Change(dy, step.q), Change(step.nu, step.room)]

    def price_of_slacks(self, defects: Defects) -> tuple[float, bool]:
        """Return what the defects of the four slacks cost, and whether that of Q is counted against Q itself.

        It counts either against the marginal, at the price M, or against Q, at the price Y. The first is cheaper in a
        tiny ball, where the defect is rounding. The second is cheaper where Y vanishes and X moves freely.
        """
        nu = self.point.nu
        against_marginal = abs(nu * defects.room) + float(np.linalg.norm(self.point.m @ defects.q))
        against_q = abs(nu * (defects.room - inner(self.metric, defects.q))) + self.of_y.scaled_norm(defects.q)
        others = self.of_n.scaled_norm(defects.s) + self.of_sigma.scaled_norm(defects.u)
        return others + min(against_marginal, against_q), against_q < against_marginal


class Equations(RelaxedSystem):
    """The conditions near one iterate, with P = tau ⊗ sigma."""

    def __init__(self, point: Iterate, frame: Frame) -> None:
        """Change the bases, and measure how far the iterate is from the optimum."""
        point, frame, y = diagonalized(point, frame)
        super().__init__(point, y, dagger(frame.root) @ frame.root)
        self.frame = frame
        n = point.n.diagonal()
        tau = frame.tau[:, None]
        shift = on_b(dagger(frame.root), on_b(frame.root, point.x) - frame.centre)
        resolvent = 1 / (n + tau * y[:, None, None])
        self._jacobian = Jacobian(
            point.v, tau * point.v, shift, resolvent, tau, n, y, point.s, point.u, point.q, self.metric, self.of_nu
        )
        self.defects = defects = self.residuals(point)
        of_slacks, is_against_q = self.price_of_slacks(defects)
        self.missing_marginal = point.q + defects.q if is_against_q else point.q
        of_x = inner(defects.force, defects.force * resolvent * tau) + inner(defects.slip, defects.slip * n / tau)
        self.infeasibility = of_slacks + of_x

    def at(self, point: Iterate) -> "Equations":
        """Return the equations at another iterate."""
        return Equations(point, self.frame)

    def prepare(self, eliminate: Callable[[Assembly], Solve]) -> "Equations":
        """Choose the linear solver, and return self."""
        self._solve = eliminate(Assembly(self._jacobian, self.frame.pinned))
        return self

    def residuals(self, point: Iterate) -> Defects:
        """Return the defects at a point near the iterate."""
        frame, tau = self.frame, self._jacobian.tau
        x, v = point.x, point.v
        fitted = tau * on_b(point.sigma, v)
        turned = v * self._jacobian.n if point is self.point else on_columns(v, point.n)
        shift = on_b(frame.root, x) - frame.centre
        of_q = point.sigma - hermitian_part(b_product(x, x)) - point.q
        if not frame.pinned:  # Only its trace is a constraint.
            of_q = self.point.q * (inner(self.metric, of_q) / inner(self.metric, self.point.q))
        return Defects(
            slip=fitted - x,
            force=turned + on_b(point.nu * dagger(frame.root), shift) - on_b(point.m, x),
            s=point.lam * np.eye(len(point.n)) - hermitian_part(column_product(fitted, v)) - point.s,
            u=point.m - hermitian_part(b_product(turned, tau * v)) - point.u,
            q=of_q,
            room=frame.radius**2 - inner(shift, shift) - inner(self.metric, point.q) - point.room,
        )

    def solve(self, defects: Defects, targets: Sequence[Any]) -> Iterate:
        """Eliminate X and V, solve for N, lam and the unknowns on B, and substitute back."""
        jacobian = self._jacobian
        s, u, q, room = targets
        of_q = defects.q - 2 * hermitian_part(b_product(defects.slip, self.point.x))
        of_room = defects.room - 2 * inner(jacobian.shift, defects.slip)
        dv = (defects.force + jacobian.y[:, None, None] * defects.slip) * -jacobian.resolvent

        known = jacobian.rows_on_b(dv, 0, 0, None)
        rows = OnB(u - defects.u - known.sigma, q - of_q - known.m, of_room - room - inner(self.metric, q) - known.nu)
        accuracy = ACCURACY * self.mu * np.sqrt(self.of_n.size)
        change, dn, dlam = self._solve(rows, defects.s - s - jacobian.row_of_n(dv, 0, None), accuracy)

        by_b, spread = jacobian.moved_by_b(change)
        by_n, _ = jacobian.moved_by_n(dn)
        dv += by_b + by_n
        return Iterate(
            x=jacobian.tau * (dv + spread) + defects.slip,
            v=dv,
            n=dn,
            s=s + self.of_n.response(dn),
            sigma=change.sigma,
            u=u + self.of_sigma.response(change.sigma),
            m=change.m,
            q=q + self.of_y.response(change.nu * self.metric - change.m),
            nu=change.nu,
            room=room + self.of_nu.response(change.nu),
            lam=dlam,
        )
