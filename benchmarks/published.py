"""Our own implementations of Algorithm 1 as published, with each backend at its default settings.

The paper stops at mu = 0, which floating point never reaches. These stop as soon as mu or the fall of lam is noise.
"""

import math
from collections.abc import Callable
from functools import partial

import cvxpy
import numpy as np
import picos
from scipy.linalg import eigvalsh
from toqito.matrix_ops import partial_trace

from benchmarks.states import Dims

NOISE = 1e-7
"""Just above the accuracy of CVXOPT and QICS. It leaves an error near 1e-6 bits, which is our own tolerance."""

MAX_ITERATIONS = 100
"""The default of CVXOPT and QICS themselves. PICOS raises it to a million, and a diverging solve then never ends."""

MAX_ROUNDS = 100


def _alternate(
    rho: np.ndarray,
    least_lambda: Callable[[np.ndarray], float],
    largest_margin: Callable[[float], tuple[float, np.ndarray]],
) -> float:
    state, lam = rho, math.inf
    for _ in range(MAX_ROUNDS):
        previous, lam = lam, least_lambda(state)
        if previous - lam <= NOISE:
            break
        mu, state = largest_margin(lam)
        if mu <= NOISE:
            break
    return math.log2(lam)


def _marginal(state: np.ndarray, traced: int, dim: Dims) -> np.ndarray:
    return np.asarray(partial_trace(state, [traced], list(dim)))


def _least_lambda(marginal_a: np.ndarray, dim: Dims, state: np.ndarray) -> float:
    """Solve the paper's first SDP as the generalized eigenvalue that it is."""
    return float(eigvalsh(state, np.kron(marginal_a, _marginal(state, 0, dim)))[-1])


def with_picos(rho: np.ndarray, epsilon: float, dim: Dims, solver: str) -> float:
    """Run the algorithm in PICOS."""
    size, marginal_a = len(rho), _marginal(rho, 1, dim)

    def largest_margin(lam: float) -> tuple[float, np.ndarray]:
        problem, mu = picos.Problem(), picos.RealVariable("mu", lower=0)
        state, x = picos.HermitianVariable("state", size), picos.ComplexVariable("X", (size, size))
        product = picos.Constant(marginal_a) @ state.partial_trace(0, list(dim))
        problem.set_objective("max", mu)
        problem.add_constraint(lam * product - state - mu * picos.I(size) >> 0)
        problem.add_constraint(picos.block([[picos.Constant(rho), x], [x.H, state]]) >> 0)
        problem.add_constraint(x.tr.real >= math.sqrt(1 - epsilon**2))
        problem.add_constraint(state.tr.real == 1)
        return problem.solve(solver=solver, max_iterations=MAX_ITERATIONS).value, np.array(state.value)

    return _alternate(rho, partial(_least_lambda, marginal_a, dim), largest_margin)


def with_scs(rho: np.ndarray, epsilon: float, dim: Dims) -> float:
    """Run the algorithm in CVXPY with SCS."""
    size, marginal_a = len(rho), _marginal(rho, 1, dim)

    def solved(problem: cvxpy.Problem) -> float:
        value = problem.solve(solver="SCS")
        if not math.isfinite(value):
            raise ArithmeticError(problem.status)
        return value

    def largest_margin(lam: float) -> tuple[float, np.ndarray]:
        mu, x = cvxpy.Variable(nonneg=True), cvxpy.Variable((size, size), complex=True)
        state = cvxpy.Variable((size, size), hermitian=True)
        product = cvxpy.kron(marginal_a, cvxpy.partial_trace(state, dim, 0))
        constraints = [
            lam * product - state - mu * np.eye(size) >> 0,
            cvxpy.bmat([[rho, x], [x.H, state]]) >> 0,
            cvxpy.real(cvxpy.trace(x)) >= math.sqrt(1 - epsilon**2),
            cvxpy.real(cvxpy.trace(state)) == 1,
        ]
        return solved(cvxpy.Problem(cvxpy.Maximize(mu), constraints)), state.value

    return _alternate(rho, partial(_least_lambda, marginal_a, dim), largest_margin)
