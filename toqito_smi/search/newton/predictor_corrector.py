"""Mehrotra's step for any equations whose unknowns come in pairs z and s of positive matrices, with z s = mu I.

Both linearizations of a pair say ds = target + response(dz).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import scipy.linalg

from toqito_smi.linalg import dagger, hermitian_part, inverse_cholesky, single, svd

SINGLE_PRECISION_SIZE = 48
"""From this size on, step lengths come from single-precision eigenvalues. They need only two or three digits."""

INFEASIBLE_CENTRING, MOST_CENTRING = 0.3, 0.8
"""A step keeps the gap at this share of the infeasibility, up to a limit, so that the gap does not run ahead."""

RECENTRING = 2.0
"""Where steps jam, mu is raised by this factor, which leads back to the middle of the path."""

LEAST_SHARE, MOST_SHARE = 0.9, 0.995
"""A step goes this share of the way to the boundary: the more, the further the predictor could go."""

AMBITION = 0.2
"""A further corrector plans for a step that is longer by this much (Gondzio)."""

MOST_INFEASIBILITY, MAX_HALVINGS = 2.0, 8
"""A step is halved, up to so many times, until the infeasibility has fallen or is within this many gaps."""


def _fastest_shrinkage(*changes: np.ndarray) -> float:
    """Return minus the least eigenvalue of some relative changes of one size."""
    if len(changes[0]) == 1:
        return -min(change.real.item() for change in changes)
    if len(changes[0]) < SINGLE_PRECISION_SIZE:
        return float(-np.linalg.eigvalsh(np.array(changes)).min())
    options = {"eigvals_only": True, "driver": "ev", "check_finite": False}
    return float(-min(scipy.linalg.eigh(single(change), **options)[0] for change in changes))


class DiagonalPair:
    """The HKM linearization in a basis where z is diagonal, which costs one matrix product."""

    def __init__(self, z: np.ndarray, s: np.ndarray) -> None:
        """Take the diagonal of z. Raise `LinAlgError` if rounding has pushed a matrix out of its cone."""
        if not z.min() > 0:
            raise np.linalg.LinAlgError("z is not positive definite")
        self._z, self._s, self._whiten_s = z, s, inverse_cholesky(s)
        self._mean = np.sqrt(np.outer(z, z))
        self.complementarity = float(z @ s.diagonal().real)

    def scaled_norm(self, change: np.ndarray) -> float:
        """Return the size of a change of s, in the units of z s."""
        return float(np.linalg.norm(change * self._mean))

    def response(self, dz: np.ndarray) -> np.ndarray:
        """Return the change of s that keeps z s fixed to first order."""
        return hermitian_part((dz @ self._s) / -self._z[:, None])

    def target(self, mu: float, dz: np.ndarray | None, ds: np.ndarray | None) -> np.ndarray:
        """Return the change of s that reaches mu at a fixed z, less the second-order term dz ds."""
        change = np.diag(mu / self._z) - self._s
        return change if dz is None or ds is None else change - hermitian_part((dz @ ds) / self._z[:, None])

    def fastest_shrinkage(self, dz: np.ndarray, ds: np.ndarray) -> float:
        """Return the inverse of the step at which z or s would first become singular."""
        return _fastest_shrinkage(dz / self._mean, self._whiten_s @ ds @ dagger(self._whiten_s))


def nesterov_todd(z: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return R, the inverse of R†, and the diagonal V with z = R V R† and R† s R = V, for two matrices or stacks.

    Raise `LinAlgError` if rounding has pushed one out of its cone.
    """
    root_z, root_s = np.linalg.cholesky(z), np.linalg.cholesky(s)
    u, v, vh = svd(dagger(root_s) @ root_z)
    roots = np.sqrt(v)[..., None, :]
    return root_z @ dagger(vh) / roots, root_s @ u / roots, v


class ScaledPair:
    """The Nesterov-Todd linearization: z = R V R† and R† s R = V is diagonal. The response is a congruence."""

    def __init__(self, z: np.ndarray, s: np.ndarray) -> None:
        """Find R, or raise `LinAlgError` if rounding has pushed a matrix out of its cone."""
        self.r, unscale, self._v = nesterov_todd(z, s)
        self.r_inverse = dagger(unscale)
        self.complementarity = float(self._v @ self._v)

    def _scaled(self, dz: np.ndarray, ds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.r_inverse @ dz @ dagger(self.r_inverse), dagger(self.r) @ ds @ self.r

    def _unscaled(self, ds: np.ndarray) -> np.ndarray:
        return hermitian_part(dagger(self.r_inverse) @ ds @ self.r_inverse)

    def response(self, dz: np.ndarray) -> np.ndarray:
        """Return the change of s that keeps z s fixed to first order."""
        return -self._unscaled(self.r_inverse @ dz @ dagger(self.r_inverse))

    def target(self, mu: float, dz: np.ndarray | None, ds: np.ndarray | None) -> np.ndarray:
        """Return the change of s that reaches mu at a fixed z, less the second-order term dz ds."""
        change = np.diag(mu / self._v - self._v)
        if dz is not None and ds is not None:
            change = change - 2 * hermitian_part(np.matmul(*self._scaled(dz, ds))) / np.add.outer(self._v, self._v)
        return self._unscaled(change)

    def fastest_shrinkage(self, dz: np.ndarray, ds: np.ndarray) -> float:
        """Return the inverse of the step at which z or s would first become singular."""
        mean = np.sqrt(np.outer(self._v, self._v))
        return _fastest_shrinkage(*(change / mean for change in self._scaled(dz, ds)))


class System(Protocol):
    """The linearized equations at one iterate, which is a named tuple of arrays and numbers.

    `gap` is the complementarity, `mu` its mean, and `infeasibility` the size of `defects` in the same units.
    """

    point: Any
    gap: float
    mu: float
    defects: Any
    infeasibility: float

    def at(self, point: Any) -> Self:
        """Return the equations at another iterate."""

    def residuals(self, point: Any) -> Sequence[Any]:
        """Return by how much a point near the iterate misses each equation. For the iterate, that is `defects`."""

    def solve(self, residuals: Sequence[Any], mu: float, predictor: Any, weight: float) -> Any:
        """Return the step that removes `residuals`, aims at `mu` and cancels `weight` of the predictor's products."""

    def fastest_shrinkage(self, step: Any) -> float:
        """Return the inverse of the step length at which the point would leave the interior."""


S = TypeVar("S", bound=System)


def _moved(point: Any, step: Any, length: float) -> Any:
    return point._make(here + length * change for here, change in zip(point, step, strict=True))


def mehrotra_step(
    predictor: Any,
    corrected: Callable[[Any, float, float], Any],
    shrinkage: Callable[[Any], float],
    *,
    least_centring: float,
    correctors: int = 1,
) -> tuple[Any, float]:
    """Return the corrected step and its length.

    The predictor aims at mu = 0, and can go the share `reach` of its way. `corrected(step, weight, centring)` aims at
    that share of the present mu instead, and cancels `weight` of a step's second-order terms. `shrinkage(step)` is the
    inverse of the length at which a step would leave the cones.
    """
    reach = 1 / max(shrinkage(predictor), 1.0)
    centring = max((1 - reach) ** max(correctors, 2), least_centring)  # Mehrotra's rule.
    step, fastest, weight = predictor, math.inf, reach
    for _ in range(correctors):
        trial = corrected(step, weight, centring)
        if not (rate := shrinkage(trial)) < fastest:
            break
        step, fastest, weight = trial, rate, min(1 / max(rate, 1.0) + AMBITION, 1.0)
        if fastest < 1:
            break
    share = LEAST_SHARE + (MOST_SHARE - LEAST_SHARE) * reach
    return step, share / max(fastest, share)


def next_system(system: S, least_centring: float = 0.0, correctors: int = 1) -> S:
    """Take one step. The corrector also cancels the curvature of the equations that the predictor has revealed.

    A step after which the infeasibility outgrows the gap was too long for that curvature, and is shortened.
    """

    def corrected(predictor: Any, reach: float, centring: float) -> Any:
        pairs = zip(system.defects, system.residuals(_moved(system.point, predictor, reach)), strict=True)
        residuals = [now + (then - (1 - reach) * now) / reach for now, then in pairs]
        return system.solve(residuals, centring * system.mu, predictor, reach)

    least = min(max(INFEASIBLE_CENTRING * system.infeasibility / system.gap, least_centring), MOST_CENTRING)
    step, length = mehrotra_step(
        system.solve(system.defects, 0.0, None, 0.0),
        corrected,
        system.fastest_shrinkage,
        least_centring=least,
        correctors=correctors,
    )
    for halvings in range(MAX_HALVINGS):
        if halvings == 2:  # The corrections mislead. Newton's own step lowers the residuals once it is short enough.
            step = system.solve(system.defects, RECENTRING * system.mu, None, 0.0)
            length = 0.8 / max(system.fastest_shrinkage(step), 0.8)
        found = system.at(_moved(system.point, step, length))
        if found.infeasibility <= max(MOST_INFEASIBILITY * found.gap, (1 - length / 4) * system.infeasibility):
            break
        length /= 2
    return found


def systems_from(system: Any, correctors: int = 1) -> Iterator[Any]:
    """Yield the iterates after a first one, for equations that have one way to `prepare` their solves."""
    while True:
        system = next_system(system.prepare(), correctors=correctors)
        yield system
