"""Mehrotra's step for any system of equations whose unknowns come in complementary pairs of positive matrices."""

from collections.abc import Sequence
from typing import Any, Protocol, Self, TypeVar

INFEASIBLE_CENTRING, MOST_CENTRING = 0.3, 0.8
"""A step keeps the gap at this share of the infeasibility, up to a limit, so that the gap does not run ahead."""

RECENTRING = 2.0
"""Where steps jam, mu is raised by this factor, which leads back to the middle of the path."""

MOST_INFEASIBILITY, MAX_HALVINGS = 2.0, 8
"""A step is halved, up to so many times, until the infeasibility has fallen or is within this many gaps."""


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


def next_system(system: S) -> S:
    """Take one step. The corrector also cancels the curvature of the equations that the predictor has revealed.

    A step after which the infeasibility outgrows the gap was too long for that curvature, and is shortened.
    """
    predictor = system.solve(system.defects, 0.0, None, 0.0)
    reach = 1 / max(system.fastest_shrinkage(predictor), 1.0)
    residuals = system.residuals(_moved(system.point, predictor, reach))
    residuals = [now + (then - (1 - reach) * now) / reach for now, then in zip(system.defects, residuals, strict=True)]
    centring = max((1 - reach) ** 2, min(INFEASIBLE_CENTRING * system.infeasibility / system.gap, MOST_CENTRING))
    step = system.solve(residuals, centring * system.mu, predictor, reach)
    del predictor, residuals  # Arrays of this size set the peak of memory.
    share = 0.9 + 0.09 * reach
    length = share / max(system.fastest_shrinkage(step), share)
    for halvings in range(MAX_HALVINGS):
        if halvings == 2:  # The corrections mislead. Newton's own step lowers the residuals once it is short enough.
            step = system.solve(system.defects, RECENTRING * system.mu, None, 0.0)
            length = 0.8 / max(system.fastest_shrinkage(step), 0.8)
        found = system.at(_moved(system.point, step, length))
        if found.infeasibility <= max(MOST_INFEASIBILITY * found.gap, (1 - length / 4) * system.infeasibility):
            break
        length /= 2
    return found
