"""Computes the hypothesis-testing relative entropy of two states."""

from typing import Any

from toqito_smi.inputs.scalars import probability
from toqito_smi.inputs.state_pairs import read_state_pair
from toqito_smi.search.hypothesis.neyman_pearson import Tradeoff


def hypothesis_testing_relative_entropy(rho: Any, sigma: Any, epsilon: float) -> float:
    r"""Compute the hypothesis-testing relative entropy in bits, rounded down.

    \[
        D_H^\varepsilon(\rho \| \sigma) = -\log_2 \min \{ \operatorname{Tr} \Lambda \sigma :
        0 \leq \Lambda \leq I,\ \operatorname{Tr} \Lambda \rho \geq 1 - \varepsilon \}
    \]

    The value is that of an explicit Neyman-Pearson test, within 1e-9 bits of the best. No SDP is solved.

    Args:
        rho: A density matrix or a ket.
        sigma: A density matrix or a ket of the same dimension.
        epsilon: The allowed probability of rejecting `rho`, in [0, 1].

    Returns:
        The value, which is `inf` if `rho` has at most the weight `epsilon` on the support of `sigma`.

    Raises:
        ValueError: If `rho` or `sigma` is no state, the dimensions differ, or `epsilon` is out of range.

    Examples:
        ```python exec="1" source="above" result="text"
        import numpy as np
        from toqito.states import bell
        from toqito_smi import hypothesis_testing_relative_entropy

        print(f"{hypothesis_testing_relative_entropy(bell(0), np.eye(4) / 4, 0.5):.6f}")
        ```

    """
    epsilon = probability(epsilon, "epsilon")
    return Tradeoff.of_states(*read_state_pair(rho, sigma, epsilon, testing=True)).relative_entropy(epsilon)
