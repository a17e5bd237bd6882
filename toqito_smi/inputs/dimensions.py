"""The `dim` argument, as toqito reads it."""

import math
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from toqito_smi.inputs.libraries import declared_subsystems, is_qiskit
from toqito_smi.inputs.scalars import positive_integer

Dim = int | list[int] | tuple[int, ...] | np.ndarray | None

QISKIT_ORDER = (
    "Qiskit's `dims()` lists the subsystems in reverse, so A is its last one: pass `dim=rho.dims()[::-1]` for that. "
    "To make its first subsystem A, pass `rho.reverse_qargs()` with `dim=rho.dims()`."
)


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
