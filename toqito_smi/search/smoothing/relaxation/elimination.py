"""Two ways to solve for dN, dlam and the changes on B."""

from collections.abc import Callable

import numpy as np

from toqito_smi.control import Deadline
from toqito_smi.linalg import inner, single
from toqito_smi.search.newton.coordinates import factorized
from toqito_smi.search.smoothing.relaxation.assembly import Assembly
from toqito_smi.search.smoothing.relaxation.jacobian import OnB

Solve = Callable[[OnB, np.ndarray, float], tuple[OnB, np.ndarray, float]]
"""Maps the right-hand sides on B and of N, and an accuracy, to the changes on B, dN and dlam."""


class TooSlow(np.linalg.LinAlgError):
    """Conjugate gradients have used up their steps."""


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


def by_conjugate_gradients(assembly: Assembly, *, patience: int, low_precision: bool, deadline: Deadline) -> Solve:
    """Eliminate the unknowns on B exactly, and iterate on N within the plane Tr dN = 0."""
    exact = assembly.jacobian
    inverse = factorized(assembly.block_on_b())
    rank = len(exact.n)
    spread = (abs(exact.v) ** 2 * exact.tau).reshape(-1, rank).T @ exact.resolvent.reshape(-1, rank)
    diagonal = 2 * spread + exact.s.diagonal().real[:, None] / exact.n
    preconditioner = 2 / (diagonal + diagonal.T)
    along = preconditioner.diagonal()
    rounded = single if low_precision else np.asarray
    jacobian = exact.in_single_precision() if low_precision else exact
    scale = np.sqrt(np.outer(exact.n, exact.n))

    def apply(dn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dv, turned = jacobian.moved_by_n(dn)
        packed = -inverse(assembly.packed(jacobian.rows_on_b(dv, turned, 0, None)))
        change = assembly.change(packed)
        more, spread = jacobian.moved_by_b(OnB(rounded(change.sigma), rounded(change.m), change.nu))
        dv += more
        return -jacobian.row_of_n(dv, spread, dn), packed

    def solve(on_b: OnB, row: np.ndarray, accuracy: float) -> tuple[OnB, np.ndarray, float]:
        packed = inverse(assembly.packed(on_b))
        residual = exact.row_of_n(*exact.moved_by_b(assembly.change(packed)), None) - row
        dn, dlam, direction, previous = np.zeros_like(row), 0.0, 0.0, 1.0
        for count in range(patience + 1):
            level = residual.diagonal().real @ along / along.sum()
            residual.flat[:: rank + 1] -= level
            dlam += level
            if count and np.linalg.norm(residual * scale) <= accuracy:
                break
            if count == patience:
                raise TooSlow
            deadline.check()
            descent = preconditioner * residual
            size = inner(residual, descent)
            if size == 0:
                break
            direction = descent + size / previous * direction
            image, more = apply(rounded(direction))
            length = size / inner(direction, image)
            dn += length * direction
            residual -= length * image
            packed += length * more
            previous = size
        return assembly.change(packed), dn, dlam

    return solve
