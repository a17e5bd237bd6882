"""Rényi divergences, in nats, of a block-diagonal state from a diagonal reference.

The order is given by its distance from 1. Near 1, the trace is computed as 1 plus small terms, never by subtraction.
"""

import math

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON, dagger, row_weights
from toqito_smi.proof.allowances import entropy_error
from toqito_smi.states.ensemble import Ensemble

NEAR_ONE = 0.01
"""Up to this distance from order 1, no power of a weight strays far enough from the weight to cancel."""

NOISE_WEIGHT = 1e-14
"""Weights below this may be rounding noise. They are kept, but a bound may pay for them and set them aside."""


def nussbaum_szkola(blocks: np.ndarray, log_reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair each eigenvector of a state with each level of a diagonal reference.

    The state is a stack of factors L with orthogonal columns. Return the chance |L_ji|² of each pair, its log-ratio
    ln(r_i / s_j), and the eigenvalue r_i.
    """
    overlaps = abs(blocks) ** 2
    kept = overlaps > 0
    weights = np.broadcast_to(overlaps.sum(axis=1)[:, None], kept.shape)[kept]
    return overlaps[kept], np.log(weights) - np.broadcast_to(log_reference[..., None], kept.shape)[kept], weights


class LogRatios:
    """A distribution of log-ratios, with the rounding `error` to allow. Its `mean` is the relative entropy."""

    def __init__(self, chances: np.ndarray, log_ratios: np.ndarray, error: float) -> None:
        """Take the first two moments."""
        self.chances, self.log_ratios, self.error = chances, log_ratios, error
        self.mean = float(chances @ log_ratios)
        self.variance = float(chances @ (log_ratios - self.mean) ** 2)

    def petz(self, distance: float) -> float:
        """Bound the Petz divergence of order 1 - d, which is -ln(E exp(-d Z)) / d, from below, for d in (0, 1]."""
        exponents = -distance * self.log_ratios
        if distance <= NEAR_ONE:
            return -math.log1p(self.chances @ np.expm1(exponents)) / distance - self.error
        return -(math.log(self.chances @ np.exp(exponents)) + self.error) / distance


class Divergences(LogRatios):
    """The divergences of one state from a diagonal reference. Its log-ratios are those of `nussbaum_szkola`."""

    def __init__(self, blocks: np.ndarray, log_reference: np.ndarray) -> None:
        """Take a stack of factors with orthogonal columns, and the reference's logarithm for each of their rows."""
        self._blocks = blocks
        self._joint = row_weights(blocks)
        self._log_reference = np.broadcast_to(log_reference, self._joint.shape)
        chances, log_ratios, self._weights = nussbaum_szkola(blocks, self._log_reference)
        # A weight w moves an entropy by w log w, so weights below the rounding error add nothing to that error.
        least = self._log_reference[self._joint > MACHINE_EPSILON].min()
        size = self._joint.size if blocks.shape[1] > 1 else len(blocks).bit_length()  # A table needs only sums.
        super().__init__(chances, log_ratios, entropy_error(size, least))
        self._known: dict[float, float] = {}

    def sandwiched(self, distance: float) -> float:
        """Bound the sandwiched divergence of order 1 + distance from above. An infinite distance gives D_max."""
        if distance not in self._known:
            self._known[distance] = self.sandwiched_from(self._log_reference, distance)
        return self._known[distance]

    def sandwiched_from(self, log_reference: np.ndarray, distance: float) -> float:
        """Do the same for another diagonal reference s: ln Tr[(s^p rho s^p)^(1 + d)] / d, 2p = -d / (1 + d)."""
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
