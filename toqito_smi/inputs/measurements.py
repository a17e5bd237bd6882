"""Alice's measurement, in any of the forms that toqito, QuTiP and Qiskit give it."""

from typing import Any

import numpy as np
import scipy.sparse

from toqito_smi.inputs.arrays import (
    check_size,
    declared_shape,
    is_qiskit,
    is_qiskit_kraus,
    read_array,
    refuse_nested_channel,
    unwrapped_channel,
)
from toqito_smi.inputs.remarks import REPAIR_LIMIT, SILENT_LIMIT
from toqito_smi.linalg import dagger, gram
from toqito_smi.states.ensemble import kraus_operators
from toqito_smi.states.spectrum import State, hermitian_spectrum

FORMS = "Pass a list of POVM elements, of kets or of Kraus operators (one per outcome), or one Choi matrix."


def _incompleteness(effects: list[np.ndarray]) -> float:
    return float(abs(sum(effects) - np.eye(len(effects[0]))).max())


def _effects_of_choi(choi: np.ndarray, dim_a: int) -> tuple[list[np.ndarray], float]:
    """Read J = Σ |i><j| ⊗ Φ(|i><j|), which for a measurement is Σ M_x^T ⊗ |x><x|. Return what is left over too."""
    if choi.shape[0] != choi.shape[1] or len(choi) % dim_a:
        raise ValueError(
            f"`measurement` has shape {choi.shape}, but a Choi matrix is square with a side that is a multiple of "
            f"{dim_a}, Alice's dimension. {FORMS}"
        )
    outcomes = len(choi) // dim_a
    tensor = choi.reshape(dim_a, outcomes, dim_a, outcomes)
    coherence = float(abs(tensor * (1 - np.eye(outcomes))[:, None, :]).max())
    if coherence > REPAIR_LIMIT:
        raise ValueError(
            f"`measurement` is not the Choi matrix of a quantum-to-classical channel: its output has off-diagonal "
            f"entries of {coherence:.1e}. Dephase the output, and put the input first, as toqito does."
        )
    return [tensor[:, x, :, x].T for x in range(outcomes)], coherence


def _read_operators(measurement: Any) -> list[np.ndarray]:
    """Read a list's entries. Those of a Choi matrix that is written as a nested list are its rows."""
    if isinstance(measurement, str | bytes | dict) or not hasattr(measurement, "__len__") or not len(measurement):
        raise TypeError(f"`measurement` is {measurement!r:.60}. {FORMS}")
    arrays = [read_array(entry, f"measurement[{x}]") for x, entry in enumerate(measurement)]
    # toqito also writes a completely positive map as [[K1], [K2], ...] and as [[K1, K2, ...]].
    if all(array.ndim == 3 for array in arrays) and (len(arrays) == 1 or all(len(array) == 1 for array in arrays)):
        return [operator for array in arrays for operator in array]
    return arrays


def _read_effects(measurement: Any, dim_a: int) -> tuple[list[np.ndarray], float]:
    refuse_nested_channel(measurement, "measurement")
    measurement, is_choi = unwrapped_channel(measurement)
    is_list = isinstance(measurement, list | tuple)
    if scipy.sparse.issparse(measurement) or (not is_list and len(declared_shape(measurement)) == 2):
        matrix = read_array(measurement, "measurement")
        if not is_choi and dim_a in matrix.shape and dim_a > 1:
            raise ValueError(
                f"`measurement` is one matrix of shape {matrix.shape}, which does not say whether its rows or its "
                "columns are the basis. To measure in the columns of U, pass the list of kets `list(U.T)`."
            )
        return _effects_of_choi(matrix, dim_a)
    if is_qiskit(measurement):
        raise TypeError(f"`measurement` is one {type(measurement).__name__}. {FORMS}")
    operators = _read_operators(measurement)
    if dim_a > 1 and all(ket.shape in ((dim_a,), (dim_a, 1)) for ket in operators):
        return [np.outer(ket, ket.conj()) for ket in operators], 0.0
    if all(row.shape == (len(operators),) for row in operators):
        return _effects_of_choi(np.array(operators), dim_a)
    for x, operator in enumerate(operators):
        if operator.ndim != 2 or operator.shape[1] != dim_a or not operator.size:
            raise ValueError(
                f"`measurement[{x}]` has shape {operator.shape}, but an operator on Alice's system has {dim_a} "
                f"columns, and a ket as many entries. {FORMS}"
            )
    as_kraus = [dagger(operator) @ operator for operator in operators]
    # A list that is complete in both readings is projective, or else not positive, so Kraus may go first.
    square = all(len(operator) == dim_a for operator in operators)
    if square and (defect := _incompleteness(as_kraus)) > SILENT_LIMIT and _incompleteness(operators) <= defect:
        return operators, 0.0
    return as_kraus, 0.0


def _two_readings(measurement: Any, effects: list[np.ndarray]) -> str:
    """Say so if a Qiskit channel means another measurement as Kraus operators than it does as a Choi matrix."""
    if not is_qiskit_kraus(measurement):
        return ""
    results = [np.flatnonzero(abs(operator).max(axis=1) > SILENT_LIMIT) for operator in measurement.data]
    outputs = len({int(rows[0]) for rows in results if len(rows) == 1})
    if any(len(rows) > 1 for rows in results) or outputs in (1, sum(map(len, results))):
        return ""
    return (
        f"`measurement` has two readings. Each of its {len(effects)} Kraus operators was taken as one outcome. As a "
        f"channel it has {outputs} outcomes, one for each level of its output: pass `Choi(measurement)` for that, or "
        "`measurement.data` for the first reading without this warning."
    )


def _checked(measurement: Any, dim_a: int) -> tuple[list[State], str]:
    """Return the positive part of each POVM element, and what the user must be told."""
    effects, coherence = _read_effects(measurement, dim_a)
    spectra = [hermitian_spectrum(effect) for effect in effects]
    missing = _incompleteness(effects)
    defects = {
        f"`measurement` is incomplete: its POVM elements (K†K for Kraus operators, |v><v| for kets) must sum to the "
        f"identity, but are off by {missing:.1e}": missing,
        f"the output of `measurement` has off-diagonal entries of {coherence:.1e}": coherence,
    }
    for x, (_, asymmetry, least) in enumerate(spectra):
        defects[f"`measurement[{x}]` is not Hermitian, by {2 * asymmetry:.1e}"] = asymmetry
        defects[f"`measurement[{x}]` is not positive semidefinite: it has the eigenvalue {least:.3g}"] = -least
    told = "; ".join([defect for defect, size in defects.items() if not size <= SILENT_LIMIT][:6])
    if not max(defects.values()) <= REPAIR_LIMIT:
        raise ValueError(f"{told}. Add any missing outcome, or correct the elements; a Choi matrix has trace {dim_a}.")
    repair = told and f"{told}. It was repaired: the positive parts of its elements were rescaled to be complete."
    return [effect for effect, _, _ in spectra], f"{repair} {_two_readings(measurement, effects)}".strip()


def read_measurement(measurement: Any, dim_a: int) -> tuple[list[np.ndarray], str]:
    """Return a complete list of Kraus operators, each with as few rows as its rank, and what the user must be told."""
    effects, remark = _checked(measurement, dim_a)
    return kraus_operators(effects), remark


def _input_dimension(measurement: Any, outcomes: int) -> int:
    """Return the dimension that a measurement acts on. The trace of a Choi matrix is that dimension."""
    refuse_nested_channel(measurement, "measurement")
    measurement, _ = unwrapped_channel(measurement)
    shape = declared_shape(measurement)
    if len(shape) < 2:
        raise TypeError(f"`measurement` is {measurement!r:.60}. {FORMS}")
    if len(shape) > 2:
        return shape[-2] if shape[-1] == 1 else shape[-1]
    is_choi = shape[0] == shape[1] != outcomes and shape[0] % outcomes == 0
    if is_choi and abs(np.trace(read_array(measurement, "measurement")) - shape[0] // outcomes) < 0.1:
        return shape[0] // outcomes
    return shape[1]


def read_effects(measurement: Any, outcomes: int, name: str, limit: int) -> tuple[list[np.ndarray], str]:
    """Return the POVM elements of a measurement of unknown dimension, zeros included. Messages call it `name`."""
    try:
        check_size(size := _input_dimension(measurement, outcomes), "`measurement`", limit)
        effects, remark = _checked(measurement, size)
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("`measurement", f"`{name}")) from None
    roots = iter(kraus_operators(effects))
    matrices = [gram(dagger(next(roots))) if len(effect.weights) else np.zeros((size, size)) for effect in effects]
    return matrices, remark.replace("`measurement", f"`{name}")
