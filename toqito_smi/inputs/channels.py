"""Reading a channel, as toqito, QuTiP and Qiskit give it."""

import math
from typing import Any

import numpy as np

from toqito_smi.inputs.arrays import read_array
from toqito_smi.inputs.libraries import channel_dimensions, declared_shape, unwrapped_channel
from toqito_smi.inputs.remarks import REPAIR_LIMIT, SILENT_LIMIT, warn_once
from toqito_smi.inputs.scalars import positive_integer
from toqito_smi.linalg import compressed, dagger, gram, trace_out_b
from toqito_smi.proof.channel import MAX_CHANNEL_SIZE, Channel
from toqito_smi.states.eigenvalues import hermitian_spectrum

FORMS = "Pass a Choi matrix with the input first, a list of Kraus operators, or a QuTiP or Qiskit channel."


def _dimensions(dim: Any, size: int, known: tuple[int, ...] | None, trace: float) -> tuple[int, int]:
    """Return (input, output). Without `dim`, the trace of a Choi matrix tells the input."""
    if dim is None and known is None:
        side = (
            round(trace)
            if trace > 0.5 and abs(trace - round(trace)) < 0.1 and size % round(trace) == 0
            else math.isqrt(size)
        )
        dim = side
    entries = np.ravel((known or ()) if dim is None else dim).tolist()
    dims = [positive_integer(entry, "dim") for entry in entries]
    dims += [size // dims[0]] * (len(dims) == 1)
    if len(dims) != 2 or dims[0] * dims[1] != size or (known is not None and tuple(dims) != known):
        raise ValueError(
            f"`dim` = {tuple(dims)} does not fit `channel`, "
            + (
                f"whose Choi matrix has the size {size}"
                if known is None
                else f"which maps {known[0]} to {known[1]} levels"
            )
            + ". Pass `dim=(input, output)`."
        )
    return dims[0], dims[1]


def _choi_of_kraus(operators: np.ndarray) -> np.ndarray:
    """Return Σ |i><j| ⊗ Φ(|i><j|). toqito also writes [[K], ...], [[K, ...]], and [[A, B], ...] for Σ A X B†."""
    left = right = operators.reshape(-1, *operators.shape[-2:])
    if operators.ndim == 4 and operators.shape[1] == 2 and (len(operators) > 1 or np.array_equal(*operators[0])):
        left, right = operators[:, 0], operators[:, 1]
    columns = [part.swapaxes(1, 2).reshape(len(part), -1).T for part in (left, right)]
    return columns[0] @ dagger(columns[1])


def _check_size(size: int) -> None:
    if size > MAX_CHANNEL_SIZE:
        raise ValueError(
            f"`channel` has input times output dimension {size}, above the limit of {MAX_CHANNEL_SIZE}. Truncate it."
        )


def read_channel(channel: Any, dim: Any) -> Channel:
    """Check that a map is completely positive and preserves the trace, with the call's `InputWarning`."""
    known = channel_dimensions(channel)
    _check_size(math.prod(known or ()))
    channel, _ = unwrapped_channel(channel)
    shape = declared_shape(channel)
    _check_size(math.prod(shape[-2:]) if len(shape) > 2 else max(shape, default=0))
    if len(shape) > 2 and isinstance(channel, list | tuple):
        channel = [read_array(entry, f"channel[{index}]")[0] for index, entry in enumerate(channel)]
    choi = read_array(channel, "channel")[0]
    if choi.ndim in (3, 4) and choi.size:
        known, choi = (choi.shape[-1], choi.shape[-2]), _choi_of_kraus(choi)
    if not choi.size or choi.shape != (len(choi),) * 2:
        raise ValueError(f"`channel` has the shape {choi.shape}. {FORMS}")
    dims = _dimensions(dim, len(choi), known, float(np.trace(choi).real))

    spectrum, asymmetry, least = hermitian_spectrum(choi)
    missing = float(abs(trace_out_b(choi, dims) - np.eye(dims[0])).max())
    defects = {
        f"is not completely positive: its Choi matrix has the eigenvalue {least:.3g}": -least,
        f"is not completely positive: its Choi matrix is not Hermitian, by {2 * asymmetry:.1e}": asymmetry,
        f"is not trace preserving: Σ K†K is off the identity by {missing:.1e}": missing,
    }
    told = "; it ".join(defect for defect, size in defects.items() if size > SILENT_LIMIT)
    if max(defects.values()) > REPAIR_LIMIT:
        raise ValueError(
            f"`channel` {told}. Add any missing Kraus operator, and pass a unitary U as `[U]`. A Choi matrix has the "
            "input first and the input's dimension as its trace."
        )
    warn_once(told and f"`channel` {told}. It was repaired: its positive part was rescaled to preserve the trace.")
    rows = compressed(spectrum.factor).reshape(dims[0], -1)
    weights, vectors = np.linalg.eigh(gram(rows))
    return Channel(((vectors / np.sqrt(weights)) @ dagger(vectors) @ rows).reshape(*dims, -1))
