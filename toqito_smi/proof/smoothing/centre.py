"""The state at the centre of the ball, and how far another factor is from it."""

import numpy as np

from toqito_smi.linalg import inner, rounding
from toqito_smi.proof.allowances import LEAST_WEIGHT, MOST_SPREAD, UNDERFLOW
from toqito_smi.states.amplitudes import form_of


class Centre:
    """A whole reduced state, with a diagonal tau such that the fixed side lies between (1 ± spread) tau.

    The fixed side is rho_A, or the given weights for the measures that compare with something else. `outside` is the
    state's weight where those are 0.
    """

    def __init__(self, amplitudes: np.ndarray, fixed: np.ndarray | None = None) -> None:
        """Take Schmidt coefficients, or a unit factor with the axes (A, B, column)."""
        self.amplitudes = amplitudes
        self.form = form_of(amplitudes)
        self.weights_a, self.weights_b = self.form.marginals
        self.tau = self.weights_a if fixed is None else fixed
        self.outside = float(self.weights_a[self.tau == 0].sum())
        self.spread = rounding(0) + abs(float(self.weights_a.sum()) - 1)
        if fixed is None:  # Levels too light to be squared are left out: no proof may use them, see `covers`.
            self.spread += self.form.coherence_a(self.tau >= LEAST_WEIGHT)

    @property
    def is_diagonal(self) -> bool:
        """Whether the state is normalized and the fixed side diagonal, as nearly as the allowances assume."""
        return self.spread < MOST_SPREAD

    def covers(self, factor: np.ndarray) -> bool:
        """Return whether a factor is finite and not zero, and lives on leading levels that the proof can divide by."""
        return bool(
            self.is_diagonal
            and factor.ndim == 3
            and factor.shape[0] <= len(self.weights_a)
            and factor.shape[1] <= len(self.weights_b)
            and np.isfinite(factor).all()
            and factor.any()
            and self.tau[: len(factor)].min() >= LEAST_WEIGHT
        )

    def dropped(self, dim: tuple[int, ...]) -> float:
        """Return the state's weight outside the leading levels. It is 0 only if no amplitude is left out."""
        return self.form.weight_beyond(dim) + UNDERFLOW * (self.form.levels[:2] != tuple(dim[:2]))

    def block(self, dim: tuple[int, ...]) -> np.ndarray:
        """Return the factor on the leading levels, as a matrix."""
        return self.form.block(dim).reshape(dim[0] * dim[1], -1)

    def squared_sine(self, smoothed: np.ndarray) -> float:
        """Bound 1 - F from above, by the angle between the two factors (Uhlmann's theorem).

        With X = L + D, the squared sine is (‖D‖² - <L, D>²) / ‖X‖², which keeps its digits when D is small.
        """
        block = self.block(smoothed.shape)
        dropped = self.dropped(smoothed.shape)
        factor = smoothed.reshape(len(block), -1)
        if factor.shape[1] < block.shape[1]:
            return np.inf
        shift = factor[:, : block.shape[1]] - block
        rest = factor[:, block.shape[1] :]
        length = inner(shift, shift) + inner(rest, rest) + dropped + UNDERFLOW * (shift.any() or rest.any())
        along = inner(block, shift) - dropped
        return (length * (1 + rounding(len(block)) + 2 * self.spread) - along**2) / inner(factor, factor)
