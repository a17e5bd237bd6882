"""An iterate, and the point that the iteration starts from."""

from dataclasses import dataclass

import numpy as np

from toqito_smi.linalg import dagger, gram, inner
from toqito_smi.search.smoothing.interior.blocks import Blocks


@dataclass(frozen=True)
class Point:
    """The unknowns. `matrices` holds W, K, Q and S as flat rows, and `shifts` holds Δ for each group of blocks."""

    matrices: np.ndarray
    shifts: list[np.ndarray]
    nu: float
    room: float
    lam: float

    def complementarity(self, blocks: Blocks) -> float:
        """Return Tr WS + Tr ZQ + nu room, which is (2n + 1) mu on the path."""
        w, k, q, s = self.matrices
        return inner(w, s) + inner(k, q) + self.nu * (inner(blocks.identity, q) + self.room)

    def state(self, blocks: Blocks) -> np.ndarray:
        """Return T, flat."""
        moved = [gram(factor + shift) for factor, shift in zip(blocks.factors, self.shifts, strict=True)]
        return blocks.join(moved) + self.matrices[2]

    def relative_gap(self, blocks: Blocks) -> float:
        """Estimate the relative distance of lam from its optimum."""
        return self.complementarity(blocks) / (self.lam * inner(self.matrices[0], blocks.product(self.state(blocks))))


def starting_point(blocks: Blocks, epsilon: float) -> Point:
    """Return a point with W S = Z Q = I, near rho, and with lam - 1 a quarter larger than it must be."""
    kept = blocks.kept
    flat_a = np.repeat(kept.marginal_a / kept.dim[1], kept.dim[1])
    state = blocks.join([gram(factor) for factor in blocks.factors])
    state = state + epsilon**2 / 2 * flat_a[blocks.rows] * blocks.identity
    product = blocks.product(state)
    scale = np.zeros(kept.size)
    diagonal = blocks.rows == blocks.columns
    scale[blocks.rows[diagonal]] = product[diagonal].real ** -0.5
    whiten = scale[blocks.rows] * scale[blocks.columns]
    lam = 1 + 1.25 * (max(np.linalg.eigvalsh(stack).max() for stack in blocks.split(state * whiten)) - 1)

    def inverse(flat: np.ndarray) -> np.ndarray:
        inverses = [np.linalg.inv(stack) for stack in blocks.split(flat)]
        return blocks.join([(stack + dagger(stack)) / 2 for stack in inverses])

    s = lam * product - state
    w = inverse(s * whiten) * whiten
    k = w - lam * blocks.cost(w)
    nu = 2 * max(kept.size / epsilon**2, *(-np.linalg.eigvalsh(stack).min() for stack in blocks.split(k)))
    q = inverse(nu * blocks.identity + k)
    return Point(np.array([w, k, q, s]), [np.zeros_like(factor) for factor in blocks.factors], nu, 1 / nu, lam)
