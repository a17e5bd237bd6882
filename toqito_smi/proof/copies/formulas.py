"""Bounds from the tails of Z. Each takes a `Tail` and points x, and returns nats less N times the mean of its terms."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from toqito_smi.proof.allowances import GRID_SUM_SHARE, SCALAR_SHARE
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.tails import Tail

RENYI, COMMUTING, LOGISTIC = "Rényi divergence", "commuting states", "logistic kernel"
LOGISTIC_FLOOR = "logistic kernel from above"
NEAR, FILLED = "clipped factor", "clipped and filled factor"
HOLDER, HOLDER_ON_COMPLEMENT = "Hölder", "Hölder on the complement"
TRIMMED, TOLD_APART = "trimmed channel", "told apart from a channel"

Formula = Callable[[Tail, np.ndarray, float, float], np.ndarray]

LOGISTIC_NODES = np.r_[-16:-6:1.0, -6:6:0.25, 6:25:1.0]
"""The ln v at which a broken line meets v / (1 + v). It loses under 0.01 nats, and 4e-11 of a far tail."""

SQUARE_NODES = np.r_[-np.geomspace(12, 1e-4, 45), 0]
"""The ln v at which one meets (1 - v)². They crowd towards 0, where the error would else outgrow the square."""

FLOOR_STEP, FLOOR_REACH = 1 / 32, 24
"""The floor takes h at points so far apart, which loses as many nats, and so far on each side of where h is epsilon."""

LEAST_LOG_NODE, NODES_BEYOND, MOST_LOG_NODE = -10, 20, 700
"""Its broken line starts at the first ln u. It ends so far beyond ln(1 / epsilon), or where exp would overflow."""


def logistic_mass(tail: Tail, x: np.ndarray) -> np.ndarray:
    """Bound h(x) = E v / (1 + v) from below, for v = exp(x - Z). It is concave, so above a sum of min(1, v / node)."""
    nodes = np.exp(LOGISTIC_NODES)
    slopes = np.append(1 / (1 + nodes) / (1 + np.append(0, nodes[:-1])), 0)
    return tail.mass(x[..., None] - LOGISTIC_NODES) @ (nodes * -np.diff(slopes)) * (1 - GRID_SUM_SHARE / 10)


def logistic_from_above(tail: Tail, first: float, count: int, epsilon: float) -> np.ndarray:
    """Bound h(y) = E 1 / (1 + u) from above at `count` points of the floor's grid, for u = exp(Z - y).

    It is convex in u, so below a constant plus a sum of (1 - u / node)_+. Each of those is 1 - f of -Z at one point.
    """
    log_nodes = np.arange(LEAST_LOG_NODE, min(NODES_BEYOND - math.log(epsilon), MOST_LOG_NODE), FLOOR_STEP)
    kernel = np.r_[1, expit(-log_nodes), 0]
    weights = expit(log_nodes) * (kernel[:-2] - kernel[2:])
    rests = tail.rest(-(first + LEAST_LOG_NODE) - FLOOR_STEP * np.arange(count + len(weights) - 1))
    return (np.correlate(rests, weights) + expit(-log_nodes[-1])) * (1 + GRID_SUM_SHARE / 10)


def squared_rest(tail: Tail, x: np.ndarray) -> np.ndarray:
    """Bound g(x) = E (1 - v)_+² from above. It is convex, so below a sum of (1 - v / node)_+."""
    nodes = np.exp(SQUARE_NODES)
    weights = nodes * (np.append(nodes[1:], 1) - np.append(0, nodes[:-1]))
    return tail.rest(x[..., None] - SQUARE_NODES) @ weights * (1 + GRID_SUM_SHARE / 10)


def commuting_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """D_H <= x - ln(f(x) - eps) for distributions, since any test has miss + exp(x) beta >= f(x)."""
    return x - np.log((tail.mass(x) - epsilon).clip(0))


def logistic_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """D_H <= x - ln(h(x) - eps) for any two states, since any test has miss + exp(x) beta >= h(x)."""
    return x - np.log((logistic_mass(tail, x) - epsilon).clip(0))


class LogisticFloor:
    """-D_H <= ln(b((1 - s) eps) / s) for every s in (0, 1), where b(e) is the most of exp(-y) (h(y) - e) over y."""

    def __init__(self, tail: Tail, centre: float, epsilon: float) -> None:
        """Bound h from above on a grid of y around a centre, by a tail of -Z."""
        self._epsilon = epsilon
        self._points = centre + np.arange(-FLOOR_REACH, FLOOR_REACH, FLOOR_STEP)
        self._masses = logistic_from_above(tail, self._points[0], len(self._points), epsilon)

    def log_cost(self, s: float) -> float:
        """Return the bound for one s. As h rises and exp(-y) h falls, the grid's values cover every other y."""
        require(0 < s < 1)
        error = (1 - s) * self._epsilon * (1 - SCALAR_SHARE)
        points, masses = self._points, self._masses
        if not masses[0] <= error:  # Only then is h(y) - e negative below the grid.
            return math.inf
        with np.errstate(divide="ignore"):
            between = np.log((masses[1:] - error).clip(0)) - points[:-1]
        beyond = math.log(masses[-1]) - points[-1]
        return max(float(between.max()), beyond) - math.log(s)


def near_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """D_max^eps <= x + ln(1 - eps²) - 2 ln f(x), if g(x) <= eps².

    The factor L ∘ min(1, v) lies below exp(x) sigma, has the overlap f with L, and the squared distance g from it.
    """
    bound = x + math.log((1 - epsilon) * (1 + epsilon)) - 2 * np.log1p(-tail.rest(x).clip(max=1))
    return np.where(squared_rest(tail, x) <= epsilon**2, bound, math.inf)


def filled_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """exp(I_max^eps) - 1 <= exp(x) eps² / (eps² - g(x)): rho_A ⊗ the marginal of what was cut fills the ball."""
    return x - np.log1p(-(squared_rest(tail, x) / epsilon**2).clip(max=1))


def holder_floor(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """-I_max^eps <= x - 2 ln(p sqrt(1 - eps²) - eps sqrt(p (1 - p))), by Hölder's inequality.

    Here p is the f(x) of -Z, or that of the complement's own Z against any sigma_R.
    """
    p = tail.mass(x)
    # The difference of two roots, as the difference of their squares over their sum.
    overlap = np.sqrt(p) * (p - epsilon**2).clip(0) / (np.sqrt(p * (1 - epsilon**2)) + epsilon * np.sqrt(1 - p))
    return x - 2 * np.log(overlap)


def trimmed_ceiling(tail: Tail, x: np.ndarray, epsilon: float, _: float) -> np.ndarray:
    """exp(I_max^eps) - 1 <= exp(x) for a channel, if 1 - f(x) <= eps. Noise replaces what is cut off above x."""
    return np.where(tail.rest(x) <= epsilon, x, math.inf)


FORMULAS: dict[str, Formula] = {
    COMMUTING: commuting_ceiling,
    LOGISTIC: logistic_ceiling,
    NEAR: near_ceiling,
    FILLED: filled_ceiling,
    HOLDER: holder_floor,
    HOLDER_ON_COMPLEMENT: holder_floor,
    TRIMMED: trimmed_ceiling,
    TOLD_APART: commuting_ceiling,  # On -Z it bounds a channel's -I_max, by the test min(1, exp(x + Z)).
}


def chernoff_error(log_overlap: float, order: float, miss: float, copies: int, angle: float) -> float:
    """Bound ln beta by (N ln Q + a ln(a / e)) / (1 - a) + ln(1 - a), for Q = Tr rho^a sigma^(1 - a).

    That is the best t in Audenaert's e + t beta <= t^(1 - a) Q^N. Q may be that of a state within `angle` of rho.
    """
    require(0 < order < 1)
    left = math.asin(math.sqrt(miss)) * (1 - SCALAR_SHARE) - math.sqrt(copies) * angle
    if not left > 0:
        return math.inf
    return (copies * log_overlap + order * (math.log(order) - 2 * math.log(math.sin(left)))) / (1 - order) + math.log1p(
        -order
    )
