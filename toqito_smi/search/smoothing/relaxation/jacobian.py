"""The symmetric operator of the relaxation's Newton system, once V and the slacks are eliminated."""

from typing import Any, NamedTuple

import numpy as np

from toqito_smi.linalg import hermitian_part, inner, single
from toqito_smi.search.smoothing.relaxation.iterate import b_product, column_product, on_b, on_columns


class OnB(NamedTuple):
    """The changes of sigma, M and nu, or the rows of the system that belong to them."""

    sigma: np.ndarray
    m: np.ndarray
    nu: float


class Jacobian(NamedTuple):
    """What the operator needs, in the bases where sigma = I, N = diag(n) and Y = diag(y).

    `metric` is the identity of B in those bases, `shift` is X - L, and `resolvent` is 1 / (n + tau y).
    """

    v: np.ndarray
    x: np.ndarray
    shift: np.ndarray
    resolvent: np.ndarray
    tau: np.ndarray
    n: np.ndarray
    y: np.ndarray
    s: np.ndarray
    u: np.ndarray
    q: np.ndarray
    metric: np.ndarray
    room_per_nu: float

    def in_single_precision(self) -> "Jacobian":
        """Return a copy whose products cost half as much."""
        parts: list[Any] = [single(part) if isinstance(part, np.ndarray) else float(part) for part in self]
        return Jacobian(*parts)

    def moved_by_b(self, change: OnB) -> tuple[np.ndarray, np.ndarray]:
        """Return dV and dsigma V for a change on B."""
        force = on_b(change.m - self.y[:, None] * change.sigma, self.x)
        force -= change.nu * self.shift
        force *= self.resolvent
        return force, on_b(change.sigma, self.v)

    def moved_by_n(self, dn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return dV and V dN for a change of N."""
        turned = on_columns(self.v, dn)
        return turned * -self.resolvent, turned

    def rows_on_b(self, dv: np.ndarray, turned: Any, spread: Any, change: OnB | None) -> OnB:
        """Return the rows of sigma, M and nu. `turned` is V dN and `spread` is dsigma V, or 0."""
        dx = self.tau * (dv + spread)
        sigma = -hermitian_part(b_product(turned + 2 * self.n * dv, self.x))
        m, nu = -2 * hermitian_part(b_product(dx, self.x)), 2 * inner(self.shift, dx)
        if change is None:
            return OnB(sigma, m, nu)
        barrier = hermitian_part((change.nu * self.metric - change.m) @ self.q / self.y[:, None])
        return OnB(
            sigma + change.m + hermitian_part(change.sigma @ self.u),
            m + change.sigma + barrier,
            nu - inner(self.metric, barrier) - self.room_per_nu * change.nu,
        )

    def row_of_n(self, dv: np.ndarray, spread: Any, dn: np.ndarray | None) -> np.ndarray:
        """Return the row of N, without its term in dlam."""
        row = column_product(self.x, 2 * dv + spread)
        return hermitian_part(row if dn is None else row - (self.s @ dn) / self.n)
