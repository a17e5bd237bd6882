"""Reading two states that are compared with each other, or a user's state beside that of a certificate."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from toqito_smi.inputs.arrays import declared_subsystems
from toqito_smi.inputs.remarks import hinge_remark, hinges, warn_once
from toqito_smi.inputs.states import Reading, read_diagonal, read_state
from toqito_smi.linalg import dagger, inner, rounding, sine_between
from toqito_smi.proof.allowances import EXACTNESS
from toqito_smi.proof.subjects import Distribution, Pair
from toqito_smi.states.spectrum import in_eigenbasis


def _mismatch(rho: Any, sigma: Any, sizes: tuple[int, int], name: str = "sigma") -> str:
    """Refuse two states of different sizes, and remark on two that declare different subsystems."""
    of_rho, of_sigma = sizes
    if of_rho != of_sigma:
        raise ValueError(
            f"`rho` has dimension {of_rho} and `{name}` has {of_sigma}. Pass two states of the same shape."
        )
    first, second = declared_subsystems(rho, "rho"), declared_subsystems(sigma, name)
    if min(len(first), len(second)) < 2 or first == second:
        return ""
    return f"`rho` has the subsystems {first} and `{name}` has {second}. They were compared as matrices: reorder one."


def read_two(
    rho: Any, sigma: Any, name: str = "sigma", *, any_trace: bool = False, screen: Any = None
) -> tuple[Reading, Reading]:
    """Read two states on the same space, without warning yet. `screen` is that of `read_state`, for `rho`."""
    first, second = read_state(rho, screen=screen), read_state(sigma, name, any_trace=any_trace)
    mismatch = _mismatch(rho, sigma, (len(first.state.vectors), len(second.state.vectors)), name)
    return first, replace(second, repair=f"{second.repair} {mismatch}".strip())


def _hinge(rho: Reading, sigma: Reading, allowance: float, testing: bool) -> str:
    """Look for weight of rho where sigma's is doubtful. A test also hinges on rho's own doubtful weights."""
    remedy = ", or smooth with a larger `epsilon`"
    if testing and hinges(doubtful := rho.doubtful(rho.state.weights), allowance):
        return hinge_remark(rho.name, doubtful.max(), remedy)
    if not (rho.noise or sigma.noise):
        return ""
    solid = sigma.state.vectors[:, sigma.state.weights > sigma.noise]
    factor = rho.state.factor
    outside = factor - solid @ (dagger(solid) @ factor)
    weight = inner(outside, outside)
    doubtful = sigma.doubtful(sigma.state.weights)
    if weight <= rounding(len(factor)) ** 2 + rho.state.cutoff or not hinges(np.array([weight]), allowance):
        return ""
    if len(doubtful):
        return hinge_remark(sigma.name, doubtful.max(), remedy)
    return hinge_remark(rho.name, weight, remedy) if weight <= max(rho.noise, sigma.noise) else ""


def read_distributions(rho: Any, sigma: Any) -> Distribution | None:
    """Return two diagonal matrices as distributions, with the call's `InputWarning`, and any others as None."""
    if (first := read_diagonal(rho)) is None or (second := read_diagonal(sigma, "sigma", any_trace=True)) is None:
        return None
    warn_once(first.repair, second.repair, _mismatch(rho, sigma, (len(first.chances), len(second.chances))))
    return Distribution(first.chances[:, None], second.chances, second.trace)


def read_state_pair(rho: Any, sigma: Any, allowance: float, *, testing: bool = False, screen: Any = None) -> Pair:
    """Return two states for a divergence that may discard the weight `allowance`, with the call's `InputWarning`."""
    first, second = read_two(rho, sigma, any_trace=True, screen=screen)
    warn_once(first.repair, second.repair, _hinge(first, second, allowance, testing))
    states = (first.state, second.state) if allowance else (first.unsmoothed, second.unsmoothed)
    return Pair(*in_eigenbasis(*states), second.trace)


def distance_from(factor: np.ndarray, rho: Any, dim: tuple[int, ...], trace: float | None = None) -> float:
    """Return the sine distance of `rho` from the state with a factor, or with a vector as the root of its diagonal.

    A larger state has the rest traced out. With a `trace`, `rho` is the second argument of a divergence.
    """
    name = "rho" if trace is None else "sigma"
    size = math.prod(dim)
    table = read_diagonal(rho, name, any_trace=trace is not None) if factor.ndim == 1 else None
    if table is None:
        reading = read_state(rho, name, any_trace=trace is not None)
        theirs, repair, their_trace = reading.state.factor, reading.repair, reading.trace
    else:
        theirs = np.sqrt(table.chances)
        repair, their_trace = table.repair, table.trace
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
