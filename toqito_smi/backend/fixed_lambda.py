"""Programs for I_max at a fixed lam whose variables stay of order one as epsilon goes to 0."""

import math
from typing import NamedTuple

import numpy as np
import picos

from toqito_smi.backend.expressions import (
    bordered,
    constant,
    hermitian_variable,
    matrix_variable,
    overlap,
    product_with,
    witness_cost,
)
from toqito_smi.backend.solvers import Backend, multiplier, value
from toqito_smi.linalg import dagger, gram, positive_factor, row_weights, trace_out_a
from toqito_smi.states.amplitudes import KeptState

MARGINAL_FLOOR = 1e-2
"""A margin counts at least this share of eps² on each level of B, since the next state may put that much there."""


class Proposal(NamedTuple):
    """A factor of a smoothed state, and one of an unscaled witness."""

    smoothed: np.ndarray
    witness: np.ndarray


def shift_of(block: np.ndarray, rank: int) -> np.ndarray:
    """Return [U, sqrt(V - U U†)] from a positive multiple of [[I, U†], [U, V]]."""
    block = block / (np.trace(block[:rank, :rank]).real / rank)
    side = block[rank:, :rank]
    return np.hstack([side, positive_factor(block[rank:, rank:] - gram(side))])


def _moved(centre: np.ndarray, shift: np.ndarray) -> np.ndarray:
    return np.hstack([centre + shift[:, : centre.shape[1]], shift[:, centre.shape[1] :]])


def least_lambda(marginal_a: np.ndarray, state: np.ndarray, dim: tuple[int, int]) -> picos.Problem:
    """Build the program of step 2 of Algorithm 1."""
    problem = picos.Problem("step 2")
    lam = picos.RealVariable("lam")
    problem.set_objective("min", lam)
    problem.add_constraint(lam * constant(np.kron(marginal_a, trace_out_a(state, dim))) - constant(state) >> 0)
    return problem


def whitening(kept: KeptState, factor: np.ndarray, floor: float) -> np.ndarray:
    """Return (T_B + floor I)^(-1/2), for the state T with this factor."""
    weights, vectors = np.linalg.eigh(trace_out_a(gram(factor), kept.dim))
    return vectors / np.sqrt(weights.clip(0) + floor) @ dagger(vectors)


def largest_margin(kept: KeptState, epsilon: float, lam: float, near: np.ndarray, backend: Backend) -> Proposal | None:
    """Solve step 3 of Algorithm 1 for T = X X†, X = sqrt(1 - eps²) L + eps U.

    The printed margin is mu I, so its lightest level limits the progress of a round. Here it is mu rho_A ⊗ T_B, for the
    state with the factor `near`. It may be negative, so that a lam which is too small still gives a witness.
    """
    if not backend.can_build(kept.size):
        return None
    factor = kept.factor
    cosine = math.sqrt((1 - epsilon) * (1 + epsilon))
    whiten = np.kron(np.diag(kept.marginal_a**-0.5), whitening(kept, near, MARGINAL_FLOOR * epsilon**2))
    # On a light level, T can neither keep nor lose much more than this amplitude, in units of epsilon.
    room = lam * np.outer(kept.marginal_a, kept.marginal_b + epsilon**2).ravel() + row_weights(factor)
    scale = np.minimum(np.sqrt(room) / epsilon, 1)
    u = matrix_variable("U", factor)
    v = hermitian_variable("V", kept.size, factor)
    mu = picos.RealVariable("mu")
    cross = constant(np.diag(scale)) * u * constant(dagger(factor))
    square = constant(np.outer(scale, scale)) ^ v
    state = constant(cosine**2 * gram(factor)) + cosine * epsilon * (cross + cross.H) + epsilon**2 * square
    slack = product_with(np.diag(kept.marginal_a), state, kept.dim) - state / lam
    slack = (constant(whiten) * slack * constant(whiten)).hermitianized
    problem = picos.Problem()
    problem.set_objective("max", mu)
    margin = problem.add_constraint(slack - mu * picos.I(kept.size) >> 0)
    ball = problem.add_constraint(bordered(picos.I(kept.rank), u, v))
    problem.add_constraint(overlap(scale[:, None] * factor, u) == 0)
    problem.add_constraint(square.tr.real == 1)
    if not backend.solve(problem):
        return None
    shift = epsilon * scale[:, None] * shift_of(value(ball.psd), kept.rank)
    return Proposal(_moved(cosine * factor, shift), whiten @ positive_factor(multiplier(margin)))


def least_infidelity(kept: KeptState, epsilon: float, lam: float, backend: Backend) -> Proposal | None:
    """Find the state nearest to rho that is feasible at lam, from the dual side.

    With K = W - lam I ⊗ Tr_A[(rho_A ⊗ I) W], the least infidelity over eps² is the maximum of Tr[rho K] / eps - Tr D
    over W >= 0 and [[D, L†K], [K L, I + eps K]] >= 0. The multiplier of that block holds the state.
    """
    factor = kept.factor
    scale = kept.product**-0.25
    w, d = hermitian_variable("w", kept.size, factor), hermitian_variable("D", kept.rank, factor)
    witness = constant(np.outer(scale, scale)) ^ w
    k = witness - lam * witness_cost(np.diag(kept.marginal_a), witness, kept.dim)
    problem = picos.Problem()
    problem.set_objective("max", overlap(gram(factor) / epsilon, k) - d.tr.real)
    block = problem.add_constraint(bordered(d, k * constant(factor), picos.I(kept.size) + epsilon * k))
    problem.add_constraint(w >> 0)
    if not backend.solve(problem):
        return None
    shift = epsilon * shift_of(multiplier(block), kept.rank)
    return Proposal(_moved(factor, shift), scale[:, None] * positive_factor(value(w)))
