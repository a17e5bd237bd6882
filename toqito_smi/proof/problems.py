"""The one table that turns a measure into a problem. Subjects and evidence see the problem, and never its name."""

import math
from enum import Enum, auto
from typing import NamedTuple


class Task(Enum):
    """What is optimized."""

    SMOOTH = auto()
    """The least lam with T <= lam tau ⊗ sigma, for T in a ball."""
    TEST = auto()
    """The least chance that a test accepts tau ⊗ sigma, for a given chance of rejecting the state."""
    DIFFERENCE = auto()
    """A test for Bob, less a smoothing for Eve."""
    KEY = auto()
    """The length of a key."""


class About(Enum):
    """Which state the task is about."""

    STATE = auto()
    PURIFIER = auto()
    """A, with the system that purifies AB in the place of B."""
    PAIR = auto()
    """One system, with a trivial B."""
    CHANNEL = auto()
    SOURCE = auto()
    """All that Alice, Bob and Eve hold before a protocol, with Alice's measurement."""
    COUNTS = auto()


class Tau(Enum):
    """The fixed side, on A."""

    MARGINAL = auto()
    IDENTITY = auto()
    GIVEN = auto()


class Problem(NamedTuple):
    """Which state, against what, and with which sign.

    With `best_sigma`, sigma is the best state of B. Otherwise it is the marginal of T, or for a test that of the state.
    With `keeps_marginal`, T has the state's marginal on A.
    """

    task: Task
    about: About = About.STATE
    tau: Tau = Tau.MARGINAL
    best_sigma: bool = False
    keeps_marginal: bool = False
    sign: int = 1

    @property
    def is_test(self) -> bool:
        """Whether epsilon is the chance of an error, and not the radius of a ball."""
        return self.task is Task.TEST

    @property
    def least(self) -> float:
        """The least value, before the sign. Only against the identity can it be negative."""
        return -math.inf if self.tau is Tau.IDENTITY or self.task in (Task.DIFFERENCE, Task.KEY) else 0.0

    @property
    def safe_end(self) -> str:
        """The end that is safe to rely on: the upper one of a cost, and the lower one of what can be extracted."""
        return "upper" if self.task is Task.SMOOTH and self.sign == 1 else "lower"


I_MAX, OPTIMIZED, PARTIAL = "I_max", "optimized I_max", "partial I_max"
D_MAX, H_MIN, H_MAX = "D_max", "H_min", "H_max"
D_H, I_H, OPTIMIZED_I_H = "D_H", "I_H", "optimized I_H"
CHANNEL, CHANNEL_I_H, PRIVATE = "channel I_max", "channel I_H", "private information"
POSITION_KEY, KEY, COUNTED_KEY = "key of position-based coding", "distillable key", "key from counts"

PROBLEMS = {
    I_MAX: Problem(Task.SMOOTH),
    OPTIMIZED: Problem(Task.SMOOTH, best_sigma=True),
    PARTIAL: Problem(Task.SMOOTH, best_sigma=True, keeps_marginal=True),
    D_MAX: Problem(Task.SMOOTH, About.PAIR, Tau.GIVEN),
    H_MIN: Problem(Task.SMOOTH, tau=Tau.IDENTITY, best_sigma=True, sign=-1),
    H_MAX: Problem(Task.SMOOTH, About.PURIFIER, Tau.IDENTITY, best_sigma=True),  # H_max(A|B) = -H_min(A|C).
    I_H: Problem(Task.TEST),
    OPTIMIZED_I_H: Problem(Task.TEST, best_sigma=True),
    D_H: Problem(Task.TEST, About.PAIR, Tau.GIVEN),
    PRIVATE: Problem(Task.DIFFERENCE, About.SOURCE),
    CHANNEL: Problem(Task.SMOOTH, About.CHANNEL, best_sigma=True, keeps_marginal=True),
    CHANNEL_I_H: Problem(Task.TEST, About.CHANNEL, best_sigma=True),
    POSITION_KEY: Problem(Task.KEY, About.SOURCE),
    KEY: Problem(Task.KEY, About.SOURCE),
    COUNTED_KEY: Problem(Task.KEY, About.COUNTS),
}


SMOOTHED = frozenset({I_MAX, OPTIMIZED, PARTIAL, D_MAX, H_MIN, H_MAX})
"""The measures of states in a ball of the sine distance."""

OF_STATES = SMOOTHED | {D_H, I_H, OPTIMIZED_I_H}
OF_CHANNELS = frozenset({CHANNEL, CHANNEL_I_H})
