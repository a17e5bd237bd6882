"""Reading a diagonal matrix as a distribution, without ever making it dense."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from toqito_smi.inputs.arrays import MAX_SIZE, check_size, read_array
from toqito_smi.inputs.libraries import declared_shape, declared_subsystems, sparse_data
from toqito_smi.inputs.remarks import REPAIR_LIMIT
from toqito_smi.inputs.states import checked_defects
from toqito_smi.linalg import is_diagonal
from toqito_smi.proof.subjects import MAX_TABLE_SIZE


class Diagonal(NamedTuple):
    """A normalized diagonal, the trace that it had if that may be any, and what the user must be told."""

    chances: np.ndarray
    trace: float
    repair: str


def _diagonal_of(value: Any, name: str) -> np.ndarray | None:
    shape, matrix = declared_shape(value), sparse_data(value)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 2:
        return None
    if scipy.sparse.issparse(matrix):
        check_size(shape[0], f"`{name}`", MAX_TABLE_SIZE)
        diagonal = matrix.diagonal()
        return read_array(diagonal, name)[0] if matrix.count_nonzero() == np.count_nonzero(diagonal) else None
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return read_array(np.asarray(value).diagonal(), name)[0] if is_diagonal(np.asarray(value)) else None
    array = read_array(value, name)[0]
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
    total = float(diagonal.real.sum())
    scale = total if any_trace and 0 < total < math.inf and abs(total - 1) > REPAIR_LIMIT else 1.0
    defects = total / scale, float(abs(diagonal.imag).max()) / scale, float(diagonal.real.min()) / scale
    repair, chances = checked_defects(name, len(diagonal), *defects), diagonal.real.clip(0)
    return Diagonal(chances / chances.sum(), scale, repair)
