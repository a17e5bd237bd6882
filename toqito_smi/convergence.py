"""How a computation reports the interval that it has proved."""

import os
import sys
import warnings
from types import FrameType
from typing import NamedTuple


class ConvergenceWarning(RuntimeWarning):
    """The proved bounds are further apart than `tol`. Both are still valid."""


class Bracket(NamedTuple):
    """A proved interval, in bits.

    Attributes:
        lower: The value is at least this.
        upper: The value is at most this.

    """

    lower: float
    upper: float


def warn_if_open(quantity: str, bracket: Bracket, tol: float, advice: str) -> None:
    """Warn, at the user's own line, if the bracket is wider than `tol`."""
    lower, upper = bracket
    if lower == upper or upper - lower <= tol:
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        f"The {quantity} is proved to lie in [{lower:.9f}, {upper:.9f}] bits, a bracket {upper - lower:.1e} wide, "
        f"but tol is {tol:g}. {advice}",
        ConvergenceWarning,
        stacklevel=level,
    )
