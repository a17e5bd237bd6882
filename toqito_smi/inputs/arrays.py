"""Reading arrays, lists, sparse matrices and QuTiP or Qiskit objects, without importing either library."""

from typing import Any

import numpy as np
import scipy.sparse

MAX_SIZE = 4096
"""The longest side of an input. One complex matrix of this size takes 268 MB, and a check needs several."""

NOISE_LIMIT = 5e-6
"""The largest defect that is repaired. Entries that are off by 1e-6 move eigenvalues by a few times that."""


def _library(value: Any) -> str | None:
    roots = {cls.__module__.partition(".")[0] for cls in type(value).__mro__}
    return next((name for name in ("qutip", "qiskit") if name in roots and hasattr(value, "dims")), None)


def declared_subsystems(value: Any, name: str) -> tuple[int, ...]:
    """Return the subsystem dimensions that a QuTiP or Qiskit state carries, left Kronecker factor first."""
    library = _library(value)
    if library == "qiskit":
        return tuple(int(d) for d in reversed(value.dims()))
    if library == "qutip":
        if any(isinstance(d, list) for d in value.dims[0]):
            raise ValueError(f"`{name}` is a QuTiP {value.type}. Pass a ket or an operator.")
        return tuple(int(d) for d in value.dims[0])
    return ()


def check_size(size: int, subject: str) -> None:
    """Refuse a dimension above the input limit."""
    if size > MAX_SIZE:
        raise ValueError(
            f"{subject} has dimension {size}, above the limit of {MAX_SIZE}. Truncate it to the levels it occupies."
        )


def read_array(value: Any, name: str) -> tuple[np.ndarray, float]:
    """Return a finite double-precision copy of `value`, and the machine epsilon of the type that it came in."""
    library = _library(value)
    if library == "qiskit":
        check_size(value.dim, f"`{name}`")
        value = value.data if isinstance(value.data, np.ndarray) else value
    elif hasattr(value, "shape"):
        check_size(max(value.shape, default=0), f"`{name}`")
    elif isinstance(value, list | tuple):
        check_size(len(value), f"`{name}`")
    if library == "qutip":
        value = value.full()
    elif scipy.sparse.issparse(value):
        value = value.toarray()

    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufcO" or given.ndim == 0:
            raise TypeError
        array = np.array(given, dtype=complex if given.dtype.kind in "cO" else float, order="C")
    except (TypeError, ValueError):
        raise TypeError(
            f"`{name}` cannot be read as a rectangular array of numbers: it is {value!r:.60}. "
            "Pass a NumPy array, a nested list, a sparse matrix, a Qobj, a Statevector or a DensityMatrix."
        ) from None
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be finite, but holds NaN or infinity. Check the step that produced it.")
    if np.iscomplexobj(array) and not array.imag.any():
        array = array.real.copy()
    single = given.dtype in (np.float16, np.float32, np.complex64)
    return array, float(np.finfo(np.float32 if single else np.float64).eps)
