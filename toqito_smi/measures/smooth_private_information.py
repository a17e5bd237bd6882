"""Computes the smooth private information of a measured state."""

from typing import Any

from toqito_smi.convergence import DEFAULT_TOL
from toqito_smi.inputs.dimensions import Dim
from toqito_smi.inputs.ensembles import read_key_source
from toqito_smi.inputs.scalars import probability
from toqito_smi.search.hypothesis.neyman_pearson import Tradeoff
from toqito_smi.search.settings import read_settings
from toqito_smi.search.smoothing.certify import certify


def smooth_private_information(
    rho: Any,
    epsilon_bob: float,
    epsilon_eve: float,
    dim: Dim = None,
    *,
    measurement: Any = None,
    method: str = "auto",
    solver: str | None = None,
    tol: float = DEFAULT_TOL,
    max_iters: int | None = None,
    timelimit: float | None = None,
    progress: bool = False,
    **solver_options: Any,
) -> float:
    r"""Compute the smooth private information, as a proved lower bound in bits.

    **This is not a key length.** A key also pays two penalties, which `one_shot_distillable_key_bound` includes.

    With X the outcome of Alice's measurement and E the system that purifies `rho`, the value is

    \[
        I_H^{\varepsilon_B}(\rho_{XB}) - I_{\max}^{\varepsilon_E}(\rho_{XE}).
    \]

    Args:
        rho: A density matrix or a ket.
        epsilon_bob: Bob's error probability, in [0, 1].
        epsilon_eve: The radius of the ball around Eve's state, as a sine distance in [0, 1].
        dim: The dimensions of A and B, or of A, B and E if `rho` includes Eve.
        measurement: Alice's measurement, as in `one_shot_distillable_key_bound`.
        method: How to compute \(I_{\max}\), as in `smooth_max_mutual_information`.
        solver: A PICOS backend for \(I_{\max}\).
        tol: The error, in bits, beyond which there is a warning.
        max_iters: The most steps, solves or rounds that a method may take.
        timelimit: The seconds after which the best bounds so far come back, with a warning.
        progress: Whether to show the bracket closing, on stderr or in a notebook.
        **solver_options: PICOS options.

    Returns:
        The difference in bits, which may be negative.

    Raises:
        ValueError: If `rho` is no state, `measurement` is no measurement, or another argument is out of range.

    Warns:
        ConvergenceWarning: If the value is not proved to within `tol`.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito.states import isotropic
        from toqito_smi import smooth_private_information

        print(f"{smooth_private_information(isotropic(2, 0.9), 0.1, 0.1):.5f}")
        ```

    """
    epsilon_bob, epsilon_eve = probability(epsilon_bob, "epsilon_bob"), probability(epsilon_eve, "epsilon_eve")
    settings = read_settings(
        ("dim", "method", "max_iters", "measurement"), solver_options,
        method=method, solver=solver, tol=tol, max_iters=max_iters, timelimit=timelimit, progress=progress,
    )  # fmt: skip
    bob, eve = read_key_source(rho, dim, measurement, allowance=min(epsilon_bob, epsilon_eve**2)).ensembles()
    leak = certify(eve.joint_state(), epsilon_eve, settings).upper
    return Tradeoff.of_ensemble(bob).relative_entropy(epsilon_bob) - leak
