"""Choosing delta, eta and zeta. Every choice gives a valid bound, so a poor search can only shorten the key."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from toqito_smi.control import Deadline, in_time
from toqito_smi.proof.key.paper import Choice, Parameters, decoding_penalty, secrecy_penalty

SEARCH_TOL = 1e-4
"""The search ends when no choice promises this many more bits."""

MAX_ROUNDS = 12
"""Each round proves both terms at one choice. Ordinary states need 2 to 4."""

FIRST_SHARES = np.unique(np.r_[np.geomspace(1e-12, 1 / 16, 12), np.linspace(1 / 16, 1, 16)])
"""The shares of its range at which a parameter is tried first. For many copies the best eta and zeta are tiny."""

ZOOMS, ZOOM_POINTS = 6, 9
"""Each zoom narrows a parameter's interval fourfold."""

HURRIED_SHARE = 0.25
"""The best share is near 1 for one copy, and tiny for very many. This one serves when the time is up."""


class Term(Protocol):
    """One of the two information terms, as a function of its own error."""

    def estimate(self, errors: np.ndarray) -> np.ndarray:
        """Guess the term cheaply, for many errors at once."""

    def prove(self, error: float) -> float:
        """Bound the term from its safe side, and learn from that for later guesses."""


def _maximize(
    objective: Callable[[np.ndarray], np.ndarray], ranges: np.ndarray, given: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Maximize over (0, range] for a column of ranges at once. Return the columns of places and of maxima."""
    if given is not None:
        places = np.minimum(given, ranges)
        return places, objective(places)
    places = ranges * FIRST_SHARES
    for _ in range(ZOOMS + 1):
        values = objective(places)
        best = values.argmax(axis=1)[:, None]
        around = np.take_along_axis(places, (best + [-1, 0, 1]).clip(0, places.shape[1] - 1), axis=1)
        below, above = (np.linspace(around[:, k], around[:, k + 1], ZOOM_POINTS // 2 + 1, axis=1) for k in (0, 1))
        places = np.hstack([below[:, :-1], above])
    return around[:, 1:2], np.take_along_axis(values, best, axis=1)


def _most_promising(bob: Term, eve: Term, budget: float, given: Parameters) -> tuple[Parameters, float]:
    """Maximize the estimated bound. At a fixed delta, it splits into a part in eta and a part in zeta."""
    least = given.zeta or 0.0
    most = budget - (given.eta or budget * FIRST_SHARES.min())

    def best_parts(deltas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shares = budget - deltas
        eta, gain = _maximize(lambda x: bob.estimate(shares - x) - decoding_penalty(shares, x), shares, given.eta)
        zeta, leak = _maximize(lambda x: -eve.estimate(deltas - x) - secrecy_penalty(x), deltas, given.zeta)
        return eta, zeta, gain + leak

    def bounds_above_least(excesses: np.ndarray) -> np.ndarray:
        _, _, bounds = best_parts(least + excesses.T)
        return bounds.T

    delta = given.delta
    if delta is None:
        width = np.array([[max(most - least, 0.0)]])
        excess, _ = _maximize(bounds_above_least, width, None)
        delta = least + excess.item()
    eta, zeta, bound = (column.item() for column in best_parts(np.array([[delta]])))
    return Parameters(delta, eta, zeta), bound


def _without_search(given: Parameters, budget: float) -> Parameters:
    """Give delta the middle of its range, and eta and zeta a fixed share of theirs."""
    delta = given.delta or ((given.zeta or 0.0) + budget - (given.eta or 0.0)) / 2
    return Parameters(delta, given.eta or HURRIED_SHARE * (budget - delta), given.zeta or HURRIED_SHARE * delta)


def best_choice(
    bob: Term,
    eve: Term,
    budget: float,
    given: Parameters,
    deadline: Deadline,
    *,
    rounds: int = MAX_ROUNDS,
    tol: float = SEARCH_TOL,
) -> Choice:
    """Prove the bound wherever the estimates promise more than the best proved so far."""
    choices: list[Choice] = []
    if deadline.passed:
        given = _without_search(given, budget)
    for _ in in_time(range(rounds), deadline):
        parameters, promised = _most_promising(bob, eve, budget, given)
        if any(promised <= known.bound + tol or parameters == known.parameters for known in choices):
            break
        miss, radius = parameters.errors(budget)
        choices.append(Choice.of(parameters, budget, bob.prove(miss), eve.prove(radius)))
    return max(choices, key=lambda choice: choice.bound)
