"""Reading arrays, lists and sparse matrices, and QuTiP or Qiskit objects without importing either library."""

import importlib
import math
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse

from toqito_smi.control import Deadline

FOR_CHANNELS = " For a channel, call `channel_smooth_max_information`."


MAX_SIZE = 4096
"""The longest side of a matrix. A complex one of this size takes 268 MB, and a check needs several."""

MAX_ENTRIES = MAX_SIZE**2
"""The longest ket."""

SECONDS_PER_CUBE = {False: 1.2e-9, True: 4.5e-9}
"""Decomposing a real or a complex matrix and proving one bracket take about this times the cube of its size."""

MOST_OVERRUN = 10.0
"""A call is refused if those steps, which cannot be cut short, would end more seconds late than this."""


def _is(value: Any, library: str, *names: str) -> bool:
    return any(cls.__module__.partition(".")[0] == library and cls.__name__ in names for cls in type(value).__mro__)


def is_qiskit(value: Any) -> bool:
    """Return whether this is a Qiskit state or operator."""
    return _is(value, "qiskit", "QuantumState", "BaseOperator")


def is_qutip(value: Any) -> bool:
    """Return whether this is a QuTiP object."""
    return _is(value, "qutip", "Qobj")


def unboxed(value: Any) -> Any:
    """Return an array of objects, in which libraries return eigenvectors, as a list, and anything else as it is."""
    is_box = isinstance(value, np.ndarray) and value.dtype == object and value.ndim and value.size
    return value.tolist() if is_box and not isinstance(value.flat[0], Number) else value


def declared_shape(value: Any) -> tuple[int, ...]:
    """Return the shape that an object will have as an array, as far as it says so without being converted."""
    if is_qiskit(value):
        return (
            value.dim
            if isinstance(value.dim, tuple)
            else (value.dim,) * getattr(getattr(value, "data", None), "ndim", 1)
        )
    if isinstance(value := unboxed(value), list | tuple):
        return (len(value), *declared_shape(value[0])) if value else (0,)
    return tuple(getattr(value, "shape", ()))


def declared_subsystems(value: Any, name: str) -> tuple[int, ...]:
    """Return the subsystem dimensions that a QuTiP or Qiskit state carries, left Kronecker factor first."""
    if _is(value, "qiskit", "QuantumState"):
        return tuple(int(d) for d in reversed(value.dims()))
    if _is(value, "qiskit", "QuantumChannel"):
        raise ValueError(f"`{name}` is a Qiskit {type(value).__name__}. Pass a state.{FOR_CHANNELS}")
    if is_qiskit(value):
        return tuple(int(d) for d in reversed(value.output_dims()))
    if is_qutip(value):
        if any(isinstance(d, list) for d in value.dims[0]):
            hint = FOR_CHANNELS if value.issuper else ""
            raise ValueError(f"`{name}` is a QuTiP {value.type}. Pass a ket or an operator.{hint}")
        return tuple(int(d) for d in value.dims[0])
    return ()


def unwrapped(value: Any, name: str) -> Any:
    """Return the array inside a QuTiP or Qiskit object, and anything else as it is."""
    if _is(value, "qutip", "QobjEvo"):
        raise TypeError(f"`{name}` is a time-dependent QobjEvo. Pass its value at one time, `{name}(t)`.")
    if _is(value, "qiskit", "StabilizerState"):
        raise TypeError(
            f"`{name}` is a StabilizerState, which holds no amplitudes. Pass its state vector, "
            "Statevector(state.clifford.to_circuit())."
        )
    if is_qutip(value):
        if value.type in ("ket", "oper") and math.prod(value.dims[0]) != value.shape[0]:
            raise ValueError(
                f"`{name}` lives in a restricted QuTiP space of dimension {value.shape[0]}, which is no tensor product "
                f"of its subsystems {tuple(value.dims[0])}. Embed it in the full space; `qutip.enr_state_dictionaries` "
                "lists its levels."
            )
        return value.full()
    return value.data if is_qiskit(value) and isinstance(getattr(value, "data", None), np.ndarray) else value


def sparse_data(value: Any) -> Any:
    """Return the SciPy matrix inside a sparse QuTiP operator, and anything else as it is."""
    if is_qutip(value) and value.isoper and math.prod(value.dims[0]) == value.shape[0]:
        return value.data.as_scipy() if hasattr(value.data, "as_scipy") else value
    return value


def _is_qutip_map(value: Any) -> bool:
    """QuTiP calls a superoperator with a side of one level an operator-ket or an operator-bra."""
    return is_qutip(value) and (value.issuper or value.isoperket or value.isoperbra)


def is_channel(value: Any) -> bool:
    """Return whether this is a QuTiP or Qiskit channel."""
    return _is(value, "qiskit", "QuantumChannel") or _is_qutip_map(value)


def refuse_other_noise(value: Any, name: str) -> None:
    """Name the conversion for the noise of Qiskit Aer and of Cirq."""
    kind = f"of the type {type(value).__name__}"
    if _is(value, "qiskit_aer", "BaseQuantumError", "QuantumError"):
        conversion = f"`{name}.to_quantumchannel()`"
    elif _is(value, "qiskit_aer", "ReadoutError"):
        conversion = f"`np.diag({name}.probabilities.ravel())`"
    elif _is(value, "qiskit_aer", "NoiseModel"):
        conversion = "one of the errors that it was made from, as `error.to_quantumchannel()`"
    elif _is(value, "cirq", "Gate", "Operation", "Moment"):
        conversion = f"its Kraus operators, `cirq.kraus({name})`"
    elif isinstance(value, list | tuple) and value and all(map(_is_weighted_matrix, value)):
        kind = "a mixture of unitaries"
        conversion = f"its Kraus operators, `[np.sqrt(p) * u for p, u in {name}]`"
    else:
        return
    raise TypeError(f"`{name}` is {kind}. Pass {conversion}.")


def _is_weighted_matrix(entry: Any) -> bool:
    if not (isinstance(entry, list | tuple) and len(entry) == 2):
        return False
    weight, matrix = entry
    return isinstance(weight, Number) and len(declared_shape(matrix)) == 2


def refuse_nested_channel(entries: Any, name: str) -> None:
    """Refuse a library's channel inside a list, where its matrix would pass for one Kraus operator."""
    if not isinstance(entries := unboxed(entries), list | tuple):
        return
    for index, entry in enumerate(entries):
        place = f"{name}[{index}]"
        if is_channel(entry):
            raise ValueError(
                f"`{place}` is itself a channel, and a list holds Kraus operators. Pass it without the list, as "
                f"`{place}`. For a mixture of several, pass their weighted sum."
            )
        if isinstance(entry, list | tuple) and entry and not isinstance(entry[0], Number):
            refuse_nested_channel(entry, place)


def channel_dimensions(value: Any) -> tuple[int, ...] | None:
    """Return the input and the output dimension that a QuTiP or Qiskit channel declares, and else None."""
    if _is(value, "qiskit", "QuantumChannel"):
        return tuple(map(int, value.dim))
    if not is_channel(value):
        return None
    if not value.issuper:
        return math.isqrt(value.shape[1]), math.isqrt(value.shape[0])
    if value.superrep in ("super", "pauli"):
        return math.prod(value.dims[1][0]), math.prod(value.dims[0][0])
    return math.prod(value.dims[0][0]), math.prod(value.dims[0][1])


def may_be_mislabelled(value: Any) -> bool:
    """Return whether a channel may declare (output, input). QuTiP's `kraus_to_choi` and `kraus_to_super` do."""
    return _is_qutip_map(value)


def is_qiskit_kraus(value: Any) -> bool:
    """Return whether this is Qiskit's list of Kraus operators."""
    return _is(value, "qiskit", "Kraus")


def _unstacked(superoperator: np.ndarray) -> np.ndarray:
    """Return the Choi matrix of a map with a side of one level, which the libraries cannot convert."""
    return superoperator.reshape(math.isqrt(superoperator.size), -1).T


def unwrapped_channel(value: Any) -> tuple[Any, bool]:
    """Return a library's channel as Kraus operators or a Choi matrix, and whether it is known to be the latter."""
    if is_qiskit_kraus(value) and isinstance(value.data, list):
        return value.data, False
    if _is(value, "qiskit", "SuperOp") and 1 in value.dim:
        return _unstacked(value.data), True
    if _is_qutip_map(value) and not value.issuper:
        return _unstacked(value.full()), True
    if _is(value, "qiskit", "QuantumChannel"):
        return importlib.import_module("qiskit.quantum_info").Choi(value).data, True
    if is_qutip(value) and value.issuper:
        qutip = importlib.import_module("qutip")
        if value.superrep == "pauli":  # `to_choi` refuses this one.
            value = qutip.core.superop_reps.superpauli_to_super(value)
        return qutip.to_choi(value).full(), True
    return unboxed(value), False


def check_size(size: int, subject: str, limit: int = MAX_SIZE) -> None:
    """Refuse a dimension above a limit."""
    if size > limit:
        raise ValueError(
            f"{subject} has dimension {size}, above the limit of {limit}. Truncate it to the levels it occupies."
        )


def read_with_precision(value: Any, name: str) -> tuple[np.ndarray, float]:
    """Return a finite double-precision copy of `value`, and the machine epsilon of the type that it came in."""
    shape = declared_shape(value)
    check_size(max(shape, default=0), f"`{name}`", MAX_ENTRIES if math.prod(shape) in shape else MAX_SIZE)
    value = unwrapped(unboxed(value), name)
    if isinstance(value, list | tuple) and len(shape) > 2:  # Perhaps a list of a library's operators.
        value = [unwrapped(entry, name) for entry in value]
    if hasattr(value, "keys") and not hasattr(value, "__array__"):
        raise TypeError(f"`{name}` is a mapping. If it holds counts, call `state_from_counts` or `key_from_counts`.")
    if scipy.sparse.issparse(value):
        value = value.toarray()

    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufcO" or given.ndim == 0:
            raise TypeError
        array = np.array(given, dtype=complex if given.dtype.kind in "cO" else float, order="C")
    except (TypeError, ValueError, OverflowError):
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


def read_array(value: Any, name: str) -> np.ndarray:
    """Return the copy alone."""
    array, _ = read_with_precision(value, name)
    return array


def check_duration(array: np.ndarray, deadline: Deadline, dims: tuple[int, ...] = (1,)) -> None:
    """Refuse a `timelimit` that reading a matrix, or a ket with these dimensions, would overrun.

    Zeros do not count, since blocks are decomposed one at a time.
    """
    if deadline.left == math.inf:
        return
    if array.size > len(array):
        cubes = float(np.sum(np.count_nonzero(array, axis=1) ** 2))
    else:
        cubes = float(np.count_nonzero(array)) * max(min(side, array.size // side) for side in dims)
    if (seconds := SECONDS_PER_CUBE[np.iscomplexobj(array)] * cubes) > deadline.left + MOST_OVERRUN:
        raise ValueError(
            f"`timelimit` is too short: reading `rho` and proving a first bracket take about {seconds:.0f} s on one "
            "core, and cannot be cut short. Raise it, or leave it out."
        )
