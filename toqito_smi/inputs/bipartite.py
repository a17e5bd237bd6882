"""Reading `rho` together with `dim`, as toqito reads that."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from toqito_smi.control import NEVER, Deadline
from toqito_smi.inputs.arrays import check_duration, declared_subsystems, is_qiskit
from toqito_smi.inputs.remarks import SILENT_LIMIT, hinge_remark, hinges, warn_once
from toqito_smi.inputs.scalars import positive_integer
from toqito_smi.inputs.states import Reading, read_diagonal, read_state
from toqito_smi.linalg import MACHINE_EPSILON
from toqito_smi.proof.subjects import Bipartite, Distribution
from toqito_smi.states.reduction import ReducedState, reduced
from toqito_smi.states.spectrum import NOISE_MULTIPLE, State

Dim = int | list[int] | tuple[int, ...] | np.ndarray | None

QISKIT_ORDER = (
    "Qiskit's `dims()` lists the subsystems in reverse, so A is its last one: pass `dim=rho.dims()[::-1]` for that. "
    "To make its first subsystem A, pass `rho.reverse_qargs()` with `dim=rho.dims()`."
)


LEAST_AMPLITUDE = NOISE_MULTIPLE * MACHINE_EPSILON
"""An unsmoothed value counts an amplitude below this as zero, however exact the input: cos(pi / 2) is 6e-17."""


def _inferred(size: int, declared: tuple[int, ...], most: int) -> tuple[int, ...]:
    if len(declared) > most:
        raise ValueError(
            f"`rho` has the subsystems {declared}. Pass `dim=(d_A, d_B)` to say how they are grouped, "
            "or `dim=(d_A, d_B, d_rest)` to trace out the last group."
        )
    if len(declared) > 1:
        return declared
    side = math.isqrt(size)
    if side * side != size:
        raise ValueError(f"`dim` is needed, since the size {size} of `rho` is no square. Pass `dim=(d_A, d_B)`.")
    return side, side


def made_up_remark(dim: Any, rho: Any, dims: tuple[int, ...]) -> str:
    """Say so if a library's state declares one system, and it was split only because its size is a square."""
    if dim is not None or len(declared_subsystems(rho, "rho")) != 1 or dims[0] == 1:
        return ""
    return (
        f"`rho` declares one system of dimension {math.prod(dims)}, and was split into {dims[0]}⊗{dims[1]}. Pass "
        f"`dim={dims}` if that is meant, or `dim=({math.prod(dims)}, 1)` for one system alone."
    )


def subsystem_dimensions(dim: Any, size: int, rho: Any, *, most_declared: int) -> tuple[int, ...]:
    """Return two or three dimensions with product `size` that respect the subsystems which `rho` declares."""
    declared = declared_subsystems(rho, "rho")
    if dim is None:
        return _inferred(size, declared, most_declared)
    entries = dim.tolist() if isinstance(dim, np.ndarray) else dim
    entries = entries if isinstance(entries, list | tuple) else [entries]
    dims = tuple(positive_integer(entry, "dim") for entry in entries)
    if len(dims) == 1:
        if size % dims[0]:
            raise ValueError(f"`dim` = {dims[0]} does not divide the size {size} of `rho`. Pass `dim=(d_A, d_B)`.")
        dims = (dims[0], size // dims[0])
    if not 2 <= len(dims) <= 3:
        raise ValueError(
            f"`dim` has {len(dims)} entries. Pass (d_A, d_B) or (d_A, d_B, d_rest), "
            "multiplying the subsystems that belong together."
        )
    if math.prod(dims) != size:
        raise ValueError(f"The entries of `dim` = {dims} must multiply to {size}, the size of `rho`.")
    if len(declared) > 1 and not set(accumulate(dims, mul)) <= {1, *accumulate(declared, mul)}:
        order = QISKIT_ORDER if is_qiskit(rho) else "To make another one A, reorder them with `rho.permute`."
        raise ValueError(
            f"`dim` = {dims} cuts through the subsystems {declared} that `rho` declares, left Kronecker factor first. "
            f"A, whose marginal stays fixed, is the left one, of dimension {declared[0]}. {order}"
        )
    return dims


Forecast = Callable[[np.ndarray, tuple[int, ...]], None]
"""It sees a matrix or a ket with its dimensions, and refuses one that will be too large."""


def read_screened(
    rho: Any, dim: Any, forecast: Forecast | None, deadline: Deadline, *, of_key: bool = False
) -> tuple[Reading, tuple[int, ...]]:
    """Return a state and its dimensions, unless it is too large or would take too long. A key's may include Eve."""
    dimensions = partial(subsystem_dimensions, dim, rho=rho, most_declared=3 if of_key else 2)

    def screen(array: np.ndarray) -> None:
        if forecast is not None:
            forecast(array, dimensions(len(array)))
        check_duration(array, deadline, dimensions(len(array)))

    reading = read_state(rho, refined=of_key, screen=screen)
    return reading, dimensions(len(reading.state.vectors))


def _reduced(state: State, dims: tuple[int, ...], floor: float = 0.0) -> ReducedState:
    tensor = state.factor.reshape(*dims[:2], -1)
    return reduced(tensor, traced=len(dims) > 2, floor=floor, blur=state.blur, cutoff=state.cutoff)


def subject_of(state: ReducedState) -> Bipartite:
    """Return the arrays that a certificate keeps of a state."""
    return Bipartite(state.basis_a, state.basis_b, state.amplitudes)


def without_noise(table: Distribution) -> Distribution:
    """Return a table without the levels that an unsmoothed value counts as empty."""
    return replace(
        table, chances=table.chances * np.outer(*(table.chances.sum(axis=k) > LEAST_AMPLITUDE**2 for k in (1, 0)))
    )


def read_distribution(rho: Any, dim: Any, *, unsmoothed: bool) -> Distribution | None:
    """Return a diagonal state of two subsystems as a table, with the call's `InputWarning`, and any other as None."""
    if (diagonal := read_diagonal(rho)) is None:
        return None
    dims = subsystem_dimensions(dim, len(diagonal.chances), rho, most_declared=2)
    table = diagonal.chances.reshape(*dims[:2], -1).sum(axis=2)
    warn_once(diagonal.repair, made_up_remark(dim, rho, dims))
    return without_noise(Distribution(table, np.zeros(0))) if unsmoothed else Distribution(table, np.zeros(0))


class BipartiteInput:
    """A checked state of A and B, reduced once for all smoothed values and once for all unsmoothed ones."""

    def __init__(self, rho: Any, dim: Any, forecast: Forecast | None = None, deadline: Deadline = NEVER) -> None:
        """Check and reduce."""
        self._reading, self._dims = read_screened(rho, dim, forecast, deadline)
        self._made_up = made_up_remark(dim, rho, self._dims)
        self.smoothed = _reduced(self._reading.state, self._dims)

    def unsmoothed(self) -> ReducedState:
        """Return the state without the weights that its input cannot tell from zero."""
        reading = self._reading
        floor = max(math.sqrt(self._reading.cutoff), LEAST_AMPLITUDE)
        state = replace(reading.unsmoothed, cutoff=reading.state.cutoff)
        least = min(weights[-1] for weights in self.smoothed.marginals)
        if least > floor**2 and len(state.weights) == len(reading.state.weights):
            return self.smoothed
        return _reduced(state, self._dims, floor)

    def without_single_precision_noise(self) -> ReducedState | None:
        """Return another state that a matrix in single precision may stand for, if its noise leaves room for one.

        Its rounding has raised the zero eigenvalues as far as it has lowered others below zero.
        """
        reading = self._reading
        if not (reading.is_single and reading.cutoff and len(reading.doubtful(reading.state.weights))):
            return None
        return _reduced(replace(reading.unsmoothed, cutoff=reading.state.cutoff), self._dims)

    def _hinge(self, allowance: float | None, testing: bool) -> str:
        reading = self._reading
        if allowance is None or not reading.noise:
            return ""
        spectra = [weights[weights <= reading.noise] for weights in self.smoothed.marginals]
        own = reading.doubtful(reading.state.weights)
        spectra.append(own if allowance or testing else own[own > SILENT_LIMIT])
        found = [weights.max() for weights in spectra if hinges(weights, allowance)]
        return hinge_remark("rho", max(found), ", or smooth with a larger `epsilon`") if found else ""

    def warn(self, allowance: float | None, *, testing: bool = False, remark: str = "") -> None:
        """Give the call's `InputWarning`, for a measure that may discard `allowance`, or None if it never jumps."""
        warn_once(self._reading.repair, self._made_up, self._hinge(allowance, testing), remark)
