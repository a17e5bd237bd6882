"""The hypothesis-testing mutual information with the worst sigma_B.

By the minimax theorem its type II error is the least norm of Tr_A[(rho_A ⊗ I) Λ] over tests Λ. Any test therefore
gives a lower bound in bits, and any sigma_B an upper bound.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from toqito_smi.backend.expressions import check_program_size
from toqito_smi.backend.minimax_program import best_tests
from toqito_smi.control import Callback
from toqito_smi.convergence import Bracket
from toqito_smi.linalg import dagger, gram, inner, positive_factor, rounding, squared_norm, strict_arithmetic
from toqito_smi.search.hypothesis.minimax import Minimax, MinimaxEquations
from toqito_smi.search.hypothesis.neyman_pearson import Tradeoff
from toqito_smi.search.newton.predictor_corrector import next_system
from toqito_smi.search.settings import SDP_FALLBACK_SIZE, Settings
from toqito_smi.states.spectrum import State
from toqito_smi.states.truncation import KeptState, TooLarge

MAX_SIZE, MAX_WORK = 1024, 2**18
"""The limits on d_A d_B, and on d_A d_B³: a step costs the square of the latter, some seconds at the limit."""

MAX_ITERATIONS = 60
"""Ordinary states need 10 to 15 steps."""

REPORT_RATIO = 1000
"""Judging costs several steps, so it waits until the gap has fallen this much, or is within reach."""


def _bits(kept: KeptState, test: np.ndarray) -> float:
    return -math.log2(np.linalg.eigvalsh(kept.weighted_marginal(test))[-1] * (1 + rounding(kept.size)))


def _feasible_test(kept: KeptState, epsilon: float, rarer: np.ndarray) -> np.ndarray:
    """Return a test that rejects rho with a chance of at most epsilon, from a factor of its rarer outcome."""
    eye, rarer = np.eye(kept.size), rarer / math.sqrt(max(squared_norm(rarer), 1))
    seen = dagger(rarer) @ kept.factor
    chance, outcome = inner(seen, seen), gram(rarer)
    if epsilon <= 0.5:
        return eye - outcome / max(1, chance / epsilon)
    return outcome if chance >= 1 - epsilon else outcome + (1 - epsilon - chance) / (1 - chance) * (eye - outcome)


def _iterates(kept: KeptState, epsilon: float, settings: Settings) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield factors of a test's rarer outcome and of sigma_B along the path."""
    program = Minimax(kept, epsilon)
    system, reported = MinimaxEquations(program, program.start()), 1.0
    for _ in range(MAX_ITERATIONS):
        try:
            with strict_arithmetic():
                system = next_system(system.prepare())
            point, estimate = system.point, system.gap / abs(system.point.t) / math.log(2)
        except (np.linalg.LinAlgError, ArithmeticError):
            point, estimate = system.point, 0.0
        if estimate <= max(reported / REPORT_RATIO, settings.tol) or settings.deadline.passed:
            reported, rarer = estimate, point.reject if epsilon <= 0.5 else point.accept
            yield program.vectors @ positive_factor(rarer), positive_factor(point.sigma)
        if estimate < settings.tol / 1e4:
            return


def check_levels(dim: tuple[int, ...], settings: Settings) -> None:
    """Refuse too many levels of A and B."""
    size = dim[0] * dim[1]
    if settings.backend.requested:
        check_program_size(size, "`variant` = 'optimized' with a `solver`", "Leave out `solver` and its options.")
    if size > MAX_SIZE or size * dim[1] ** 2 > MAX_WORK:
        raise TooLarge(
            f"`variant` = 'optimized' has a limit of {MAX_SIZE} on d_A d_B and of {MAX_WORK} on d_A d_B³, and the "
            f"levels of `rho` that matter are at least {dim}. The default variant has no such limit."
        )


def optimized_bracket(kept: KeptState, epsilon: float, settings: Settings, callback: Callback | None) -> Bracket:
    """Bound min over sigma_B of D_H(rho ‖ rho_A ⊗ sigma_B), for an epsilon below 1."""
    lower = max(0.0, _bits(kept, gram(State.of_factor(kept.factor).vectors))) - math.log2(1 - epsilon)

    def out_of_time(found: Bracket) -> bool:
        if found.lower - lower > settings.tol / 1000:  # From here on it is certain that the program is needed.
            check_levels(kept.dim, settings)
        return settings.deadline.passed

    upper = lower if epsilon == 0 else Tradeoff.against_product(kept).bracket(epsilon, out_of_time).upper
    if upper - lower <= settings.tol / 1000 or out_of_time(Bracket(upper, upper)):
        return Bracket(min(lower, upper), upper)

    by_picos = best_tests(kept, epsilon, 2**-upper, settings.backend)
    if settings.backend.requested:
        proposals = by_picos
    else:
        proposals = chain(_iterates(kept, epsilon, settings), by_picos if kept.size <= SDP_FALLBACK_SIZE else ())
    for rarer, root in proposals:
        lower = max(lower, _bits(kept, _feasible_test(kept, epsilon, rarer)))
        if root.any() and not settings.deadline.passed:
            worst = State.of_factor(root / np.linalg.norm(root))
            upper = min(upper, Tradeoff.against_product(kept, worst).bracket(epsilon, out_of_time).upper)
        if callback is not None:
            callback(Bracket(min(lower, upper), upper))
        if upper - lower <= settings.tol or settings.deadline.passed:
            break
    return Bracket(min(lower, upper), upper)
