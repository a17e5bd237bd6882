"""Reading two states that are compared with each other."""

from dataclasses import replace
from typing import Any

import numpy as np

from toqito_smi.inputs.diagonals import read_diagonal
from toqito_smi.inputs.libraries import declared_subsystems
from toqito_smi.inputs.remarks import hinge_remark, hinges, warn_once
from toqito_smi.inputs.states import Reading, read_state
from toqito_smi.linalg import dagger, inner, rounding
from toqito_smi.proof.subjects import Distribution, Pair
from toqito_smi.states.support import in_eigenbasis


def _mismatch(rho: Any, sigma: Any, sizes: tuple[int, int], name: str = "sigma") -> str:
    """Refuse two states of different sizes, and remark on two that declare different subsystems."""
    if sizes[0] != sizes[1]:
        raise ValueError(
            f"`rho` has dimension {sizes[0]} and `{name}` has {sizes[1]}. Pass two states of the same shape."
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
    solid, factor = sigma.state.vectors[:, sigma.state.weights > sigma.noise], rho.state.factor
    outside = factor - solid @ (dagger(solid) @ factor)
    weight, doubtful = inner(outside, outside), sigma.doubtful(sigma.state.weights)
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
