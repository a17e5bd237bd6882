"""The state at the centre of the ball, and how far another factor is from it."""

import numpy as np

from toqito_smi.linalg import dagger, inner, rounding, row_weights, unit_diagonal
from toqito_smi.states.truncation import leading_block


class Centre:
    """A whole reduced state, with a diagonal tau such that the fixed side lies between (1 ± spread) tau.

    The fixed side is rho_A, or the given weights for the measures that compare with something else.
    """

    def __init__(self, amplitudes: np.ndarray, fixed: np.ndarray | None = None) -> None:
        """Take Schmidt coefficients, or a unit factor with the axes (A, B, column)."""
        self.amplitudes = amplitudes
        rows = amplitudes.reshape(len(amplitudes), -1)
        self.weights_a = row_weights(rows)
        self.tau = self.weights_a if fixed is None else fixed
        self.spread = rounding(0) + abs(float(self.weights_a.sum()) - 1)
        if amplitudes.ndim == 1:
            self.weights_b, self._joint = self.weights_a, None
            return
        self._joint = row_weights(amplitudes)
        self.weights_b = self._joint.sum(axis=0)
        if fixed is None:
            correlations = unit_diagonal(rows @ dagger(rows))[0] - np.eye(len(rows))
            self.spread += float(np.linalg.norm(correlations)) + rounding(4 * len(rows))

    def dropped(self, dim: tuple[int, ...]) -> float:
        """Return the state's weight outside the leading levels."""
        if self._joint is None:
            return float(self.weights_a[min(dim[:2]) :].sum())
        return float(self._joint[dim[0] :].sum() + self._joint[: dim[0], dim[1] :].sum())

    def block(self, dim: tuple[int, ...]) -> np.ndarray:
        """Return the factor on the leading levels, as a matrix."""
        return leading_block(self.amplitudes, dim).reshape(dim[0] * dim[1], -1)

    def squared_sine(self, smoothed: np.ndarray) -> float:
        """Bound 1 - F from above, by the angle between two factors. It keeps its digits when they are close."""
        block, dropped = self.block(smoothed.shape), self.dropped(smoothed.shape)
        factor = smoothed.reshape(len(block), -1)
        shift, rest = factor[:, : block.shape[1]] - block, factor[:, block.shape[1] :]
        length, along = inner(shift, shift) + inner(rest, rest) + dropped, inner(block, shift) - dropped
        return (length * (1 + rounding(len(block)) + 2 * self.spread) - along**2) / inner(factor, factor)
