"""The relaxation's Newton system once V and the slacks are eliminated: its operator, its blocks, and two solvers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from toqito_smi.control import Deadline
from toqito_smi.linalg import dagger, hermitian_part, inner
from toqito_smi.search.newton.linear import ConjugateGradients, coordinates, factorized
from toqito_smi.search.newton.predictor_corrector import ScalarPair
from toqito_smi.search.smoothing.relaxation.iterate import b_product, column_product, on_b, on_columns

MOST_FACTORIZED = 500
"""With a free sigma, a block on B of more unknowns is quicker to iterate on. Its diagonal preconditions it well."""

CHUNK_ENTRIES = 2**22
"""A copy of X for every level of B can take gigabytes, so they are made in stacks of this many entries."""

INNER_ACCURACY, INNER_STEPS = 1e-9, 500
"""That inner iteration must be nearly exact, since an outer one runs on it. It takes about 20 steps."""


class OnB(NamedTuple):
    """The changes of sigma, M and nu, or the rows of the system that belong to them."""

    sigma: np.ndarray
    m: np.ndarray
    nu: float


Solve = Callable[[OnB, np.ndarray, float], tuple[OnB, np.ndarray, float]]
"""Maps the right-hand sides on B and of N, and an accuracy, to the changes on B, dN and dlam."""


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
    of_nu: ScalarPair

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
        m = -2 * hermitian_part(b_product(dx, self.x))
        nu = 2 * inner(self.shift, dx)
        if change is None:
            return OnB(sigma, m, nu)
        barrier = hermitian_part((change.nu * self.metric - change.m) @ self.q / self.y[:, None])
        return OnB(
            sigma + change.m + hermitian_part(change.sigma @ self.u),
            m + change.sigma + barrier,
            nu - inner(self.metric, barrier) + self.of_nu.response(change.nu),
        )

    def row_of_n(self, dv: np.ndarray, spread: Any, dn: np.ndarray | None) -> np.ndarray:
        """Return the row of N, without its term in dlam."""
        row = column_product(self.x, 2 * dv + spread)
        return hermitian_part(row if dn is None else row - (self.s @ dn) / self.n)


def iterates_on_b(unknowns: int, pinned: bool) -> bool:
    """Return whether the block on B is inverted by conjugate gradients."""
    return not pinned and unknowns > MOST_FACTORIZED


class Assembly:
    """Real coordinates for the unknowns on B: those of sigma, then those of M, then nu.

    Unless the marginal is pinned, M is a multiple of the identity and has one coordinate.
    """

    def __init__(self, jacobian: Jacobian, pinned: bool) -> None:
        """Choose the coordinates."""
        self.jacobian, self._pinned = jacobian, pinned
        dim_b, _, rank = jacobian.v.shape
        self._on_b, self.of_n = (coordinates(size, np.iscomplexobj(jacobian.v)) for size in (dim_b, rank))
        matrices, scalars = (2, 1) if pinned else (1, 2)
        self.count = matrices * self._on_b.count + scalars
        self._scalars = range(self.count - scalars, self.count)

    def packed(self, rows: OnB) -> np.ndarray:
        """Return the coordinates of the rows on B."""
        m = self._on_b.of(rows.m) if self._pinned else [inner(self.jacobian.metric, rows.m)]
        return np.concatenate([self._on_b.of(rows.sigma), m, [rows.nu]])

    def change(self, packed: np.ndarray) -> OnB:
        """Return the change with these coordinates."""
        count = self._on_b.count
        m = self._on_b.matrix(packed[count:-1]) if self._pinned else packed[count] * self.jacobian.metric
        return OnB(self._on_b.matrix(packed[:count]), m, float(packed[-1]))

    def _scalar_change(self, index: int) -> OnB:
        return self.change(np.arange(self.count) == index)

    def _weighted(self, weights: np.ndarray) -> np.ndarray:
        """Return, for each level of B, the marginal of X X† with that level's weights on X's entries."""
        x = self.jacobian.x.reshape(len(weights), -1)
        chunks = np.array_split(weights.reshape(len(x), 1, -1), min(len(x) * x.size // CHUNK_ENTRIES + 1, len(x)))
        return np.concatenate([(x.conj() * chunk) @ x.T for chunk in chunks])

    def _scalar_row(self, index: int) -> np.ndarray:
        change = self._scalar_change(index)
        dv, spread = self.jacobian.moved_by_b(change)
        return self.packed(self.jacobian.rows_on_b(dv, 0, spread, change))

    def inverse_on_b(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the inverse of the block on B."""
        j, on_b = self.jacobian, self._on_b
        if not iterates_on_b(on_b.count, self._pinned):
            return factorized(self.block_on_b())
        # The block of sigma acts on each row of dsigma with a matrix of its own.
        rows = self._weighted(2 * j.resolvent * j.n) * j.y[:, None, None] + j.u.conj()
        weights = 1 / hermitian_part(np.einsum("ijj->ij", rows).real)
        iterate = ConjugateGradients(
            lambda h: hermitian_part((rows @ h[:, :, None])[:, :, 0]), lambda h: weights * h, patience=INNER_STEPS
        )

        def of_sigma(packed: np.ndarray) -> np.ndarray:
            right = on_b.matrix(packed)
            small = INNER_ACCURACY**2 * inner(right, weights * right)
            return on_b.of(iterate(right, lambda rest: inner(rest, weights * rest) <= small))

        border = np.array([self._scalar_row(index) for index in self._scalars])
        solved = np.array([of_sigma(row[: on_b.count]) for row in border])
        of_scalars = factorized(border[:, on_b.count :] - solved @ border[:, : on_b.count].T)

        def inverse(packed: np.ndarray) -> np.ndarray:
            scalars = of_scalars(packed[on_b.count :] - solved @ packed[: on_b.count])
            return np.concatenate([of_sigma(packed[: on_b.count]) - scalars @ solved, scalars])

        return inverse

    def block_on_b(self) -> np.ndarray:
        """Return the block between the unknowns on B."""
        j, count, form = self.jacobian, self._on_b.count, self._on_b.row_form
        block = np.zeros((self.count, self.count))
        common = self._weighted(2 * j.resolvent * j.n)
        block[:count, :count] = form(common * j.y[:, None, None] + j.u.conj())
        if self._pinned:
            mixed = np.eye(count) - form(common)
            block[:count, count:-1], block[count:-1, :count] = mixed, mixed
            of_m = self._weighted(2 * j.resolvent * j.tau) + j.q.conj() / j.y[:, None, None]
            block[count:-1, count:-1] = -form(of_m)
        for index in self._scalars:
            block[index] = block[:, index] = self._scalar_row(index)
        return block

    def coupling(self) -> np.ndarray:
        """Return the block between the unknowns on B and N."""
        j, count = self.jacobian, self._on_b.count
        dim_b, dim_a, rank = j.v.shape
        block = np.empty((self.count, self.of_n.count))

        def form(weights: np.ndarray) -> np.ndarray:
            left = (weights[:, None] * j.v.conj()).transpose(0, 1, 3, 2).reshape(dim_b, -1, dim_a)
            return self._on_b.form((left @ j.x).reshape(dim_b, dim_b, rank, rank).swapaxes(2, 3), self.of_n)

        block[:count] = form(2 * j.resolvent * j.n - 1)
        if self._pinned:
            block[count:-1] = form(2 * j.resolvent * j.tau)
        for index in self._scalars:
            block[index] = self.of_n.of(j.row_of_n(*j.moved_by_b(self._scalar_change(index)), None))
        return block

    def block_of_n(self) -> np.ndarray:
        """Return the block of N with itself."""
        j = self.jacobian
        v, x = (part.reshape(-1, len(j.n)) for part in (j.v, j.x))
        blocks = dagger(x) @ (2 * j.resolvent.reshape(v.shape).T[:, :, None] * v) + j.s / j.n[:, None, None]
        return -self.of_n.row_form(hermitian_part(blocks).conj())


def by_factorization(assembly: Assembly) -> Solve:
    """Factorize the whole system."""
    of_n, small = assembly.of_n, assembly.count
    matrix = np.zeros((small + of_n.count + 1,) * 2)
    matrix[:small, :small] = assembly.block_on_b()
    matrix[:small, small:-1] = assembly.coupling()
    matrix[small:-1, :small] = matrix[:small, small:-1].T
    matrix[small:-1, small:-1] = assembly.block_of_n()
    matrix[-1, small:-1] = matrix[small:-1, -1] = -of_n.of(np.eye(of_n.size))
    inverse = factorized(matrix)

    def solve(on_b: OnB, row: np.ndarray, _accuracy: float) -> tuple[OnB, np.ndarray, float]:
        solution = inverse(np.concatenate([assembly.packed(on_b), of_n.of(row), [0]]))
        return assembly.change(solution[:small]), of_n.matrix(solution[small:-1]), solution[-1]

    return solve


def by_conjugate_gradients(assembly: Assembly, *, patience: int, deadline: Deadline) -> Solve:
    """Eliminate the unknowns on B exactly, and iterate on N within the plane Tr dN = 0."""
    jacobian = assembly.jacobian
    inverse = assembly.inverse_on_b()
    rank = len(jacobian.n)
    spread = (abs(jacobian.v) ** 2 * jacobian.tau).reshape(-1, rank).T @ jacobian.resolvent.reshape(-1, rank)
    diagonal = 2 * spread + jacobian.s.diagonal().real[:, None] / jacobian.n
    preconditioner = 2 / (diagonal + diagonal.T)
    along = preconditioner.diagonal()

    scale = np.sqrt(np.outer(jacobian.n, jacobian.n))

    def response(dn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the change on B that goes with a change of N, and the row of N that both give."""
        dv, turned = jacobian.moved_by_n(dn)
        packed = -inverse(assembly.packed(jacobian.rows_on_b(dv, turned, 0, None)))
        more, spread = jacobian.moved_by_b(assembly.change(packed))
        return packed, jacobian.row_of_n(dv + more, spread, dn)

    def apply(dn: np.ndarray) -> np.ndarray:
        _, row = response(dn)
        return -row

    def level(residual: np.ndarray) -> float:
        """Return the dlam that takes up the residual's part across the plane."""
        return residual.diagonal().real @ along / along.sum()

    def in_plane(residual: np.ndarray) -> np.ndarray:
        return residual - level(residual) * np.eye(rank)

    iterate = ConjugateGradients(
        lambda dn: in_plane(apply(dn)), lambda r: preconditioner * in_plane(r), patience=patience, deadline=deadline
    )

    def solve(on_b: OnB, row: np.ndarray, accuracy: float) -> tuple[OnB, np.ndarray, float]:
        packed = inverse(assembly.packed(on_b))
        residual = jacobian.row_of_n(*jacobian.moved_by_b(assembly.change(packed)), None) - row
        accuracy = min(accuracy, float(np.linalg.norm(in_plane(residual) * scale)) / 2)  # So it takes at least a step.
        dn = np.zeros_like(row)
        if rank > 1:
            dn = iterate(in_plane(residual), lambda rest: bool(np.linalg.norm(rest * scale) <= accuracy))
        more, row_change = response(dn)
        return assembly.change(packed + more), dn, level(residual + row_change)

    return solve
