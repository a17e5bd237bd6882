"""The programs of Popp, Sutter and Hiesmayr, in the caller's basis."""

import math
from typing import Any

import numpy as np
import picos

from toqito_smi.backend.expressions import (
    MAX_PROGRAM_SIZE,
    bordered,
    constant,
    hermitian_variable,
    matrix_variable,
    overlap,
    product_with,
    witness_cost,
)
from toqito_smi.backend.fixed_lambda import least_lambda
from toqito_smi.inputs.bipartite import Dim, subsystem_dimensions
from toqito_smi.inputs.remarks import warn_once
from toqito_smi.inputs.scalars import positive_number, probability
from toqito_smi.inputs.states import Reading, read_state
from toqito_smi.linalg import gram, trace_out_b
from toqito_smi.states.local_bases import levels_of


def _read(reading: Reading, rho: Any, dim: Dim) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """Return the factor of rho_AB, its marginal on A, and the dimensions."""
    dim_a, dim_b, *rest = subsystem_dimensions(dim, len(reading.state.vectors), rho, most_declared=2)
    if dim_a * dim_b > MAX_PROGRAM_SIZE:
        raise ValueError(
            f"`rho` has dimension {dim_a * dim_b}, above the limit of {MAX_PROGRAM_SIZE} for a PICOS program. "
            "Use `smooth_max_mutual_information` for larger states."
        )
    factor = reading.state.factor.reshape(dim_a * dim_b, -1)
    if rest:
        levels = levels_of(factor).resolved(0.0)
        factor = levels.basis * levels.amplitudes
    return factor, trace_out_b(gram(factor), (dim_a, dim_b)), (dim_a, dim_b)


def read_program_state(rho: Any, dim: Dim) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """Return the factor of rho_AB, its marginal on A and the dimensions, with the call's `InputWarning`."""
    reading = read_state(rho)
    warn_once(reading.repair)
    return _read(reading, rho, dim)


def lambda_program(rho: Any, smoothed_state: Any, dim: Dim = None, *, hermitian: bool = False) -> picos.Problem:
    r"""Build the SDP of step 2 in Algorithm 1.

    \[
        \min \{ \lambda : \lambda\, \rho_A \otimes \tilde\rho_B - \tilde\rho_{AB} \geq 0 \}
    \]

    Args:
        rho: The bipartite state, which supplies \(\rho_A\).
        smoothed_state: The state \(\tilde\rho_{AB}\).
        dim: The dimensions of A and B, and of a third subsystem to trace out if there is one.
        hermitian: Whether to write the inequality over complex matrices even for real states. Its one variable is
            real either way, so this matters only if you add an imaginary term to it or read its multiplier.

    Returns:
        An unsolved problem with the variable `lam`.

    Raises:
        ValueError: If an argument is no state, or the dimensions do not fit or exceed 64.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito.states import isotropic
        from toqito_smi.programs import lambda_program

        rho = isotropic(2, 0.9)
        print(f"{lambda_program(rho, rho).solve(solver='cvxopt').value:.4f}")
        ```

    """
    reading, smoothed = read_state(rho), read_state(smoothed_state, "smoothed_state")
    factor, marginal_a, dims = _read(reading, rho, dim)
    if (size := len(smoothed.state.vectors)) != len(factor):
        raise ValueError(
            f"`rho` has dimension {len(factor)} on A and B, and `smoothed_state` has {size}. Pass a state of that size."
        )
    warn_once(reading.repair, smoothed.repair)
    state = gram(smoothed.state.factor)
    return least_lambda(marginal_a, state.astype(complex) if hermitian else state, dims)


def primal_program(rho: Any, epsilon: float, lam: float, dim: Dim = None, *, hermitian: bool = False) -> picos.Problem:
    r"""Build the primal SDP of Proposition 2, which is step 3 of Algorithm 1.

    With \(\rho = L L^\dagger\) and one column of \(L\) for each positive eigenvalue, maximize \(\mu \geq 0\) over
    states \(\tilde\rho\) and matrices \(X\) with

    \[
        \lambda\, \rho_A \otimes \tilde\rho_B - \tilde\rho \geq \mu I, \quad
        \operatorname{Re} \operatorname{Tr} L^\dagger X \geq \sqrt{1 - \varepsilon^2}, \quad
        \begin{pmatrix} I & X^\dagger \\ X & \tilde\rho \end{pmatrix} \geq 0.
    \]

    The paper's \(X\) is \(L X^\dagger\) here. The value is the same, and this form keeps an interior when
    \(\rho\) is singular.

    Args:
        rho: The bipartite state.
        epsilon: The radius of the ball, as a sine distance in [0, 1].
        lam: The fixed \(\lambda\). The problem is infeasible below \(2^{I_{\max}^\varepsilon}\).
        dim: The dimensions of A and B, and of a third subsystem to trace out if there is one.
        hermitian: Whether the matrix variables are complex even for a real `rho`. By default they are then real, which
            is quicker and has the same optimum. **Pass `True` before you add a constraint or an objective with
            imaginary entries**, such as a mean of Y: a real variable gives it the mean 0.

    Returns:
        An unsolved problem with the variables `mu`, `smoothed_state` and `X`.

    Raises:
        ValueError: If `rho` is no state, a number is out of range, or the dimension exceeds 64.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito.states import isotropic
        from toqito_smi.programs import primal_program

        problem = primal_program(isotropic(2, 0.9), 0.1, lam=3.7)
        print(f"{problem.solve(solver='cvxopt').value:.5f}")
        ```

    """
    epsilon = probability(epsilon, "epsilon")
    lam = positive_number(lam, "lam")
    factor, marginal_a, dims = read_program_state(rho, dim)
    factor = factor.astype(complex) if hermitian else factor
    size, rank = factor.shape
    mu = picos.RealVariable("mu")
    x = matrix_variable("X", factor)
    state = hermitian_variable("smoothed_state", size, factor)
    problem = picos.Problem("Proposition 2, primal")
    problem.set_objective("max", mu)
    problem.add_constraint(lam * product_with(marginal_a, state, dims) - state - mu * picos.I(size) >> 0)
    problem.add_constraint(overlap(factor, x) >= math.sqrt(1 - epsilon**2))
    problem.add_constraint(bordered(picos.I(rank), x, state))
    problem.add_constraint(state.tr.real == 1)
    problem.add_constraint(mu >= 0)
    return problem


def dual_program(rho: Any, epsilon: float, lam: float, dim: Dim = None, *, hermitian: bool = False) -> picos.Problem:
    r"""Build the dual SDP of Proposition 2.

    With \(L\) as in `primal_program` and \(M = I \otimes \operatorname{Tr}_A[(\rho_A \otimes I) W]\), minimize
    \(\eta - 2 \nu \sqrt{1 - \varepsilon^2} + \operatorname{Tr} D\) over \(W \geq 0\), \(\nu \geq 0\), \(\eta\) and
    \(D\) with

    \[
        \operatorname{Tr} W \geq 1, \quad
        \begin{pmatrix} D & \nu L^\dagger \\ \nu L & \eta I - \lambda M + W \end{pmatrix} \geq 0.
    \]

    \(D\) stands for \(L^\dagger D L\) of the paper.

    Args:
        rho: The bipartite state.
        epsilon: The radius of the ball, as a sine distance in [0, 1].
        lam: The fixed \(\lambda\). The problem is unbounded below \(2^{I_{\max}^\varepsilon}\).
        dim: The dimensions of A and B, and of a third subsystem to trace out if there is one.
        hermitian: Whether the matrix variables are complex even for a real `rho`. By default they are then real, which
            is quicker and has the same optimum. **Pass `True` before you add a constraint or an objective with
            imaginary entries**, such as a mean of Y: a real variable gives it the mean 0.

    Returns:
        An unsolved problem with the variables `W`, `D`, `eta` and `nu`.

    Raises:
        ValueError: If `rho` is no state, a number is out of range, or the dimension exceeds 64.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito.states import isotropic
        from toqito_smi.programs import dual_program

        problem = dual_program(isotropic(2, 0.9), 0.1, lam=3.7)
        print(f"{problem.solve(solver='cvxopt').value:.5f}")
        ```

    """
    epsilon = probability(epsilon, "epsilon")
    lam = positive_number(lam, "lam")
    factor, marginal_a, dims = read_program_state(rho, dim)
    factor = factor.astype(complex) if hermitian else factor
    size, rank = factor.shape
    w, d = hermitian_variable("W", size, factor), hermitian_variable("D", rank, factor)
    eta, nu = picos.RealVariable("eta"), picos.RealVariable("nu")
    corner = eta * picos.I(size) - lam * witness_cost(marginal_a, w, dims) + w
    problem = picos.Problem("Proposition 2, dual")
    problem.set_objective("min", eta - 2 * math.sqrt(1 - epsilon**2) * nu + d.tr.real)
    problem.add_constraint(w.tr.real >= 1)
    problem.add_constraint(bordered(d, nu * constant(factor), corner))
    problem.add_constraint(w >> 0)
    problem.add_constraint(nu >= 0)
    return problem
