"""Bounds the distillable key from both sides."""

from typing import Any

from toqito_smi.inputs.dimensions import Dim
from toqito_smi.inputs.ensembles import read_key_source
from toqito_smi.proof.key.theorem import error_budget, read_copies
from toqito_smi.results.key_bounds import KeyBounds, check_key_size
from toqito_smi.search.key.two_sided import KeySearch


def distillable_key_bounds(
    rho: Any, epsilon: float, dim: Dim = None, *, copies: int = 1, measurement: Any = None
) -> KeyBounds:
    r"""Bound the secret key that copies of a state hold, from below by a protocol and from above for all protocols.

    The lower end is the best of hashing, the raw outcomes and `one_shot_distillable_key_bound`, searched over who
    measures, the basis and added noise. The upper end holds for any two-way protocol: for a separable \(\sigma\),

    \[
        \log_2 K \leq D_H^\varepsilon(\rho^{\otimes N} \| \sigma^{\otimes N}).
    \]

    The time does not grow with `copies`. The copies must be independent and their state known. This is no security
    proof for QKD.

    Args:
        rho: The state of one copy, as a density matrix or a ket.
        epsilon: The protocol's total error, one minus the squared fidelity with an ideal key, in (0, 1).
        dim: The dimensions of A and B, or of A, B and E if `rho` includes Eve. Otherwise she holds the purification.
        copies: The number of independent copies.
        measurement: Fixes Alice as the one who measures, and her measurement, in any form that
            `one_shot_distillable_key_bound` takes. Noise may still be added, and the upper end does not change.

    Returns:
        Both ends in whole bits, the protocol and the separable state.

    Raises:
        ValueError: If `rho` is no state or too large, `measurement` is no measurement, or another argument is out of
            range.

    Warns:
        InputWarning: If `rho` or `measurement` had to be repaired, or the key hinges on the rounding in `rho`.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito.states import isotropic
        from toqito_smi import distillable_key_bounds

        print(distillable_key_bounds(isotropic(2, 0.9), 1e-10, copies=10**6))
        ```

    """
    error_budget(epsilon)
    copies = read_copies(copies)
    source = read_key_source(rho, dim, measurement, copies=copies, check_shape=check_key_size)
    return KeySearch(source, epsilon, copies).bounds(copies)
