"""Projects an estimate onto the density matrices."""

from typing import Any

import numpy as np

from toqito_smi.inputs.arrays import declared_subsystems, read_array
from toqito_smi.linalg import gram, hermitian_part


def nearest_state(matrix: Any) -> np.ndarray:
    """Divide a matrix by its trace, and return the density matrix nearest to that in the Frobenius norm.

    All eigenvalues of the Hermitian part are lowered by one amount, and those that end below zero are set to zero.

    **Projecting an estimate can overstate a key.** It removes small weights, and those are what Eve holds. The result
    is a guess at the state, with no error bars. If you have the counts, use `state_from_counts` or `key_from_counts`.

    Args:
        matrix: A square matrix with a positive trace, such as a linear-inversion estimate in counts.

    Returns:
        A plain array. Pass `dim` with it, since the subsystems of a QuTiP or Qiskit object are not carried over.

    Raises:
        ValueError: If `matrix` is not square and finite, or its trace is not positive.

    Examples:
        ```python exec="1" source="above" result="text"
        import numpy as np
        from toqito_smi import nearest_state

        print(nearest_state(np.diag([70, 40, -10])).diagonal().round(3))
        ```

    """
    declared_subsystems(matrix, "matrix")
    array = read_array(matrix, "matrix")
    if not len(array) or array.shape != (len(array),) * 2:
        raise ValueError(f"`matrix` has shape {array.shape}. Pass a square matrix; divide a ket by its norm instead.")
    largest = abs(array).max() or 1.0
    array = hermitian_part(array / largest)
    if not (trace := np.trace(array).real) > len(array) * np.finfo(float).eps:
        raise ValueError(
            f"`matrix` has the trace {trace * largest:.3g}, which is not positive. Check its sign and scale."
        )
    weights, vectors = np.linalg.eigh(array / trace)
    heaviest = weights[::-1]
    shift = ((np.cumsum(heaviest) - 1) / np.arange(1, len(weights) + 1)).max()
    weights = (weights - shift).clip(0)
    return gram(vectors * np.sqrt(weights / weights.sum()))
