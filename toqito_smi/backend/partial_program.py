"""The program for the partially smoothed I_max, scaled so that its variables are of order one on every level."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import picos

from toqito_smi.backend.expressions import bordered, constant, hermitian_variable, matrix_variable, overlap
from toqito_smi.backend.fixed_lambda import shift_of
from toqito_smi.backend.solvers import Backend, multiplier, value
from toqito_smi.linalg import dagger, gram, hermitian_part, pad_columns, positive_factor, svd
from toqito_smi.states.amplitudes import KeptState


class PartialSolution(NamedTuple):
    """Factors of the smoothed state, of the unnormalized sigma, and of a witness, with the multiplier of the marginal.

    The last two fit together up to a common positive factor, and the sign of the second.
    """

    smoothed: np.ndarray
    sigma: np.ndarray
    witness: np.ndarray
    on_a: np.ndarray


def least_trace_with_marginal(
    kept: KeptState, epsilon: float, guess: np.ndarray, backend: Backend
) -> Iterator[PartialSolution]:
    """Minimize Tr S with T <= tau ⊗ S and T_A = tau, over T = X X† + Q with ‖X - L‖² + Tr Q <= 2 - 2 sqrt(1 - eps²).

    S is near `guess` guess†, and is solved for relative to that. A level of A moves by at most its own amplitude and at
    most epsilon, which is its unit.
    """
    (dim_a, dim_b), factor, tau = kept.dim, kept.factor, kept.marginal_a
    bures = epsilon * math.sqrt(2 / (1 + math.sqrt((1 - epsilon) * (1 + epsilon))))
    vectors, singular, _ = svd(guess)
    turn = np.kron(np.eye(dim_a), vectors)
    bound = np.outer(np.sqrt(tau), singular).ravel()  # The roots of the diagonal of tau ⊗ S.
    centre = dagger(turn) @ factor
    units = np.minimum(np.minimum(bound + np.linalg.norm(centre, axis=1), np.repeat(np.sqrt(tau), dim_b)), bures)

    u, v = matrix_variable("U", centre), hermitian_variable("V", kept.size, centre)
    s, problem = hermitian_variable("S", dim_b, centre), picos.Problem()
    cross = constant(np.diag(units)) * u * constant(dagger(centre))
    change = cross + cross.H + (constant(np.outer(units, units)) ^ v)
    whiten = constant(np.outer(1 / bound, 1 / bound))
    below = problem.add_constraint(picos.I(dim_a) @ s - (whiten ^ (change + constant(gram(centre)))) >> 0)
    ball = problem.add_constraint(bordered(picos.I(kept.rank), u, v))
    problem.add_constraint(overlap(np.diag((units / bures) ** 2), v) <= 1)
    moves = units.reshape(dim_a, dim_b).max(axis=1)
    scale = np.maximum(np.outer(moves, np.sqrt(tau)), np.outer(np.sqrt(tau), moves))
    marginal = constant(1 / scale) ^ change.partial_trace(1, [dim_a, dim_b])
    entries = [(a, c, 1) for a in range(dim_a) for c in range(a + 1)]
    entries += [(a, c, 1j) for a in range(dim_a) for c in range(a) if np.iscomplexobj(centre)]  # type: ignore[misc]
    rows = [
        problem.add_constraint((marginal[a, c].real if part == 1 else marginal[a, c].imag) == 0)
        for a, c, part in entries
    ]
    trace = (singular**2).sum()
    problem.set_objective("min", overlap(np.diag(singular**2 / trace), s))
    for _ in backend.solutions(problem):
        shift, on_a = units[:, None] * shift_of(value(ball.psd), kept.rank), np.zeros((dim_a, dim_a), centre.dtype)
        for (a, c, part), row in zip(entries, rows, strict=True):
            on_a[a, c] += part * row.dual * trace / scale[a, c]
        # Backends scale the multiplier of a complex inequality differently. At the optimum its trace is 1.
        dual = multiplier(below)
        yield PartialSolution(
            turn @ (pad_columns(centre, shift.shape[1]) + shift),
            vectors * singular @ positive_factor(value(s)),
            turn @ (positive_factor(dual * trace / np.trace(dual).real) / bound[:, None]),
            hermitian_part(on_a),
        )
