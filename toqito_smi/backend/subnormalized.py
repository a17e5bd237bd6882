"""Programs that smooth over subnormalized states, for D_max and H_min.

Every subnormalized state within purified distance eps of L L† lies above one of the form (1 - eps²) X X† with
X = L + Δ, Δ orthogonal to L and ‖Δ‖² <= eps² / (1 - eps²). Both measures grow with the state, so those suffice.
The programs then have Δ as their unknown, and keep their digits at any eps.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import picos

from toqito_smi.backend.expressions import bordered, constant, hermitian_variable, matrix_variable, overlap
from toqito_smi.backend.solvers import Backend, multiplier, value
from toqito_smi.linalg import positive_factor
from toqito_smi.states.amplitudes import KeptState, TooLarge

MAX_UNKNOWNS = 4096
"""The most entries of Δ, the dimension times the rank: those of a full-rank state of dimension 64."""


def check_unknowns(kept: KeptState) -> None:
    """Refuse a program that would exhaust the memory."""
    if kept.factor.size > MAX_UNKNOWNS:
        raise TooLarge(
            f"`rho` needs a PICOS program whose dimension times rank is {kept.factor.size}, above the limit of "
            f"{MAX_UNKNOWNS}. Leave out `solver` and its options, or truncate the state."
        )


def _in_ball(problem: picos.Problem, factor: np.ndarray, radius: float) -> Any:
    """Add Δ to a problem, and return X."""
    if radius == 0:
        return constant(factor)
    tangent = radius / math.sqrt((1 - radius) * (1 + radius))
    unit, u = min(tangent, 1.0), matrix_variable("U", factor)
    parts = u.real.vec // u.imag.vec if np.iscomplexobj(factor) else u.vec
    problem.add_list_of_constraints([abs(parts) <= tangent / unit, overlap(factor, u) == 0])
    return constant(factor) + unit * u


def least_multiple(
    kept: KeptState, radius: float, unit: float, backend: Backend
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield sqrt(1 - eps²) X and an unscaled witness for the least lam with X X† <= lam tau. lam is near `unit`."""
    whiten = kept.marginal_a**-0.5
    problem, norm = picos.Problem(), picos.RealVariable("norm")
    x = _in_ball(problem, kept.factor, radius)
    scaled = constant(np.diag(whiten / math.sqrt(unit))) * x
    bound = problem.add_constraint(bordered(norm * picos.I(kept.rank), scaled, norm * picos.I(kept.size)))
    problem.set_objective("min", norm)
    for _ in backend.solutions(problem):
        root = positive_factor(multiplier(bound)[kept.rank :, kept.rank :])
        yield math.sqrt((1 - radius) * (1 + radius)) * value(x), whiten[:, None] * root


def least_trace(kept: KeptState, radius: float, backend: Backend) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield X, a factor of sigma and an unscaled witness for the least Tr sigma with X X† <= tau ⊗ sigma."""
    whiten = np.repeat(kept.marginal_a, kept.dim[1]) ** -0.5
    unit = max(float(np.linalg.norm(whiten[:, None] * kept.factor)), 1.0)
    problem, sigma = picos.Problem(), hermitian_variable("sigma", kept.dim[1], kept.factor)
    x = _in_ball(problem, kept.factor, radius)
    bound = problem.add_constraint(
        bordered(picos.I(kept.rank), constant(np.diag(whiten / unit)) * x, picos.I(kept.dim[0]) @ sigma)
    )
    problem.set_objective("min", sigma.tr.real)
    for _ in backend.solutions(problem):
        witness = whiten[:, None] * positive_factor(multiplier(bound)[kept.rank :, kept.rank :])
        yield value(x), positive_factor(value(sigma)), witness
