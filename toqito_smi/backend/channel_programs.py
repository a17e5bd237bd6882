"""The programs for a channel's max-information. It is solved beside its dual, so no backend's duals are needed."""

from collections.abc import Iterator

import numpy as np
import picos

from toqito_smi.backend.expressions import MAX_PROGRAM_SIZE, constant, hermitian_variable, overlap
from toqito_smi.backend.solvers import Backend, value
from toqito_smi.states.amplitudes import TooLarge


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
    problem, v, eye = picos.Problem(), hermitian_variable("V", dim[1], choi), picos.I(dim[0])
    near, cover = constant(choi), constant(0 * choi)
    if epsilon:
        change, unit_cover = (hermitian_variable(name, len(choi), choi) for name in ("D", "Y"))
        marginal = change.partial_trace(1, dim)
        rows = [marginal[a, c].real == 0 for a in range(dim[0]) for c in range(a + 1)]
        rows += [marginal[a, c].imag == 0 for a in range(dim[0]) for c in range(a) if np.iscomplexobj(choi)]
        near, cover = near + epsilon * change, epsilon * unit_cover
        rows += [near >> 0, unit_cover >> 0, unit_cover - change >> 0, eye - unit_cover.partial_trace(1, dim) >> 0]
        problem.add_list_of_constraints(rows)
    problem.add_constraint(eye @ v - near >> 0)
    problem.set_objective("min", v.tr.real)
    for _ in backend.solutions(problem):
        yield [value(part) for part in (near, cover, v)]


def channel_witnesses(choi: np.ndarray, dim: list[int], epsilon: float, backend: Backend) -> Iterator[list[np.ndarray]]:
    """Yield W, P, H and w for the most Tr[P J] - eps Tr w + Tr H with Tr_in W <= I, W >= P + H ⊗ I, 0 <= P <= w ⊗ I."""
    problem, witness, eye = picos.Problem(), hermitian_variable("W", len(choi), choi), picos.I(dim[1])
    probe, (h, w) = witness, [constant(np.zeros((dim[0],) * 2))] * 2
    if epsilon:
        probe, (h, w) = hermitian_variable("P", len(choi), choi), [hermitian_variable(n, dim[0], choi) for n in "Hw"]
        problem.add_list_of_constraints([probe >> 0, witness - probe - h @ eye >> 0, w @ eye - probe >> 0])
    problem.add_list_of_constraints([witness >> 0, eye - witness.partial_trace(0, dim) >> 0])
    problem.set_objective("max", overlap(choi, probe) + (h.tr - epsilon * w.tr).real)
    for _ in backend.solutions(problem):
        yield [value(part) for part in (witness, probe, h, w)]
