"""The parameters of the key bound, their range and their penalties. The proof is in `docs/key.md`."""

import math
from typing import Any, NamedTuple

import numpy as np

from toqito_smi.inputs.scalars import positive_integer, positive_number, real_number
from toqito_smi.linalg import MACHINE_EPSILON

LEAST_EPSILON = 1e-100
"""Keeps the squares of the parameters far from underflow."""

MAX_COPIES = 10**15
"""Beyond this, a double no longer resolves one bit of the key."""

BOUNDARY_SLACK = 1e-9
"""A given eta may exceed its range by this share, as when it was computed to lie on the boundary. It is cut back."""


class Parameters(NamedTuple):
    """The shares of the error. Among given ones, None marks those left to the search."""

    delta: Any
    eta: Any
    zeta: Any


def error_budget(epsilon: Any) -> float:
    """Check the protocol's error, and return e' = 1 - sqrt(1 - epsilon), rounded down."""
    epsilon = real_number(epsilon, "epsilon")
    if not LEAST_EPSILON <= epsilon < 1:
        raise ValueError(f"`epsilon` of a key must be at least {LEAST_EPSILON:g} and below 1, but it is {epsilon}.")
    return epsilon / (1 + math.sqrt(1 - epsilon)) * (1 - 4 * MACHINE_EPSILON)


def read_copies(copies: Any) -> int:
    """Check a number of copies."""
    count = positive_integer(copies, "copies")
    if count > MAX_COPIES:
        raise ValueError(f"`copies` is {count:g}, above the limit of {MAX_COPIES:g}. Use the Devetak-Winter rate.")
    return count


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


def decoding_penalty(bob_share: Any, eta: Any) -> Any:
    """Return log2(4 (e' - delta) / eta²), for numbers or arrays."""
    return 2 + np.log2(bob_share) - 2 * np.log2(eta)


def secrecy_penalty(zeta: Any) -> Any:
    """Return log2(2 / zeta²), for a number or an array."""
    return 1 - 2 * np.log2(zeta)
