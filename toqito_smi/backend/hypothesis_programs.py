"""The programs for the best test of a state or of a channel, scaled so that their variables are of order one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import picos

from toqito_smi.backend.expressions import constant, hermitian_variable, overlap, weighted_marginal
from toqito_smi.backend.solvers import Backend, multiplier, value
from toqito_smi.linalg import dagger, full_spectrum, gram, positive_factor
from toqito_smi.states.amplitudes import KeptState


def _scaled_levels(factor: np.ndarray, epsilon: float) -> tuple[np.ndarray, np.ndarray]:
    """Return S and M such that a test's rarer outcome is S n S†, with n of order one and the chance Tr[M n].

    That chance is in units of its limit. Up to epsilon = 1/2 the outcome is the rejection, and S shrinks the heavy
    levels of the state. Above, it is the acceptance.
    """
    factor = factor.reshape(-1, factor.shape[-1])
    if epsilon > 0.5:
        return np.sqrt(1 - epsilon) * np.eye(len(factor)), gram(factor)
    weights, vectors = full_spectrum(factor)
    return vectors * np.sqrt(epsilon / weights.clip(epsilon)), np.diag((weights / epsilon).clip(max=1))


def best_tests(kept: KeptState, epsilon: float, unit: float, backend: Backend) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield factors of a test's rarer outcome under rho, and of the worst sigma_B. The error is near `unit`."""
    if not backend.can_build(kept.size):
        return
    problem = picos.Problem()
    error = picos.RealVariable("error")
    n = hermitian_variable("n", kept.size, kept.factor)
    eye = picos.I(kept.size)
    scaled, chances = _scaled_levels(kept.factor, epsilon)
    rarer = (constant(scaled) * n * constant(dagger(scaled))).hermitianized
    test, is_feasible = (eye - rarer, overlap(chances, n) <= 1) if epsilon <= 0.5 else (rarer, overlap(chances, n) >= 1)
    problem.add_list_of_constraints([n >> 0, eye - rarer >> 0, is_feasible])
    marginal = weighted_marginal(np.diag(kept.marginal_a), test, kept.dim) / unit
    norm = problem.add_constraint(error * picos.I(kept.dim[1]) - marginal >> 0)
    problem.set_objective("min", error)
    for _ in backend.solutions(problem):
        factor = scaled @ positive_factor(value(n))
        root = positive_factor(multiplier(norm))
        yield factor, root
        yield factor, root.conj()  # The slack may be zero, and then does not tell which conjugate the backend gave.


class WorstOutput(NamedTuple):
    """sigma, Z and mu of a channel's dual program. Above epsilon = 1/2, `cover` is Y and not Z."""

    sigma: np.ndarray
    cover: np.ndarray
    slope: float


def best_inputs(channel: np.ndarray, epsilon: float, backend: Backend) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield omega and a factor of the rarer of W and omega ⊗ I - W, for the least beta with Tr_in W <= beta I."""
    scaled, chances = _scaled_levels(channel, epsilon)
    dim = list(channel.shape[:2])
    if not backend.can_build(len(scaled)):
        return
    problem = picos.Problem()
    beta = picos.RealVariable("beta")
    eye = picos.I(dim[1])
    omega, n = hermitian_variable("omega", dim[0], channel), hermitian_variable("n", len(scaled), channel)
    rarer = (constant(scaled) * n * constant(dagger(scaled))).hermitianized
    other = omega @ eye - rarer
    accepted, chance = (other, 1 - overlap(chances, n)) if epsilon <= 0.5 else (n, overlap(chances, n) - 1)
    rows = [n >> 0, other >> 0, omega.tr.real == 1, chance >= 0, beta * eye - accepted.partial_trace(0, dim) >> 0]
    problem.add_list_of_constraints(rows)
    problem.set_objective("min", beta)
    for _ in backend.solutions(problem):
        yield value(omega), scaled @ positive_factor(value(n))


def worst_outputs(channel: np.ndarray, epsilon: float, backend: Backend) -> Iterator[WorstOutput]:
    """Yield sigma, Z and mu for the least mu eps + ‖Tr_out Z‖ with Z >= 0 and Y = Z + mu J - I ⊗ sigma >= 0.

    Above epsilon = 1/2 the unknown is Y, which is of the order of 1 - eps, and it comes back in place of Z.
    """
    scaled, chances = _scaled_levels(channel, epsilon)
    dim = list(channel.shape[:2])
    if not backend.can_build(len(scaled)):
        return
    problem = picos.Problem()
    slope, norm = picos.RealVariable("mu"), picos.RealVariable("norm")
    eye = picos.I(dim[0])
    sigma, z = hermitian_variable("sigma", dim[1], channel), hermitian_variable("Z", len(scaled), channel)
    if epsilon <= 0.5:
        surplus = (constant(dagger(scaled)) * (z - eye @ sigma) * constant(scaled)).hermitianized
        surplus = surplus + slope * constant(chances)
        loss = norm + slope
        unit_of_z, unit_of_slope = 1.0, 1 / epsilon
    else:
        surplus = (1 - epsilon) * z + eye @ sigma - slope * constant(chances)
        loss = norm - slope
        unit_of_z, unit_of_slope = 1 - epsilon, 1.0
    rows = [z >> 0, surplus >> 0, sigma >> 0, sigma.tr.real == 1, slope >= 0, norm * eye - z.partial_trace(1, dim) >> 0]
    problem.add_list_of_constraints(rows)
    problem.set_objective("min", loss)
    for _ in backend.solutions(problem):
        yield WorstOutput(value(sigma), unit_of_z * value(z), unit_of_slope * max(slope.value, 0.0))
