"""What a separable state proves about every protocol: log2 K <= D_H^eps(rho^N ‖ sigma^N)."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import dagger, rounding, row_weights, squared_norm
from toqito_smi.proof.copies import tails
from toqito_smi.proof.copies.renyi import Divergences
from toqito_smi.search.key.orders import best_distance
from toqito_smi.states.local_bases import levels_of

RENYI, COMMUTING, GENERAL = "Rényi divergence", "commuting states", "Nussbaum-Szkoła pair"

TAILS = (tails.by_convolution, tails.by_berry_esseen)

SHARES = 1 - np.geomspace(1e-9, 0.9, 40)
"""The values of t that are tried for states that do not commute."""


class SeparableState(NamedTuple):
    r"""The mixture \(\sum_k w_k |a_k\rangle\langle a_k| \otimes |b_k\rangle\langle b_k|\), in read-only arrays.

    Attributes:
        weights: The \(w_k\), which sum to 1.
        kets_a: The unit vectors \(a_k\), as rows.
        kets_b: The unit vectors \(b_k\), as rows.

    """

    weights: np.ndarray
    kets_a: np.ndarray
    kets_b: np.ndarray


class Argument(NamedTuple):
    """A way to bound D_H. The Rényi one has the distance of its order from 1; the others a tail, theta, x and t."""

    name: str
    parameters: tuple[float, ...]


def shared_state(purification: np.ndarray, keeper: str) -> np.ndarray:
    """Return the factor of what Alice and Bob hold, once the keeper has all that Eve lacks as a right factor."""
    dim_a, dim_b, dim_e, rest = purification.shape
    if keeper == "Alice":
        return purification.transpose(0, 3, 1, 2).reshape(dim_a * rest, dim_b, dim_e)
    return purification.transpose(0, 1, 3, 2).reshape(dim_a, dim_b * rest, dim_e)


def mixture_factor(mixture: SeparableState) -> np.ndarray:
    """Return the weighted product kets as columns."""
    kets = mixture.kets_a[:, :, None] * mixture.kets_b[:, None, :]
    return kets.reshape(len(kets), -1).T * np.sqrt(mixture.weights)


class Ceiling:
    """One state against one separable state of full rank."""

    def __init__(self, shared: np.ndarray, mixture: SeparableState) -> None:
        """Write the first in the eigenbasis of the second. Raise `LinAlgError` if that is singular."""
        levels = levels_of(shared.reshape(-1, shared.shape[2])).above(0)
        factor = mixture_factor(mixture)
        vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
        if len(singular) < len(factor) or not singular[-1] > 0:
            raise np.linalg.LinAlgError("the separable state is singular")
        self._amplitudes = levels.amplitudes / np.linalg.norm(levels.amplitudes)
        self._overlaps, self._roots = dagger(vectors) @ levels.basis, singular / np.linalg.norm(singular)
        self.divergences = Divergences((self._overlaps * self._amplitudes)[None], 2 * np.log(self._roots)[None])
        self._error = self.divergences.error + rounding(0) * math.sqrt(len(factor))

    @cached_property
    def _commuting(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the log-ratios against a multiple of a diagonal in rho's eigenbasis that lies below sigma."""
        whitened = self._overlaps / self._roots[:, None]
        inverse = row_weights(whitened.T)
        loss = math.log(squared_norm(whitened / np.sqrt(inverse)))
        return 2 * np.log(self._amplitudes) + np.log(inverse) + loss, self._amplitudes**2, loss

    def _spectrum(self, name: str) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the log-ratios less their mean, their chances, and the mean."""
        ratios, chances = (
            self._commuting[:2] if name == COMMUTING else (self.divergences.log_ratios, self.divergences.chances)
        )
        chances = chances / chances.sum()
        mean = float(chances @ ratios)
        return ratios - mean, chances, mean

    def _renyi(self, epsilon: float, copies: int, distance: float) -> float:
        return copies * self.divergences.sandwiched(distance) - (1 + 1 / distance) * math.log1p(-epsilon)

    @staticmethod
    def _from_tail(x: np.ndarray, log_tail: np.ndarray, epsilon: float, share: float) -> np.ndarray:
        """Return the bound on D_H, less N times the mean, at each point. A share of 1 stands for commuting states."""
        with np.errstate(divide="ignore"):
            bounds = x - np.log((np.exp(log_tail.clip(max=0)) - epsilon / share * (1 + 1e-12)).clip(0))
        return bounds if share == 1 else bounds - 2 * math.log((1 - share) / (1 + math.sqrt(share)))

    def bits(self, epsilon: float, copies: int, argument: Argument, margins: int) -> float:
        """Return the bound that an argument gives, plus this many allowances for another machine's rounding."""
        name, parameters = argument
        if name == RENYI and len(parameters) == 1 and parameters[0] > 0:
            nats = self._renyi(epsilon, copies, parameters[0])
        elif name in (COMMUTING, GENERAL) and len(parameters) == 4:
            (tail, theta, at, share), (ratios, chances, mean) = parameters, self._spectrum(name)
            in_range = share == 1 if name == COMMUTING else 0 < share < 1
            if not (in_range and tail in (0, 1) and 0 <= theta <= tails.MOST_TILT and math.isfinite(at)):
                return math.inf
            x, log_tail = TAILS[int(tail)](ratios, chances, copies, theta, above=epsilon, at=at)
            nats = copies * mean + self._from_tail(x, log_tail, epsilon, share).item()
        else:
            return math.inf
        return (nats + (1 + margins) * copies * self._error) / math.log(2) + (1 + margins) * 1e-7

    def renyi_argument(self, epsilon: float, copies: int) -> Argument:
        """Return the best order."""
        distance = best_distance(lambda distance: self._renyi(epsilon, copies, distance), 1e3)
        return Argument(RENYI, (min(distance, math.inf, key=lambda d: self._renyi(epsilon, copies, d)),))

    def spectrum_arguments(self, epsilon: float, copies: int) -> list[Argument]:
        """Return the best point of each tail bound, for the routes that could win."""
        arguments, loss = [], copies * self._commuting[2]
        for name in [COMMUTING] * (loss < 100) + [GENERAL] * (loss > 1):
            ratios, chances, _ = self._spectrum(name)
            theta = tails.tilt_towards(ratios, chances, copies, epsilon)
            shares = [1.0] if name == COMMUTING else SHARES[SHARES > epsilon]
            for number, tail in enumerate(TAILS):
                x, log_tail = tail(ratios, chances, copies, theta, above=epsilon)
                if name == GENERAL:  # Thin out the points, the more the further they are from the first.
                    kept = np.unique(np.geomspace(1, len(x), 1000).astype(int)) - 1
                    x, log_tail = x[kept], log_tail[kept]
                bounds = np.array([self._from_tail(x, log_tail, epsilon, share) for share in shares])
                if np.isfinite(bounds).any():
                    row, column = np.unravel_index(np.argmin(bounds), bounds.shape)
                    arguments.append(Argument(name, (float(number), theta, float(x[column]), float(shares[row]))))
        return arguments
