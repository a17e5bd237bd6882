"""Two ways to solve for dN, dlam and the changes on B."""

from collections.abc import Callable

import numpy as np

from toqito_smi.control import Deadline
from toqito_smi.search.newton.linear import ConjugateGradients, factorized
from toqito_smi.search.smoothing.relaxation.assembly import Assembly, OnB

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
