"""The blocks of the Jacobian as real matrices."""

import numpy as np

from toqito_smi.linalg import dagger, hermitian_part, inner
from toqito_smi.search.newton.coordinates import coordinates
from toqito_smi.search.smoothing.relaxation.jacobian import Jacobian, OnB


class Assembly:
    """Real coordinates for the unknowns on B: those of sigma, then those of M, then nu.

    Unless the marginal is pinned, M is a multiple of the identity and has one coordinate.
    """

    def __init__(self, jacobian: Jacobian, pinned: bool) -> None:
        """Choose the coordinates."""
        self.jacobian, self._pinned = jacobian, pinned
        dim_b, _, rank = jacobian.v.shape
        self._on_b, self.of_n = (coordinates(size, np.iscomplexobj(jacobian.v)) for size in (dim_b, rank))
        self.count = self._on_b.count * (1 + pinned) + 2 - pinned
        self._scalars = range(self.count - 2 + pinned, self.count)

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

    def block_on_b(self) -> np.ndarray:
        """Return the block between the unknowns on B."""
        j, count, form = self.jacobian, self._on_b.count, self._on_b.row_form
        x = j.x.reshape(len(j.x), -1)
        x_conj = x.conj()

        def weighted(weights: np.ndarray) -> np.ndarray:
            return np.array([(x * level.ravel()) @ x_conj.T for level in weights]).conj()

        block = np.zeros((self.count, self.count))
        common = weighted(2 * j.resolvent * j.n)
        block[:count, :count] = form(common * j.y[:, None, None] + j.u.conj())
        if self._pinned:
            mixed = np.eye(count) - form(common)
            block[:count, count:-1], block[count:-1, :count] = mixed, mixed
            block[count:-1, count:-1] = -form(weighted(2 * j.resolvent * j.tau) + j.q.conj() / j.y[:, None, None])
        for index in self._scalars:
            change = self._scalar_change(index)
            dv, spread = j.moved_by_b(change)
            block[index] = block[:, index] = self.packed(j.rows_on_b(dv, 0, spread, change))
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
