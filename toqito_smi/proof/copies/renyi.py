"""Rényi divergences, in nats, of a block-diagonal state from a diagonal reference.

The order is given by its distance from 1. Near 1, the trace is computed as 1 plus small terms, never by subtraction.
"""

import math

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON, dagger, rounding, row_weights
from toqito_smi.states.ensemble import Ensemble

NEAR_ONE = 0.01
"""Up to this distance from order 1, no power of a weight strays far enough from the weight to cancel."""

NOISE_WEIGHT = 1e-14
"""Weights below this may be rounding noise. They are kept, but a bound may pay for them and set them aside."""


class Divergences:
    """The divergences of one state, and the rounding `error` to allow for them.

    `chances` and `log_ratios` are the Nussbaum-Szkoła distribution: it pairs every eigenvector of the state with
    every level of the reference. `mean` is the relative entropy.
    """

    def __init__(self, blocks: np.ndarray, log_reference: np.ndarray) -> None:
        """Take a stack of factors with orthogonal columns, and the reference's logarithm for each of their rows."""
        self._blocks, self._joint = blocks, row_weights(blocks)
        self._log_reference = np.broadcast_to(log_reference, self._joint.shape)
        overlaps = abs(blocks) ** 2
        kept = overlaps > 0
        self.chances, self._weights = overlaps[kept], np.broadcast_to(overlaps.sum(axis=1)[:, None], kept.shape)[kept]
        self.log_ratios = np.log(self._weights) - np.broadcast_to(self._log_reference[..., None], kept.shape)[kept]
        self.mean = float(self.chances @ self.log_ratios)
        self.variance = float(self.chances @ (self.log_ratios - self.mean) ** 2)
        # A weight w moves an entropy by w log w, so weights below the rounding error add nothing to that error.
        least = min(self._log_reference[self._joint > MACHINE_EPSILON].min(), 0)
        self.error = rounding(self._joint.size) * (1 - least)
        self._known: dict[float, float] = {}

    def petz(self, distance: float) -> float:
        """Bound the Petz divergence of order 1 - distance from below, for a distance in (0, 1]."""
        exponents = -distance * self.log_ratios
        if distance <= NEAR_ONE:
            return -math.log1p(self.chances @ np.expm1(exponents)) / distance - self.error
        return -(math.log(self.chances @ np.exp(exponents)) + self.error) / distance

    def sandwiched(self, distance: float) -> float:
        """Bound the sandwiched divergence of order 1 + distance from above. An infinite distance gives D_max."""
        if distance not in self._known:
            self._known[distance] = self.sandwiched_from(self._log_reference, distance)
        return self._known[distance]

    def sandwiched_from(self, log_reference: np.ndarray, distance: float) -> float:
        """Do the same for another reference in the same basis."""
        exponents = -log_reference / (1 + 1 / distance)
        scaled = self._blocks * np.exp(exponents / 2)[..., None]
        values = np.linalg.eigvalsh(dagger(scaled) @ scaled).ravel()
        values = values[values > 0]
        if distance <= NEAR_ONE:
            excess = (self._joint * np.expm1(exponents)).sum() + values @ np.expm1(distance * np.log(values))
            return math.log1p(excess) / distance + self.error
        if distance == math.inf:
            return math.log(values.max()) + self.error
        return float(np.logaddexp.reduce((1 + distance) * np.log(values)) + (1 + distance) * self.error) / distance


class Information(Divergences):
    """The divergences of a classical-quantum state from the product of its marginals."""

    def __init__(self, ensemble: Ensemble) -> None:
        """Keep the ensemble, which one copy needs whole."""
        super().__init__(ensemble.blocks, np.add.outer(np.log(ensemble.chances), np.log(ensemble.marginal)))
        self.ensemble = ensemble

    def heavy_test(self) -> tuple[float, float]:
        """Return the miss of the projector on the state's solid weights, and minus the logarithm of its other error."""
        solid = self._weights > NOISE_WEIGHT
        false_hit = self.chances[solid] @ np.exp(-self.log_ratios[solid])
        return self.chances[~solid].sum() * (1 + self.error), -math.log(false_hit) - self.error

    def heavy_levels(self) -> tuple[float, float]:
        """Return the infidelity of cutting the marginal's noise levels, and D_max of what is left from its product."""
        solid = self.ensemble.marginal > NOISE_WEIGHT
        scaled = self._blocks[:, solid] * np.exp(-self._log_reference[:, solid, None] / 2)
        top = np.linalg.eigvalsh(dagger(scaled) @ scaled).max()
        return self.ensemble.marginal[~solid].sum() * (1 + self.error), math.log(top) + self.error
