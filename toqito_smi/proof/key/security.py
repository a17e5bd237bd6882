"""The error of a key: one minus its squared fidelity with an ideal key."""

import math

from toqito_smi.linalg import MACHINE_EPSILON
from toqito_smi.proof.claims import require

LEAST_EPSILON = 1e-100
"""Keeps the squares of the shares of the error far from underflow."""

PARTIES = ("Alice", "Bob")


def error_budget(epsilon: float) -> float:
    """Return the trace distance e' = 1 - sqrt(1 - epsilon) that guarantees this error (Fuchs and van de Graaf)."""
    require(0 < epsilon < 1)
    return epsilon / (1 + math.sqrt(1 - epsilon)) * (1 - 4 * MACHINE_EPSILON)


def error_after(epsilon: float, failure: float) -> float:
    """Return the error that is left for the rest of a protocol after a step that fails with this chance.

    The root fidelity is concave, so the whole has at least 1 - failure times that of the rest.
    """
    left = (error_budget(epsilon) - failure) / (1 - failure)
    require(failure >= 0 and left > 0)
    return left * (2 - left) * (1 - 4 * MACHINE_EPSILON)
