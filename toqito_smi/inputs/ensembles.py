"""Reading what a key is made from: the state, the measurement, the error and its shares."""

import math
from typing import Any

import numpy as np

from toqito_smi.control import NEVER, Deadline
from toqito_smi.inputs.arrays import check_size
from toqito_smi.inputs.bipartite import Forecast, made_up_remark, read_screened
from toqito_smi.inputs.measurements import read_measurement
from toqito_smi.inputs.remarks import HINGE_SHARE, hinge_remark, hinges, warn_once
from toqito_smi.inputs.scalars import positive_number, real_number
from toqito_smi.inputs.states import Reading
from toqito_smi.proof.key.paper import Parameters
from toqito_smi.proof.key.source import MeasuredState
from toqito_smi.proof.key.steps import LEAST_EPSILON
from toqito_smi.proof.key.two_sided import MAX_FACTOR_ENTRIES, MAX_SHARED_SIZE, MAX_SIDE, fits_limits

KEY_RESOLUTION = 1e-28
"""The least infidelity of one copy with an ideal key that double precision can prove."""

FLAT_BITS, ONE_LEVEL = 1e-6, 0.9
"""A perfect key has flat spectra, up to the first, and more than one level, so no weight above the second."""

BOUNDARY_SLACK = 1e-9
"""A given eta may exceed its range by this share, as when it was computed to lie on the boundary. It is cut back."""


def check_key_size(shape: tuple[int, ...]) -> None:
    """Refuse a purification, of the axes (A, B, Eve, nobody), that is too large for both sides of the key."""
    if not fits_limits(shape):
        size = shape[0] * shape[1] * shape[3]
        raise ValueError(
            f"`rho` has the subsystems {shape[:2]}, and what Eve lacks has dimension {size} and rank up to "
            f"{min(size, shape[2])}. The limits are {MAX_SIDE} a side, dimension {MAX_SHARED_SIZE}, and "
            f"{MAX_FACTOR_ENTRIES} for dimension times rank. Truncate it, pass a pure state as a ket, or use "
            "`one_shot_distillable_key_bound` for the lower side."
        )


def screen_both_sides(_array: np.ndarray, dims: tuple[int, ...]) -> None:
    """Refuse a state whose two parties alone are too large for both sides of the key."""
    check_key_size((*dims[:2], 1, 1))


def _spread(weights: np.ndarray) -> float:
    """Return the standard deviation of minus the logarithm of a weight, in bits."""
    logs = np.log2(weights[weights > 0])
    return math.sqrt(weights[weights > 0] @ (logs - weights[weights > 0] @ logs) ** 2)


def _rounding_remark(reading: Reading, side: int, copies: int, epsilon: float) -> str:
    """Say so if the rounding of the input, and not the statistics of the copies, decides a key.

    A doubtful weight w counts once it occurs in some copy with a chance near epsilon. It then costs about log2(1 / w)
    bits, which shows unless the copies fluctuate by more.
    """
    state = reading.state
    doubtful = state.weights[state.weights <= max(reading.noise, state.cutoff)]
    weight = max(doubtful.sum(), (reading.noise if state.cutoff == 0 else reading.noise**2), KEY_RESOLUTION)
    if copies * weight <= HINGE_SHARE * epsilon:
        return ""
    marginal = np.linalg.svd(state.factor.reshape(side, -1), compute_uv=False) ** 2
    spread = max(_spread(state.weights), _spread(marginal))
    if math.sqrt(copies) * spread > -math.log2(weight):
        return ""
    # Where the input is exact and only the proof's resolution is reached, just a perfect key is at stake.
    if weight == KEY_RESOLUTION and (spread > FLAT_BITS or marginal.max() > ONE_LEVEL):
        return ""
    return (
        f"The key hinges on a weight of {weight:.1e}, which is at the level of the rounding in `rho`: over {copies} "
        f"copies it is not far below `epsilon`. Pass the state as a ket or with exact entries, in double precision, or "
        f"raise `epsilon` above {copies * weight / HINGE_SHARE:.0e}."
    )


def read_key_source(
    rho: Any,
    dim: Any,
    measurement: Any,
    *,
    copies: int = 1,
    allowance: float = 1.0,
    key_error: float = 1.0,
    screen: Forecast | None = None,
    deadline: Deadline = NEVER,
) -> MeasuredState:
    """Check the arguments, with the call's `InputWarning`. Eve holds the third subsystem, or else the purification.

    The rounding of `rho` matters if it makes a bit's difference over `copies`, or much of the weight `allowance`,
    or if it decides a key of the error `key_error`.
    """
    reading, dims = read_screened(rho, dim, screen, deadline, of_key=True)
    state = reading.state
    check_size(dims[0], "Alice's part of `rho`")
    kraus, repair = (None, "") if measurement is None else read_measurement(measurement, dims[0])
    doubtful = reading.doubtful(state.weights)
    singular = state.cutoff > 0 and (len(doubtful) or len(state.weights) < len(state.vectors))
    hinge = ""
    if (singular and copies * reading.noise > 1) or hinges(doubtful, allowance):
        hinge = hinge_remark("rho", doubtful.max() if len(doubtful) else reading.noise, ": Eve holds the small weights")
    elif copies > 1 and allowance > 0 and hinges(noise := state.weights[state.weights <= state.cutoff], allowance):
        hinge = hinge_remark("rho", noise.max(), ", or as a ket: among so many copies, some have that error")
    hinge = hinge or _rounding_remark(reading, dims[0], copies, key_error)
    warn_once(reading.repair, made_up_remark(dim, rho, dims), repair, hinge)
    purification = state.factor.reshape((*dims, -1) if len(dims) == 3 else (*dims, -1, 1))
    return MeasuredState.of(purification, kraus, state.cutoff, len(dims))


def read_key_error(epsilon: Any) -> float:
    """Check the total error of a protocol."""
    epsilon = real_number(epsilon, "epsilon")
    if not LEAST_EPSILON <= epsilon < 1:
        raise ValueError(f"`epsilon` of a key must be at least {LEAST_EPSILON:g} and below 1, but it is {epsilon}.")
    return epsilon


def read_parameters(budget: float, delta: Any, eta: Any, zeta: Any) -> Parameters:
    """Check that the given parameters leave room for 0 < zeta <= delta < e' and 0 < eta <= e' - delta."""
    named = {"delta": delta, "eta": eta, "zeta": zeta}
    delta, eta, zeta = (None if value is None else positive_number(value, name) for name, value in named.items())
    explained = f"1 - sqrt(1 - epsilon) = {budget:.9g}. Lower it, or leave it out to have it optimized."
    name, least_delta = ("zeta", zeta or 0.0) if delta is None else ("delta", delta)
    if least_delta >= budget:
        raise ValueError(f"`{name}` = {least_delta:g} must be below {explained}")
    if zeta is not None and zeta > least_delta:
        raise ValueError(f"`zeta` = {zeta:g} must be at most `delta` = {delta:g}. Lower it, or leave it out.")
    if eta is not None:
        if least_delta == 0 and eta >= budget:
            raise ValueError(f"`eta` = {eta:g} must be below {explained}")
        if eta > (budget - least_delta) * (1 + BOUNDARY_SLACK):
            raise ValueError(f"`eta` = {eta:g} plus `{name}` = {least_delta:g} must be at most {explained}")
        eta = min(eta, budget - least_delta)
    return Parameters(delta, eta, zeta)
