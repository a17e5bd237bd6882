"""Two ways to solve for dN, dlam and the changes on B."""

from collections.abc import Callable

import numpy as np

from toqito_smi.control import Deadline
from toqito_smi.linalg import single
from toqito_smi.search.newton.conjugate_gradients import ConjugateGradients
from toqito_smi.search.newton.coordinates import factorized
from toqito_smi.search.smoothing.relaxation.assembly import Assembly
from toqito_smi.search.smoothing.relaxation.jacobian import Jacobian, OnB

Solve = Callable[[OnB, np.ndarray, float], tuple[OnB, np.ndarray, float]]
"""Maps the right-hand sides on B and of N, and an accuracy, to the changes on B, dN and dlam."""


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
    inverse = assembly.inverse_on_b()
    rank = len(exact.n)
    spread = (abs(exact.v) ** 2 * exact.tau).reshape(-1, rank).T @ exact.resolvent.reshape(-1, rank)
    diagonal = 2 * spread + exact.s.diagonal().real[:, None] / exact.n
    preconditioner = 2 / (diagonal + diagonal.T)
    along = preconditioner.diagonal()
    rounded = single if low_precision else np.asarray
    jacobian = exact.in_single_precision() if low_precision else exact
    scale = np.sqrt(np.outer(exact.n, exact.n))

    def on_b_for(source: Jacobian, dn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dv, turned = source.moved_by_n(dn)
        return dv, -inverse(assembly.packed(source.rows_on_b(dv, turned, 0, None)))

    def apply(dn: np.ndarray) -> np.ndarray:
        dv, packed = on_b_for(jacobian, dn := rounded(dn))
        change = assembly.change(packed)
        more, spread = jacobian.moved_by_b(OnB(rounded(change.sigma), rounded(change.m), change.nu))
        return -jacobian.row_of_n(dv + more, spread, dn)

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
        residual = exact.row_of_n(*exact.moved_by_b(assembly.change(packed)), None) - row
        accuracy = min(accuracy, float(np.linalg.norm(in_plane(residual) * scale)) / 2)  # So it takes at least a step.
        dn = (
            iterate(in_plane(residual), lambda rest: bool(np.linalg.norm(rest * scale) <= accuracy))[0]
            if rank > 1
            else 0 * row
        )
        dv, more = on_b_for(exact, dn)
        moved, spread = exact.moved_by_b(assembly.change(more))
        return assembly.change(packed + more), dn, level(residual + exact.row_of_n(dv + moved, spread, dn))

    return solve
