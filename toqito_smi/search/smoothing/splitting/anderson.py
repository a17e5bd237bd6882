"""Anderson's acceleration of a fixed-point iteration."""

import numpy as np
from scipy.linalg import lapack

MEMORY = 10
"""Five remembered steps need a tenth more iterations, and twenty save none."""

RIDGE = 1 + 1e-10
"""The factor on the diagonal of the normal equations, which keeps nearly parallel steps solvable."""


class Anderson:
    """Extrapolates from the last few steps to the combination of them whose residual is least."""

    def __init__(self, point: np.ndarray) -> None:
        """Make room for steps of this flat point."""
        self._moves, self._changes = np.zeros((2, MEMORY, point.view(float).size))
        self._products = np.eye(MEMORY)
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._count = 0

    def next_point(self, point: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return a better guess at the fixed point than `point + residual`."""
        image, residual = (point + residual).view(float), residual.view(float)
        last, self._last = self._last, (image, residual)
        if last is None:
            return image.view(point.dtype)
        slot, self._count = self._count % MEMORY, self._count + 1
        self._moves[slot], self._changes[slot] = image - last[0], residual - last[1]
        self._products[slot] = self._products[:, slot] = self._changes @ self._changes[slot]
        self._products[slot, slot] *= RIDGE
        _, weights, singular = lapack.dposv(self._products, self._changes @ residual)
        return (image if singular else image - weights @ self._moves).view(point.dtype)
