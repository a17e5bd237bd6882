"""Checking a state or a distribution, repairing its defects, and telling how well it fixes its small weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from toqito_smi.inputs.arrays import (
    FOR_CHANNELS,
    MAX_SIZE,
    check_size,
    declared_shape,
    declared_subsystems,
    is_qutip,
    read_array,
    read_with_precision,
    sparse_data,
    unboxed,
)
from toqito_smi.inputs.remarks import REPAIR_LIMIT, SILENT_LIMIT
from toqito_smi.linalg import MACHINE_EPSILON, inner, is_diagonal
from toqito_smi.proof.subjects import MAX_TABLE_SIZE
from toqito_smi.states.spectrum import NOISE_MULTIPLE, State, hermitian_spectrum

MOST_DECIMALS, SAMPLE = 12, 1000
"""An input with more decimals than this was not printed or typed. The count comes from a sample of its entries."""

LEAST_DIGITS, LEAST_DISTINCT = 3, 3
"""Decimals that make an exact state count as rounded only if so many entries fill them with so many digits."""


@dataclass(frozen=True)
class Reading:
    """A state with every weight that double precision resolves, and what is known of the input's rounding.

    Weights up to `noise` are doubtful. Those up to `cutoff` count as zero in unsmoothed values, which jump as a
    weight vanishes; `unsmoothed` is the state for those. `repair` is what the user must be told. `trace` is
    what the second argument of a divergence was divided by. `is_single` marks a matrix in single precision.
    """

    state: State
    unsmoothed: State
    name: str
    noise: float
    cutoff: float
    repair: str
    trace: float = 1.0
    is_single: bool = False

    def doubtful(self, weights: np.ndarray) -> np.ndarray:
        """Return those of some weights that are at the level of the input's rounding."""
        return weights[(weights > self.state.cutoff) & (weights <= self.noise)]


def _decimal_error(array: np.ndarray, has_defect: bool) -> float:
    """Return the norm of the error that rounding the entries to their decimals may have left, or 0."""
    entries = array.ravel().view(float)
    sample = entries[np.flatnonzero(entries)[:: max(np.count_nonzero(entries) // SAMPLE, 1)]]
    if (sample.round(MOST_DECIMALS) != sample).any():
        return 0.0
    decimals = next(count for count in range(MOST_DECIMALS + 1) if (sample.round(count) == sample).all())
    units = np.unique(abs(sample * 10**decimals).round())
    if has_defect or np.count_nonzero((units % 10 > 0) & (units >= 10 ** (LEAST_DIGITS - 1))) >= LEAST_DISTINCT:
        return min(10.0**-decimals / 2 * math.sqrt(np.count_nonzero(entries)), REPAIR_LIMIT)
    return 0.0


def _read_ket(ket: np.ndarray, precision: float, name: str) -> Reading:
    norm_squared = inner(ket, ket)
    defect = abs(norm_squared - 1)
    if not defect <= REPAIR_LIMIT:
        chances = np.isrealobj(ket) and ket.min() >= 0
        raise ValueError(
            f"`{name}` must have squared norm (the trace of its density matrix) 1, but it is {norm_squared:.9g}, "
            f"off by {defect:.1e}. If it is a ket, divide it by its norm."
            + (f" If it lists probabilities, pass `np.diag({name})`, which is another state." if chances else "")
        )
    stored = NOISE_MULTIPLE * precision
    error = max(_decimal_error(ket, defect > 1e3 * precision), stored * (precision > MACHINE_EPSILON))
    ket /= math.sqrt(norm_squared)
    repair = f"`{name}` was divided by its norm: the squared norm was off by {defect:.1e}."
    state, unsmoothed = (State(np.ones(1), ket.reshape(-1, 1), cutoff) for cutoff in (0.0, stored))
    return Reading(state, unsmoothed, name, error**2, stored**2, repair if defect > SILENT_LIMIT else "")


def _refusal(name: str, size: int, trace: float, asymmetry: float, least: float) -> ValueError:
    """Name every defect at once."""
    scale = trace if trace > 0 else 1
    defects = []
    if abs(trace - 1) > SILENT_LIMIT:
        defects.append(f"must have trace 1, but it is {trace:.9g}, off by {abs(trace - 1):.1e}")
    if asymmetry > SILENT_LIMIT * scale:
        defects.append(f"is not Hermitian: it differs from its conjugate transpose by {2 * asymmetry:.1e}")
    if least < -SILENT_LIMIT * scale:
        defects.append(f"is not positive semidefinite: it has the eigenvalue {least:.3g}")
    whole = round(trace) if math.isfinite(trace) else 0
    hint = ""
    if whole > 1 and abs(trace - whole) <= whole * SILENT_LIMIT and size % whole == 0:
        hint = f" A trace of {whole} suggests the Choi matrix of a channel with input dimension {whole}.{FOR_CHANNELS}"
    return ValueError(
        f"`{name}` {'; it '.join(defects)}. If it is an estimate from counts, pass `state_from_counts(counts)`. "
        f"Without the counts, `nearest_state({name})` divides by the trace and projects onto the states.{hint}"
    )


def _refuse_ensemble(value: Any, array: np.ndarray, name: str) -> None:
    """Refuse a list of states or of kets, which no one state can be mistaken for."""
    entries = unboxed(value)
    if not (array.ndim == 3 or (array.ndim == 2 and isinstance(entries, list | tuple))) or min(array.shape[:2]) < 2:
        return
    count, size = array.shape[:2]
    entry = "s.full()" if is_qutip(entries[0]) else "np.asarray(s)"
    if array[0].size == size and np.allclose(np.linalg.norm(array.reshape(count, -1), axis=1), 1, atol=REPAIR_LIMIT):
        blocks = f"[p * np.outer({entry}, np.conj({entry})) for p, s in zip(probs, {name})]"
    elif array.shape[2:] != (size,):
        return
    elif np.allclose(traces := array.trace(axis1=1, axis2=2), 1, atol=REPAIR_LIMIT):
        blocks = f"[p * {entry} for p, s in zip(probs, {name})]"
    elif abs(traces.sum() - 1) <= REPAIR_LIMIT:
        blocks = f"[{entry} for s in {name}]"
    else:
        return
    raise ValueError(
        f"`{name}` looks like an ensemble of {count} states. Pass it as one state, whose first system is the label: "
        f"`scipy.linalg.block_diag(*{blocks})` with `dim={count, size}`."
    )


def checked_defects(name: str, size: int, trace: float, asymmetry: float, least: float) -> str:
    """Refuse a matrix whose defects are too large to repair, and else return what the user must be told."""
    if not max(asymmetry, -least, abs(trace - 1)) <= REPAIR_LIMIT:
        raise _refusal(name, size, trace, asymmetry, least)
    changes = {
        f"its Hermitian part was taken, which moved entries by up to {asymmetry:.1e}": asymmetry,
        f"negative eigenvalues down to {least:.1e} were set to zero": -least,
        f"its trace was off by {abs(trace - 1):.1e}": abs(trace - 1),
    }
    told = [change for change, size in changes.items() if size > SILENT_LIMIT]
    return f"`{name}` was repaired and normalized: {', and '.join(told)}." if told else ""


def _read_matrix(matrix: np.ndarray, precision: float, name: str, refined: bool) -> Reading:
    with np.errstate(over="ignore", invalid="ignore"):
        trace = float(np.trace(matrix).real)
        if not np.isfinite(inner(matrix, matrix)):
            raise _refusal(name, len(matrix), trace, 0.0 if abs(trace - 1) > SILENT_LIMIT else math.inf, 0.0)
    state, asymmetry, least = hermitian_spectrum(matrix, refined=refined)
    repair = checked_defects(name, len(matrix), trace, asymmetry, least)
    shown, defect = max(asymmetry, -least, 0.0), max(asymmetry, -least, abs(trace - 1))

    noise = typed = NOISE_MULTIPLE * shown
    if not is_diagonal(matrix):  # A diagonal matrix has an exact spectrum.
        noise = max(noise, NOISE_MULTIPLE * precision * float(np.linalg.norm(state.weights)))
        typed = max(noise, _decimal_error(matrix, defect > 1e3 * precision))
    cutoff = noise + state.cutoff if noise > state.cutoff and not repair else 0.0
    state = State(state.weights / state.weights.sum(), state.vectors, state.cutoff)
    unsmoothed = state.above(cutoff) if cutoff else state
    noise = max(typed, cutoff) if typed > state.cutoff else 0.0
    return Reading(state, unsmoothed, name, noise, cutoff, repair, is_single=precision > MACHINE_EPSILON)


def read_state(
    value: Any,
    name: str = "rho",
    *,
    refined: bool = False,
    screen: Callable[[np.ndarray], None] | None = None,
    any_trace: bool = False,
) -> Reading:
    """Read a density matrix or a ket. `refined` also finds the weights that a plain diagonalization rounds away.

    `screen` sees a matrix or a ket before it is decomposed, and may refuse it. With `any_trace`, any positive matrix
    will do, and only a trace that is nearly 1 counts as a defect.
    """
    declared_subsystems(value, name)
    array, precision = read_with_precision(value, name)
    size = len(array)
    if not (any_trace and array.ndim == 2):
        _refuse_ensemble(value, array, name)
    if size and array.shape in ((size,), (size, 1)) and array.shape != (1, 1):
        if screen is not None and abs(inner(array, array) - 1) <= REPAIR_LIMIT:
            screen(array.ravel())
        return _read_ket(array, precision, name)
    if not size or array.shape != (size, size):
        raise ValueError(
            f"`{name}` has shape {array.shape}. Pass a square density matrix, or a ket as a 1-D array or a column."
            + (FOR_CHANNELS if array.ndim > 2 else "")
        )
    if any_trace and 0 < (trace := float(np.trace(array).real)) < math.inf and abs(trace - 1) > REPAIR_LIMIT:
        return replace(_read_matrix(array / trace, precision, name, refined), trace=trace)
    if screen is not None and abs(np.trace(array) - 1) <= REPAIR_LIMIT:
        screen(array)
    return _read_matrix(array, precision, name, refined)


class Diagonal(NamedTuple):
    """A normalized diagonal, the trace that it had if that may be any, and what the user must be told."""

    chances: np.ndarray
    trace: float
    repair: str


def _diagonal_of(value: Any, name: str) -> np.ndarray | None:
    shape = declared_shape(value)
    matrix = sparse_data(value)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 2:
        return None
    if scipy.sparse.issparse(matrix):
        check_size(shape[0], f"`{name}`", MAX_TABLE_SIZE)
        diagonal = matrix.diagonal()
        return read_array(diagonal, name) if matrix.count_nonzero() == np.count_nonzero(diagonal) else None
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return read_array(np.asarray(value).diagonal(), name) if is_diagonal(np.asarray(value)) else None
    array = read_array(value, name)
    return array.diagonal() if array.ndim == 2 and is_diagonal(array) else None


def read_diagonal(value: Any, name: str = "rho", *, any_trace: bool = False) -> Diagonal | None:
    """Return the distribution on a diagonal matrix, or None for anything else.

    A small matrix with negative or complex entries is left to `read_state`, which also weighs what that noise decides.
    """
    declared_subsystems(value, name)
    if (diagonal := _diagonal_of(value, name)) is None:
        return None
    if (np.iscomplexobj(diagonal) or diagonal.min() < 0) and len(diagonal) <= MAX_SIZE:
        return None
    if isinstance(unboxed(value), list | tuple) and not any_trace and (diagonal == 1).all():  # A list of basis kets.
        return None
    total = float(diagonal.real.sum())
    scale = total if any_trace and 0 < total < math.inf and abs(total - 1) > REPAIR_LIMIT else 1.0
    defects = total / scale, float(abs(diagonal.imag).max()) / scale, float(diagonal.real.min()) / scale
    repair = checked_defects(name, len(diagonal), *defects)
    chances = diagonal.real.clip(0)
    return Diagonal(chances / chances.sum(), scale, repair)
