"""Newton's method on  D(rho) - pull objective(rho) - mu ln det rho  over the states.

With no pull and a vanishing mu its minimum is the likeliest state. At the pull for which the misfit D reaches its
limit, it is the worst state of the region, and 1 / pull is the kappa of the proof. For pooled outcomes, a
barrier on their limits takes the place of D.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from toqito_smi.control import NEVER, Deadline
from toqito_smi.linalg import dagger, gram, inner
from toqito_smi.proof.key.detectors import LEAST_EIGENVALUE
from toqito_smi.proof.key.experiment import Experiment
from toqito_smi.proof.key.regions import Pools, Region
from toqito_smi.search.counts.objectives import Linear, Objective, value_of
from toqito_smi.search.newton.linear import coordinates, factorized

MAX_STEPS, MAX_STAGES = 30, 40
"""The most Newton steps at one pull, and the most pulls. Ordinary counts need 3 and 8."""

ROUGHLY, CLOSELY = 0.1, 1e-9
"""The squared Newton decrements, in units of mu, at which a point on the way and a last point count as centred."""

GROWTH = 10.0
"""The pull and mu change by at most this factor between two centrings."""

BARRIER_SHARE = 2e-3
"""The barrier costs the bound n mu kappa. mu is set so that this is this share of what the statistics cost."""

FIRST_MU = 3.0
"""On the way, the barrier may use about this much of the room for misfit, which is 20 or more for a small error."""

ON_THE_EDGE, NEAR_THE_EDGE = 0.03, 0.3
"""The bound is stationary in kappa, so a misfit within the first share of its limit loses under 1e-3 of that cost.
Within the second, mu is lowered."""

TO_THE_BOUNDARY, SHORTEST_STEP = 0.9, 1e-6
"""A step goes at most the first share of the way to a singular state. It is halved down to the second length."""

MOST_PULL, LAST_MU = 1e10, 1e-7
"""A larger pull changes no digit that matters, and a smaller mu moves the likeliest state by nothing measurable."""

FLOOR = 10 * LEAST_EIGENVALUE
"""No step lowers an eigenvalue below this, so that the proof accepts the state."""

LEAST_INSIDE = 300 * FLOOR
"""The worst states have eigenvalues down to a hundredth of those of the state that their search starts from."""

LEAST_LIMIT, LAST_POOLED_MU = 1e-7, 1e-6
"""A pool's limit is searched as if it were at least the first, which keeps the state above the floor. The barrier ends
at the second, which costs that many nats a copy for each level and each pool."""


class Worst(NamedTuple):
    """A state near the worst one, and the kappa that goes with it, or one for each pool."""

    state: np.ndarray
    kappa: Any


class Fit(NamedTuple):
    """The likeliest state, and one well inside the region to start other searches from.

    Very many shots of a nearly singular source would press the worst states through the floor. Those searches then
    divide the counts by `scale`, which widens the region to a size that still costs under 1e-7 bits of a perfect key.
    """

    likeliest: np.ndarray
    inside: np.ndarray
    scale: float


class Walls(NamedTuple):
    """The barrier -Σ ln Tr[(u - E) rho], in the form of a misfit with one count for each pool."""

    effects: np.ndarray
    counts: np.ndarray
    total: np.ndarray

    def room(self, rho: np.ndarray) -> np.ndarray:
        """Return how far a state is below each limit."""
        return np.einsum("kij,ji->k", self.effects, rho).real

    def misfit_of(self, rho: np.ndarray) -> float:
        """Return the barrier, which is infinite beyond a limit."""
        return -float(np.log(room).sum()) if (room := self.room(rho)).min() > 0 else math.inf


class Centring(NamedTuple):
    """Where Newton's method ended, and whether that is near the minimum."""

    state: np.ndarray
    arrived: bool


class Barrier(NamedTuple):
    """The function  D(rho) - pull objective(rho) - mu ln det rho."""

    data: Experiment | Walls
    objective: Objective
    pull: float
    mu: float

    def loss(self, rho: np.ndarray) -> float:
        """Return its value."""
        log_determinant = np.linalg.slogdet(rho).logabsdet
        return self.data.misfit_of(rho) - self.pull * value_of(self.objective, rho) - self.mu * log_determinant

    def _newton_step(self, rho: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the X of the step R X R†, for rho = R R†, and the squared Newton decrement.

        The curvature of D is the Fisher information, which is exact for complete bases.
        """
        space = coordinates(len(rho), True)

        def relative(matrices: np.ndarray) -> np.ndarray:
            return space.of(dagger(root) @ matrices @ root)

        seen = self.data.counts > 0
        counts = self.data.counts[seen]
        identity = space.of(np.eye(len(rho)))
        effects, total = relative(self.data.effects[seen]), relative(self.data.total)
        scores = effects / (effects @ identity)[:, None] - total / (total @ identity)  # The gradient of each ln p.
        local = self.objective.local(rho, root)
        descent = counts @ scores + self.pull * relative(local.observable) + self.mu * identity
        hessian = (scores.T * counts) @ scores + self.pull * local.curvature + self.mu * np.eye(space.count)

        # A multiplier keeps the trace at 1.
        trace = relative(np.eye(len(rho)))
        solution = factorized(np.block([[hessian, trace[:, None]], [trace, 0]]))(np.append(descent, 0))
        step, multiplier = solution[:-1], solution[-1]
        return space.matrix(step), float(step @ (descent - multiplier * trace))

    def _moved(self, rho: np.ndarray, root: np.ndarray, step: np.ndarray, decrement: float) -> np.ndarray | None:
        """Halve a step until it helps. Near the centre, rounding hides the gain, and it has only to stay feasible."""
        to_beat = self.loss(rho) if decrement > self.mu else math.inf
        merit = self.loss if decrement > self.mu else self.data.misfit_of
        length = TO_THE_BOUNDARY / max(-np.linalg.eigvalsh(step)[0], TO_THE_BOUNDARY)
        while length > SHORTEST_STEP:
            moved = gram(root @ np.linalg.cholesky(np.eye(len(rho)) + length * step))
            moved /= np.trace(moved).real
            if np.linalg.eigvalsh(moved)[0] > FLOOR and merit(moved) < to_beat:
                return moved
            length /= 2
        return None

    def centred(self, rho: np.ndarray, accuracy: float, deadline: Deadline) -> Centring:
        """Take damped Newton steps towards the minimum."""
        for _ in range(MAX_STEPS):
            if deadline.passed:
                break
            weights, vectors = np.linalg.eigh(rho)
            root = vectors * np.sqrt(weights)
            step, decrement = self._newton_step(rho, root)
            moved = self._moved(rho, root, step, decrement)
            if moved is None:
                return Centring(rho, decrement <= self.mu)
            rho = moved
            if decrement <= accuracy * self.mu:
                return Centring(rho, True)
        return Centring(rho, False)


def barrier_weights(experiment: Experiment) -> np.ndarray:
    """Return the falling values of mu on the way to the likeliest state."""
    shots = experiment.counts.sum()
    return shots / GROWTH ** np.arange(1, math.ceil(math.log(shots / LAST_MU, GROWTH)) + 1)


def likeliest_states(experiment: Experiment, deadline: Deadline = NEVER, done: Callable[[], object] = bool) -> Fit:
    """Follow the path to the likeliest state.

    Where the counts leave the state open, the barrier makes this the most mixed of the likeliest ones. `done` is called
    after each of the `barrier_weights`.
    """
    size = len(experiment.total)
    nothing = Linear(np.zeros((size, size)))
    rho = np.eye(size, dtype=complex) / size
    inside = rho
    scale = 1.0
    weights = barrier_weights(experiment)
    for mu in weights:
        least = np.linalg.eigvalsh(rho)[0]
        if least > 2 * GROWTH * FLOOR:  # A further stage would stall at the floor, far from its centre.
            accuracy = ROUGHLY if mu > weights[-1] and least > 2 * GROWTH**3 * FLOOR else CLOSELY
            rho = Barrier(experiment, nothing, 0.0, mu).centred(rho, accuracy, deadline).state
        if mu > 1 / GROWTH and np.linalg.eigvalsh(rho)[0] >= LEAST_INSIDE:
            inside = rho
            scale = max(mu, 1.0)
        done()
    return Fit(rho, inside, scale)


def walls_of(pools: Pools) -> Walls:
    """Return the barrier on the limits."""
    eye = np.eye(pools.effects.shape[1])
    return Walls(pools.limits.clip(LEAST_LIMIT)[:, None, None] * eye - pools.effects, np.ones(len(pools.limits)), eye)


def worst_pooled(pools: Pools, objective: Objective, inside: np.ndarray, deadline: Deadline) -> Worst:
    """Follow the barrier's path to the worst state, from one that obeys the limits."""
    walls = walls_of(pools)
    rho = inside
    mu = 1.0
    for mu in np.geomspace(1, LAST_POOLED_MU, 1 - round(math.log(LAST_POOLED_MU, GROWTH))):
        accuracy = ROUGHLY if mu > 2 * LAST_POOLED_MU else CLOSELY
        rho = Barrier(walls, objective, 1 / mu, 1.0).centred(rho, accuracy, deadline).state
    return Worst(rho, mu / walls.room(rho))


def worst_state(
    region: Region, objective: Objective, start: Worst, fit: Fit, deadline: Deadline, *, roughly: bool
) -> Worst:
    """Adjust the pull until the misfit is at its limit. Near the likeliest state it grows as the square of the pull.

    Too long a jump presses the state against the singular ones, where Newton's method crawls. The search then goes back
    to its last centred state inside the region, and on from there in shorter steps.
    """
    experiment = region.experiment
    least_misfit = experiment.misfit_of(fit.likeliest)
    room = max(region.limit - least_misfit, 1.0)
    last_mu = BARRIER_SHARE * room / len(start.state)
    mu = max(min(FIRST_MU, room / 4) / len(start.state), last_mu)
    rho = start.state
    barrier = Barrier(experiment, objective, 1 / start.kappa, mu)
    safe_rho = fit.inside
    safe = barrier._replace(pull=1.0)
    too_weak = 0.0
    too_strong = math.inf
    for _ in range(MAX_STAGES):
        rho, arrived = barrier.centred(rho, ROUGHLY, deadline)
        pull, mu = barrier.pull, barrier.mu
        if deadline.passed:
            break
        if not arrived:
            rho = safe_rho
            if mu < safe.mu:  # The floor is in the way of a lower barrier.
                barrier = safe
                break
            barrier = safe._replace(pull=min(math.sqrt(pull * safe.pull), GROWTH * safe.pull))
            continue

        used = max((experiment.misfit_of(rho) - least_misfit) / room, GROWTH**-2)
        if used < 1 + NEAR_THE_EDGE:
            safe_rho, safe = rho, barrier
        if abs(used - 1) < (ON_THE_EDGE if mu == last_mu else NEAR_THE_EDGE) or pull > MOST_PULL:
            if roughly or mu == last_mu:
                break
            mu = max(mu / GROWTH**0.7, last_mu)
            too_weak = 0.0
            too_strong = math.inf
        elif used < 1:
            too_weak = pull
        else:
            too_strong = pull
        if pull <= MOST_PULL:
            guess = pull / min(used, GROWTH**2) ** 0.55
            pull = guess if too_weak < guess < too_strong else math.sqrt(too_weak * too_strong)
        barrier = barrier._replace(pull=pull, mu=mu)
    else:
        rho, barrier = safe_rho, safe
    if not roughly:
        rho = barrier.centred(rho, CLOSELY, deadline).state
    return Worst(rho, 1 / (barrier.pull * inner(experiment.total, rho)))
