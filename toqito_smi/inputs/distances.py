"""Comparing the state of a certificate with the user's own."""

import math
from typing import Any

import numpy as np

from toqito_smi.inputs.diagonals import read_diagonal
from toqito_smi.inputs.remarks import warn_once
from toqito_smi.inputs.states import read_state
from toqito_smi.linalg import sine_between
from toqito_smi.proof.allowances import EXACTNESS


def distance_from(factor: np.ndarray, rho: Any, dim: tuple[int, ...], trace: float | None = None) -> float:
    """Return the sine distance of `rho` from the state with a factor, or with a vector as the root of its diagonal.

    A larger state has the rest traced out. With a `trace`, `rho` is the second argument of a divergence.
    """
    name, size = "rho" if trace is None else "sigma", math.prod(dim)
    table = read_diagonal(rho, name, any_trace=trace is not None) if factor.ndim == 1 else None
    if table is None:
        reading = read_state(rho, name, any_trace=trace is not None)
        theirs, repair, their_trace = reading.state.factor, reading.repair, reading.trace
    else:
        theirs, repair, their_trace = np.sqrt(table.chances), table.repair, table.trace
    given = len(theirs)
    if given % size:
        raise ValueError(
            f"`{name}` has dimension {given}, which is no multiple of {size}. Pass a state of the subsystems {dim}, or "
            "of those and a third."
        )
    warn_once(repair)
    if trace is not None and not math.isclose(trace, their_trace, rel_tol=EXACTNESS):
        return math.inf
    theirs = theirs.reshape(size, -1)
    if table is not None:  # Two distributions have the fidelity of the vectors of their roots.
        return sine_between(factor[:, None], np.linalg.norm(theirs, axis=1, keepdims=True))
    return sine_between(factor if factor.ndim == 2 else np.diag(factor), theirs)
