"""Alice's measurement, in any of toqito's forms."""

from typing import Any

import numpy as np
import scipy.sparse

from toqito_smi.inputs.arrays import NOISE_LIMIT, read_array
from toqito_smi.inputs.states import positive_spectrum
from toqito_smi.linalg import dagger

FORMS = "Pass a list of POVM elements, a list of Kraus operators (one per outcome), or one Choi matrix."


def _defect(effects: list[np.ndarray]) -> float:
    return float(abs(sum(effects) - np.eye(len(effects[0]))).max())


def _effects_of_choi(choi: np.ndarray, dim_a: int) -> list[np.ndarray]:
    """Read J = Σ |i><j| ⊗ Φ(|i><j|), which for a measurement is Σ M_x^T ⊗ |x><x|."""
    if choi.shape[0] != choi.shape[1] or len(choi) % dim_a:
        raise ValueError(
            f"`measurement` has shape {choi.shape}, but a Choi matrix is square with a side that is a multiple of "
            f"{dim_a}, Alice's dimension. {FORMS}"
        )
    outcomes = len(choi) // dim_a
    tensor = choi.reshape(dim_a, outcomes, dim_a, outcomes)
    coherence = abs(tensor * (1 - np.eye(outcomes))[:, None, :]).max()
    if coherence > NOISE_LIMIT:
        raise ValueError(
            f"`measurement` is not the Choi matrix of a quantum-to-classical channel: its output has off-diagonal "
            f"entries of {coherence:.1e}. Dephase the output, and put the input first, as toqito does."
        )
    return [tensor[:, x, :, x].T for x in range(outcomes)]


def _read_operators(measurement: Any) -> tuple[list[np.ndarray], float]:
    """Read a list's entries. Those of a Choi matrix that is written as a nested list are its rows."""
    if isinstance(measurement, str | bytes | dict) or not hasattr(measurement, "__len__") or not len(measurement):
        raise TypeError(f"`measurement` is {measurement!r:.60}. {FORMS}")
    arrays, precisions = zip(*(read_array(m, f"measurement[{x}]") for x, m in enumerate(measurement)), strict=True)
    # toqito also writes a completely positive map as [[K1], [K2], ...] and as [[K1, K2, ...]].
    if all(array.ndim == 3 for array in arrays) and (len(arrays) == 1 or all(len(array) == 1 for array in arrays)):
        return [operator for array in arrays for operator in array], max(precisions)
    return list(arrays), max(precisions)


def _read_effects(measurement: Any, dim_a: int) -> tuple[list[np.ndarray], float]:
    if scipy.sparse.issparse(measurement) or len(getattr(measurement, "shape", ())) == 2:
        choi, precision = read_array(measurement, "measurement")
        return _effects_of_choi(choi, dim_a), precision
    operators, precision = _read_operators(measurement)
    if all(row.shape == (len(operators),) for row in operators):
        return _effects_of_choi(np.array(operators), dim_a), precision
    for x, operator in enumerate(operators):
        if operator.ndim != 2 or operator.shape[1] != dim_a or not operator.size:
            raise ValueError(
                f"`measurement[{x}]` has shape {operator.shape}, but an operator on Alice's system has {dim_a} "
                f"columns. {FORMS}"
            )
    as_kraus = [dagger(operator) @ operator for operator in operators]
    square = all(len(operator) == dim_a for operator in operators)
    # A list that is complete in both readings is projective, or else not positive, so Kraus may go first.
    if square and _defect(as_kraus) > NOISE_LIMIT and _defect(operators) <= _defect(as_kraus):
        return operators, precision
    return as_kraus, precision


def read_measurement(measurement: Any, dim_a: int) -> list[np.ndarray]:
    """Return one Kraus operator for each outcome, complete up to rounding, with as few rows as its rank."""
    if measurement is None:
        return list(np.eye(dim_a)[:, None, :])
    effects, precision = _read_effects(measurement, dim_a)
    if (defect := _defect(effects)) > NOISE_LIMIT:
        raise ValueError(
            f"`measurement` is incomplete: its POVM elements (K†K for Kraus operators) must sum to the identity, but "
            f"are off by {defect:.1e}. Add the missing outcome or rescale them; a Choi matrix has trace {dim_a}."
        )
    roots = [dagger(positive_spectrum(m, precision, f"measurement[{x}]").factor) for x, m in enumerate(effects)]
    weights, vectors = np.linalg.eigh(sum(dagger(root) @ root for root in roots))
    correction = (vectors / np.sqrt(weights)) @ dagger(vectors)
    return [root @ correction for root in roots if len(root)]
