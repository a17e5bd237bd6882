"""Algorithm 1 of Popp, Sutter and Hiesmayr, as printed."""

import math
from typing import Any, NamedTuple

import numpy as np
from toqito.matrix_ops import partial_trace
from toqito.state_metrics import fidelity

from toqito_smi.backend.solvers import value
from toqito_smi.convergence import ConvergenceWarning, warn_at_users_line
from toqito_smi.inputs.bipartite import Dim
from toqito_smi.inputs.scalars import positive_integer, probability
from toqito_smi.linalg import gram
from toqito_smi.measures.nearest_state import nearest_state
from toqito_smi.programs.paper import lambda_program, primal_program, read_program_state
from toqito_smi.search.settings import read_settings
from toqito_smi.threads import GLOBAL_STATE_LOCK

NOISE = 1e-7
"""The paper stops at mu = 0, which a solver never returns. This is just above the accuracy of CVXOPT and QICS."""

FULL_RANK = 1e-9
"""A marginal with an eigenvalue below this is singular to a solver."""

BALL_NOISE = 1e-5
"""toqito's root fidelity resolves no more, since it takes roots of eigenvalues that are rounding noise."""


class PublishedRun(NamedTuple):
    r"""What `published_algorithm` found. None of it is proved.

    Attributes:
        value: \(\log_2 \lambda\) of the last round, in bits.
        state: The last smoothed state.
        lambdas: Each round's \(\lambda\), from step 2.
        mus: Each round's \(\mu\), from step 3. A last round that ends after step 2 has none.

    """

    value: float
    state: np.ndarray
    lambdas: tuple[float, ...]
    mus: tuple[float, ...]


def published_algorithm(
    rho: Any, epsilon: float, dim: Dim = None, *, solver: str | None = None, max_iters: int = 100, **solver_options: Any
) -> PublishedRun:
    r"""Run Algorithm 1 of arXiv:2509.07743 as it is printed. **It proves nothing**, and is for reading and comparing.

    It alternates between `lambda_program`, the least \(\lambda\) for the present state, and `primal_program`, the
    state in the ball with the largest margin \(\mu\) at that \(\lambda\), until no margin is left. For a proved
    value, on any state and far sooner, call `smooth_max_mutual_information`.

    Args:
        rho: A state whose marginals have full rank, of dimension up to 64.
        epsilon: The radius of the ball, as a sine distance in [0, 1].
        dim: The dimensions of A and B, and of a third subsystem to trace out if there is one.
        solver: A PICOS backend. By default QICS, and then CVXOPT, gets a turn.
        max_iters: The most rounds.
        **solver_options: PICOS options.

    Returns:
        The value in bits, the last state, and the numbers of each round.

    Raises:
        ValueError: If `rho` is no state, a marginal is singular, or another argument is out of range.
        RuntimeError: If the backend fails in the first round.

    Warns:
        ConvergenceWarning: If the rounds run out or the backend fails while a margin is left.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito.states import isotropic
        from toqito_smi.programs import published_algorithm

        print(f"{published_algorithm(isotropic(2, 0.9), 0.1, solver='cvxopt').value:.4f}")
        ```

    """
    epsilon = probability(epsilon, "epsilon")
    rounds = positive_integer(max_iters, "max_iters")
    backend = read_settings(published_algorithm, solver=solver, **solver_options).backend
    factor, _, dim = read_program_state(rho, dim)
    state = rho = gram(factor)  # Step 1.
    if min(np.linalg.eigvalsh(partial_trace(rho, [side], list(dim)))[0] for side in (0, 1)) < FULL_RANK:
        raise ValueError(
            "`rho` has a singular marginal, and the published algorithm needs both to have full rank. Call "
            "`smooth_max_mutual_information`, which takes any state."
        )
    lambdas: list[float] = []
    mus: list[float] = []
    finished = False
    while not finished and backend.solve(step_2 := lambda_program(rho, state, dim)):
        lambdas.append(float(step_2.value))
        if finished := epsilon == 0 or (len(lambdas) > 1 and lambdas[-2] - lambdas[-1] <= NOISE):
            break
        if len(lambdas) == rounds or not backend.solve(step_3 := primal_program(rho, epsilon, lambdas[-1], dim)):
            break
        mus.append(float(step_3.value))
        if not (finished := mus[-1] <= NOISE):  # Step 4.
            smoothed = nearest_state(value(step_3.variables["smoothed_state"]))
            with GLOBAL_STATE_LOCK:
                if fidelity(rho, smoothed) < math.sqrt(1 - epsilon**2) - BALL_NOISE:  # The backend has failed.
                    break
            state = smoothed
    if not lambdas:
        raise RuntimeError(backend.advice("No backend solved step 2. Try another `solver`."))
    if not finished:
        message = f"The published algorithm stopped after {len(lambdas)} rounds, before mu reached 0."
        warn_at_users_line(backend.advice(f"{message} Raise `max_iters`, or try another `solver`."), ConvergenceWarning)
    return PublishedRun(math.log2(lambdas[-1]), state, tuple(lambdas), tuple(mus))
