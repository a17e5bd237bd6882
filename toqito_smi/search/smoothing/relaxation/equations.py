"""The optimality conditions of the relaxation, and their Newton step."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from toqito_smi.linalg import dagger, hermitian_part, inner
from toqito_smi.search.newton.predictor_corrector import DiagonalPair
from toqito_smi.search.smoothing.relaxation.assembly import Assembly, Jacobian, OnB
from toqito_smi.search.smoothing.relaxation.elimination import Solve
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


class Equations:
    """The conditions near one iterate, as `predictor_corrector.next_system` needs them."""

    def __init__(self, point: Iterate, frame: Frame) -> None:
        """Change the bases, and measure how far the iterate is from the optimum."""
        point, frame, y = diagonalized(point, frame)
        self.point, self.frame = point, frame
        n = point.n.diagonal()
        tau = frame.tau[:, None]
        self._metric = dagger(frame.root) @ frame.root
        self._pairs = [DiagonalPair(*pair) for pair in ((n, point.s), (np.ones(len(y)), point.u), (y, point.q))]
        self.gap = sum(pair.complementarity for pair in self._pairs) + point.nu * point.room
        self.mu = self.gap / (len(n) + 2 * len(y) + 1)
        x = tau * point.v
        shift = on_b(dagger(frame.root), on_b(frame.root, point.x) - frame.centre)
        resolvent = 1 / (n + tau * y[:, None, None])
        self._jacobian = Jacobian(
            point.v, x, shift, resolvent, tau, n, y, point.s, point.u, point.q, self._metric, point.room / point.nu
        )
        self.defects = self.residuals(point)
        slip, force, *of_slacks, of_room = self.defects
        misses = [pair.scaled_norm(part) for pair, part in zip(self._pairs, of_slacks, strict=True)]
        # A defect in Q counts against either sigma, at the price M, or Q itself, at the price Y. The first is cheaper
        # in a tiny ball, where the defect is rounding. The second is where Y vanishes and X moves freely.
        against_sigma = abs(point.nu * of_room) + float(np.linalg.norm(point.m @ of_slacks[2]))
        against_q = abs(point.nu * (of_room - inner(self._metric, of_slacks[2]))) + misses[2]
        self.missing_marginal = point.q + of_slacks[2] if against_q < against_sigma else point.q
        self.infeasibility = misses[0] + misses[1] + min(against_sigma, against_q)
        self.infeasibility += inner(force, force * resolvent * tau) + inner(slip, slip * n / tau)

    def at(self, point: Iterate) -> "Equations":
        """Return the equations at another iterate."""
        return Equations(point, self.frame)

    def prepare(self, eliminate: Callable[[Assembly], Solve]) -> "Equations":
        """Choose the linear solver, and return self."""
        self._solve = eliminate(Assembly(self._jacobian, self.frame.pinned))
        return self

    def residuals(self, point: Iterate) -> list[Any]:
        """Return the defects of X = P V, of stationarity in X and of the definitions of S, U, Q and the room."""
        frame, tau = self.frame, self._jacobian.tau
        x, v, fitted = point.x, point.v, tau * on_b(point.sigma, point.v)
        turned = v * self._jacobian.n if point is self.point else on_columns(v, point.n)
        shift = on_b(frame.root, x) - frame.centre
        of_q = point.sigma - hermitian_part(b_product(x, x)) - point.q
        if not frame.pinned:  # Only its trace is a constraint.
            of_q = self.point.q * (inner(self._metric, of_q) / inner(self._metric, self.point.q))
        return [
            fitted - x,
            turned + on_b(point.nu * dagger(frame.root), shift) - on_b(point.m, x),
            point.lam * np.eye(len(point.n)) - hermitian_part(column_product(fitted, v)) - point.s,
            point.m - hermitian_part(b_product(turned, tau * v)) - point.u,
            of_q,
            frame.radius**2 - inner(shift, shift) - inner(self._metric, point.q) - point.room,
        ]

    def _changes(self, step: Iterate) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(step.n, step.s), (step.sigma, step.u), (step.nu * self._metric - step.m, step.q)]

    def solve(self, residuals: Sequence[Any], mu: float, predictor: Iterate | None, weight: float) -> Iterate:
        """Return the step that removes `residuals`, aims at `mu` and cancels `weight` of the predictor's products."""
        point, jacobian = self.point, self._jacobian
        slip, force, of_s, of_u, of_q, of_room = residuals
        force = force + jacobian.y[:, None, None] * slip
        of_q, of_room = of_q - 2 * hermitian_part(b_product(slip, point.x)), of_room - 2 * inner(jacobian.shift, slip)
        products = [(None, None)] * 3 if predictor is None else [(weight * z, s) for z, s in self._changes(predictor)]
        s, u, q = (pair.target(mu, *product) for pair, product in zip(self._pairs, products, strict=True))
        room = (mu - (0 if predictor is None else weight * predictor.nu * predictor.room)) / point.nu - point.room

        dv = force * -jacobian.resolvent
        known = jacobian.rows_on_b(dv, 0, 0, None)
        rows = OnB(u - of_u - known.sigma, q - of_q - known.m, of_room - room - inner(self._metric, q) - known.nu)
        accuracy = ACCURACY * self.mu * np.sqrt(len(point.n))
        change, dn, dlam = self._solve(rows, of_s - s - jacobian.row_of_n(dv, 0, None), accuracy)
        more, spread = jacobian.moved_by_b(change)
        dv += more + jacobian.moved_by_n(dn)[0]

        changes = dn, change.sigma, change.nu * self._metric - change.m
        s, u, q = (aim + pair.response(dz) for aim, pair, dz in zip((s, u, q), self._pairs, changes, strict=True))
        return Iterate(
            jacobian.tau * (dv + spread) + slip,
            dv,
            dn,
            s,
            change.sigma,
            u,
            change.m,
            q,
            change.nu,
            room - jacobian.room_per_nu * change.nu,
            dlam,
        )

    def fastest_shrinkage(self, step: Iterate) -> float:
        """Return the inverse of the step length at which the point would leave the interior."""
        rates = [pair.fastest_shrinkage(*change) for pair, change in zip(self._pairs, self._changes(step), strict=True)]
        return max(*rates, -step.nu / self.point.nu, -step.room / self.point.room)
