"""Computes the smooth max-relative entropy of two states."""

import math
from typing import Any

import numpy as np

from toqito_smi.control import watching
from toqito_smi.convergence import DEFAULT_TOL, warn_if_open
from toqito_smi.inputs.scalars import probability
from toqito_smi.inputs.state_pairs import read_state_pair
from toqito_smi.search.settings import read_settings
from toqito_smi.search.smoothing.relative_entropy import max_relative_entropy_bracket
from toqito_smi.states.spectrum import State
from toqito_smi.states.support import restrict_to_support


def smooth_max_relative_entropy(
    rho: Any,
    sigma: Any,
    epsilon: float,
    *,
    solver: str | None = None,
    tol: float = DEFAULT_TOL,
    timelimit: float | None = None,
    progress: bool = False,
    **solver_options: Any,
) -> float:
    r"""Compute the smooth max-relative entropy, as a proved upper bound in bits.

    \[
        D_{\max}^\varepsilon(\rho \| \sigma) = \min \{ D_{\max}(\tilde\rho \| \sigma) :
        F(\rho, \tilde\rho) \geq 1 - \varepsilon^2 \}
    \]

    The states \(\tilde\rho\) are normalized and \(F\) is the squared fidelity, as in
    `smooth_max_mutual_information`.

    Args:
        rho: A density matrix or a ket.
        sigma: A density matrix or a ket of the same dimension.
        epsilon: The radius of the ball, as a sine distance in [0, 1].
        solver: A PICOS backend to solve with, in place of the built-in iteration.
        tol: The error, in bits, beyond which there is a warning.
        timelimit: The seconds after which the best bounds so far come back, with a warning.
        progress: Whether to show the bracket closing, on stderr or in a notebook.
        **solver_options: PICOS options.

    Returns:
        The value, which is `inf` if `rho` has a weight above `epsilon**2` outside the support of `sigma`.

    Raises:
        ValueError: If `rho` or `sigma` is no state or too large, or another argument is out of range.

    Warns:
        ConvergenceWarning: If the value is not proved to within `tol`.

    Examples:
        ```python exec="1" source="above" result="text"
        import numpy as np
        from toqito.states import bell
        from toqito_smi import smooth_max_relative_entropy

        print(f"{smooth_max_relative_entropy(bell(0), np.eye(4) / 4, 0.1):.5f}")
        ```

    """
    epsilon = probability(epsilon, "epsilon")
    settings = read_settings((), solver_options, solver=solver, tol=tol, timelimit=timelimit, progress=progress)
    first, second = read_state_pair(rho, sigma, epsilon**2)
    if epsilon == 1:
        return 0.0
    inside, leak = restrict_to_support(first, second)
    if leak > epsilon**2:
        return math.inf

    # Only rho's part on the support overlaps a feasible state, and the weight lost outside uses up part of the ball.
    radius = math.sqrt((epsilon**2 - leak) / (1 - leak)) if leak else epsilon
    factor = State.of_factor(inside / np.linalg.norm(inside)).factor
    with watching("D_max", settings.tol, settings.progress) as watcher:
        bracket = max_relative_entropy_bracket(factor, second.weights, radius, settings, watcher)
    warn_if_open("smooth max-relative entropy", bracket, settings.tol, settings.advice())
    return bracket.upper
