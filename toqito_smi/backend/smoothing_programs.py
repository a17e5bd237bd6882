"""The programs that give a smoothed measure in one solve: D_max, H_min, the partial I_max, and a channel's.

Their variables are scaled to be of order one. A channel's is solved beside its dual, so no backend's duals are needed.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import picos

from toqito_smi.backend.expressions import (
    MAX_PROGRAM_SIZE,
    bordered,
    constant,
    hermitian_variable,
    matrix_variable,
    overlap,
)
from toqito_smi.backend.fixed_lambda import shift_of
from toqito_smi.backend.solvers import Backend, multiplier, value
from toqito_smi.linalg import dagger, gram, hermitian_part, pad_columns, positive_factor, svd
from toqito_smi.states.amplitudes import KeptState, TooLarge

MAX_UNKNOWNS = 4096
"""The most entries of Δ, the dimension times the rank: those of a full-rank state of dimension 64."""


def check_unknowns(kept: KeptState) -> None:
    """Refuse a program that would exhaust the memory."""
    if kept.factor.size > MAX_UNKNOWNS:
        raise TooLarge(
            f"`rho` needs a PICOS program whose dimension times rank is {kept.factor.size}, above the limit of "
            f"{MAX_UNKNOWNS}. Leave out `solver` and its options, or truncate the state."
        )


def _in_ball(problem: picos.Problem, factor: np.ndarray, radius: float) -> Any:
    """Add Δ to a problem, and return X = L + Δ.

    Every subnormalized state within purified distance eps of L L† lies above some (1 - eps²) X X† with Δ orthogonal to
    L and ‖Δ‖² <= eps² / (1 - eps²). D_max and -H_min grow with the state, so those suffice. With Δ as the unknown, a
    program keeps its digits at any eps.
    """
    if radius == 0:
        return constant(factor)
    tangent = radius / math.sqrt((1 - radius) * (1 + radius))
    unit = min(tangent, 1.0)
    u = matrix_variable("U", factor)
    parts = u.real.vec // u.imag.vec if np.iscomplexobj(factor) else u.vec
    problem.add_list_of_constraints([abs(parts) <= tangent / unit, overlap(factor, u) == 0])
    return constant(factor) + unit * u


def least_multiple(
    kept: KeptState, radius: float, unit: float, backend: Backend
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield sqrt(1 - eps²) X and an unscaled witness for the least lam with X X† <= lam tau. lam is near `unit`."""
    whiten = kept.marginal_a**-0.5
    problem = picos.Problem()
    norm = picos.RealVariable("norm")
    x = _in_ball(problem, kept.factor, radius)
    scaled = constant(np.diag(whiten / math.sqrt(unit))) * x
    bound = problem.add_constraint(bordered(norm * picos.I(kept.rank), scaled, norm * picos.I(kept.size)))
    problem.set_objective("min", norm)
    for _ in backend.solutions(problem):
        root = positive_factor(multiplier(bound)[kept.rank :, kept.rank :])
        yield math.sqrt((1 - radius) * (1 + radius)) * value(x), whiten[:, None] * root


def least_trace(kept: KeptState, radius: float, backend: Backend) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield X, a factor of sigma and an unscaled witness for the least Tr sigma with X X† <= tau ⊗ sigma."""
    whiten = np.repeat(kept.marginal_a, kept.dim[1]) ** -0.5
    unit = max(float(np.linalg.norm(whiten[:, None] * kept.factor)), 1.0)
    problem = picos.Problem()
    sigma = hermitian_variable("sigma", kept.dim[1], kept.factor)
    x = _in_ball(problem, kept.factor, radius)
    bound = problem.add_constraint(
        bordered(picos.I(kept.rank), constant(np.diag(whiten / unit)) * x, picos.I(kept.dim[0]) @ sigma)
    )
    problem.set_objective("min", sigma.tr.real)
    for _ in backend.solutions(problem):
        witness = whiten[:, None] * positive_factor(multiplier(bound)[kept.rank :, kept.rank :])
        yield value(x), positive_factor(value(sigma)), witness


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

    u = matrix_variable("U", centre)
    v = hermitian_variable("V", kept.size, centre)
    s = hermitian_variable("S", dim_b, centre)
    problem = picos.Problem()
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
        shift = units[:, None] * shift_of(value(ball.psd), kept.rank)
        on_a = np.zeros((dim_a, dim_a), centre.dtype)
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


def check_channel_size(size: int) -> None:
    """Refuse a program that would exhaust the memory."""
    if size > MAX_PROGRAM_SIZE:
        raise TooLarge(
            f"`channel` has input times output dimension {size}, above the limit of {MAX_PROGRAM_SIZE}. Truncate it. "
            "Only a Pauli channel may be larger, with no `solver` and an `epsilon` between 0 and 1."
        )


def nearby_channels(choi: np.ndarray, dim: list[int], epsilon: float, backend: Backend) -> Iterator[list[np.ndarray]]:
    """Yield J', Y and V for the least Tr V.

    The constraints are 0 <= J' <= I ⊗ V, Tr_out J' = I, Y >= 0, Y >= J' - J and Tr_out Y <= eps I.
    """
    problem = picos.Problem()
    v = hermitian_variable("V", dim[1], choi)
    eye = picos.I(dim[0])
    near, cover = constant(choi), constant(0 * choi)
    if epsilon:
        change, unit_cover = (hermitian_variable(name, len(choi), choi) for name in ("D", "Y"))
        marginal = change.partial_trace(1, dim)
        rows = [marginal[a, c].real == 0 for a in range(dim[0]) for c in range(a + 1)]
        rows += [marginal[a, c].imag == 0 for a in range(dim[0]) for c in range(a) if np.iscomplexobj(choi)]
        near = near + epsilon * change
        cover = epsilon * unit_cover
        rows += [near >> 0, unit_cover >> 0, unit_cover - change >> 0, eye - unit_cover.partial_trace(1, dim) >> 0]
        problem.add_list_of_constraints(rows)
    problem.add_constraint(eye @ v - near >> 0)
    problem.set_objective("min", v.tr.real)
    for _ in backend.solutions(problem):
        yield [value(part) for part in (near, cover, v)]


def channel_witnesses(choi: np.ndarray, dim: list[int], epsilon: float, backend: Backend) -> Iterator[list[np.ndarray]]:
    """Yield W, P, H and w for the most Tr[P J] - eps Tr w + Tr H with Tr_in W <= I, W >= P + H ⊗ I, 0 <= P <= w ⊗ I."""
    problem = picos.Problem()
    witness = hermitian_variable("W", len(choi), choi)
    eye = picos.I(dim[1])
    probe = witness
    h = w = constant(np.zeros((dim[0], dim[0])))
    if epsilon:
        probe = hermitian_variable("P", len(choi), choi)
        h, w = (hermitian_variable(name, dim[0], choi) for name in ("H", "w"))
        problem.add_list_of_constraints([probe >> 0, witness - probe - h @ eye >> 0, w @ eye - probe >> 0])
    problem.add_list_of_constraints([witness >> 0, eye - witness.partial_trace(0, dim) >> 0])
    problem.set_objective("max", overlap(choi, probe) + (h.tr - epsilon * w.tr).real)
    for _ in backend.solutions(problem):
        yield [value(part) for part in (witness, probe, h, w)]
