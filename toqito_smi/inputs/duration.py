"""Refusing a `timelimit` that reading a state alone would overrun."""

import math

import numpy as np

from toqito_smi.control import Deadline

SECONDS_PER_CUBE = {False: 1.2e-9, True: 4.5e-9}
"""Decomposing a real or a complex matrix and proving one bracket take about this times the cube of its size."""

MOST_OVERRUN = 10.0
"""A call is refused if those steps, which cannot be cut short, would end more seconds late than this."""


def check_duration(array: np.ndarray, deadline: Deadline, dims: tuple[int, ...] = (1,)) -> None:
    """Take a matrix, or a ket with its dimensions. Zeros do not count, since blocks are decomposed one at a time."""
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
