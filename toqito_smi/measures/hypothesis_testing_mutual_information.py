"""Computes the hypothesis-testing mutual information of a bipartite state."""

import math
from functools import partial
from typing import Any

from toqito_smi.control import watching
from toqito_smi.convergence import DEFAULT_TOL, Bracket, warn_if_open
from toqito_smi.inputs.bipartite import read_bipartite_state
from toqito_smi.inputs.dimensions import Dim
from toqito_smi.inputs.scalars import choice, probability
from toqito_smi.search.hypothesis.neyman_pearson import Tradeoff, kept_for_tests
from toqito_smi.search.hypothesis.worst_marginal import check_levels, optimized_bracket
from toqito_smi.search.settings import read_settings
from toqito_smi.search.size_forecast import forecast_test
from toqito_smi.threads import blas_threads_for


def hypothesis_testing_mutual_information(
    rho: Any,
    epsilon: float,
    dim: Dim = None,
    *,
    variant: str = "marginal",
    solver: str | None = None,
    tol: float = DEFAULT_TOL,
    timelimit: float | None = None,
    progress: bool = False,
    **solver_options: Any,
) -> float:
    r"""Compute the hypothesis-testing mutual information, as a proved lower bound in bits.

    \[
        I_H^\varepsilon(\rho_{AB}) = D_H^\varepsilon(\rho_{AB} \| \rho_A \otimes \rho_B)
    \]

    This needs no SDP and is within 1e-9 bits. The optimized variant replaces \(\rho_B\) with the state \(\sigma_B\)
    that gives the least value, and solves one SDP.

    Args:
        rho: A density matrix or a ket.
        epsilon: The allowed probability of rejecting `rho`, in [0, 1].
        dim: The dimensions of A and B, and of a third subsystem to trace out if there is one.
        variant: `"marginal"` or `"optimized"`.
        solver: A PICOS backend for the optimized variant, in place of the built-in iteration.
        tol: The error, in bits, beyond which there is a warning.
        timelimit: The seconds after which the best bounds so far come back, with a warning.
        progress: Whether to show the bracket closing, on stderr or in a notebook.
        **solver_options: PICOS options for the optimized variant.

    Returns:
        The value, which is `inf` at `epsilon = 1`.

    Raises:
        ValueError: If `rho` is no state or too large, or another argument is out of range.

    Warns:
        ConvergenceWarning: If the value is not proved to within `tol`.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito.states import isotropic
        from toqito_smi import hypothesis_testing_mutual_information

        print(f"{hypothesis_testing_mutual_information(isotropic(2, 0.9), 0.1):.6f}")
        ```

    """
    epsilon = probability(epsilon, "epsilon")
    variant = choice(variant, "variant", ("marginal", "optimized"))
    settings = read_settings(
        ("dim", "variant"), solver_options, solver=solver, tol=tol, timelimit=timelimit, progress=progress
    )
    forecast = partial(forecast_test, epsilon=epsilon, tol=settings.tol, check=partial(check_levels, settings=settings))
    state = read_bipartite_state(rho, dim, epsilon, testing=True, forecast=forecast if variant == "optimized" else None)
    if epsilon == 1:
        return math.inf
    kept = kept_for_tests(state, epsilon)
    with watching("I_H", settings.tol, settings.progress) as watcher, blas_threads_for(kept.size):

        def out_of_time(found: Bracket) -> bool:
            if watcher is not None:
                watcher(found)
            return settings.deadline.passed

        if variant == "marginal":
            bracket = Tradeoff.against_product(kept).bracket(epsilon, out_of_time)
        else:
            bracket = optimized_bracket(kept, epsilon, settings, watcher)
    name = f"{'optimized ' * (variant == 'optimized')}hypothesis-testing mutual information"
    warn_if_open(name, bracket, settings.tol, settings.advice())
    return bracket.lower
