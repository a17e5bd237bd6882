"""Choosing the parameters of a bound on many copies. Every choice is valid, so a poor one only widens the bracket."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr

from toqito_smi.linalg import full_spectrum, normalized, ranks
from toqito_smi.proof.allowances import LN2, UNDERFLOW
from toqito_smi.proof.claims import Unproved, proved_by
from toqito_smi.proof.copies.complement import Bipartition, ComplementFloor, ComplementTest, TiltedCeiling
from toqito_smi.proof.copies.convolution import Blurred, Convolution, Normal, Tilted, spacing_for, tilted
from toqito_smi.proof.copies.evidence import ARGUMENTS, Tails
from toqito_smi.proof.copies.formulas import (
    COMMUTING,
    FILLED,
    FLOOR_STEP,
    FORMULAS,
    HOLDER,
    HOLDER_ON_COMPLEMENT,
    LOGISTIC,
    LOGISTIC_FLOOR,
    NEAR,
    RENYI,
    TRIMMED,
    LogisticFloor,
    logistic_from_above,
)
from toqito_smi.proof.copies.spectrum import Argument, Spectrum, TailBounds
from toqito_smi.proof.copies.tails import WAYS, Tail, Terms
from toqito_smi.proof.copies.uses import FLOOR_AND_CEILING, UseRatios, UseTails
from toqito_smi.search.jobs import Found, Job
from toqito_smi.search.scalars import best_positive

PREFACTOR = 2.5
"""A tail is smaller than its Chernoff bound by about exp(-this), which moves the best tilt."""

MOST_ODDS = 1e8
"""An order comes this close to 0 and to 1. The best one for N copies is about 1 / sqrt(N) from 1."""

POINTS, FINEST, DEVIATIONS = 101, 1e-6, 10
"""Each zoom on x has this many points, down to this width in nats. A normal tail starts this many deviations wide."""

MOST_COMMUTING_LOSS, LEAST_GENERAL_GAIN = 100, 0.01
"""The nats over all copies by which a commuting reference is worse than the true one. The logistic kernel costs
between these two, so outside them the winner is known."""

FEW_TERMS = 2**12
"""More terms than this are binned to find the tilt, which needs only a few digits."""

COIN, FEW_SPLITS, FINE, COARSE = 0.99, 40, 0.02, 3.0
"""Splitting each term is best for terms with this chance on two values, and for this few copies. The blurred sum loses
nothing below a spacing of `FINE` nats, and is beaten by the normal one above `COARSE`."""

ORDER_POWERS, MANY = (1.0, 0.4, 2.5), 10**4
"""A reference is tilted at these multiples of the odds of the best Chernoff order. For `MANY` copies they tie."""

FLAT_SHARE = 1e-3
"""A tilted reference is kept away from zero by a flat part, which costs this many nats over all copies."""

MOST_ORDER = 8.0
"""A higher power of the state would lose the light levels of its tilted marginal to rounding."""

OF_A_BALL, OF_THE_UPPER_TAIL = (NEAR, FILLED, HOLDER, HOLDER_ON_COMPLEMENT), (LOGISTIC_FLOOR, NEAR, FILLED, TRIMMED)
"""The arguments whose tail has the chance epsilon², and those that bound 1 - f."""

SAME_RATE = 1e-4
"""A channel's two ends are worth proving if their rates agree to so many nats a use."""


def _ways(terms: Tilted, copies: int) -> Iterator[type]:
    """Yield the ways to bound a tail that could be the best."""
    spacing = spacing_for(terms, copies)
    labels = ranks(np.round(terms.values, 2))
    if copies <= FEW_SPLITS or np.sort(np.bincount(labels, terms.chances))[-2:].sum() > COIN:
        yield Convolution
    if copies > FEW_SPLITS and spacing <= COARSE:
        yield Blurred
    if spacing > FINE:
        yield Normal


def tilts_towards(
    terms: Terms, copies: int, chance: float, side: int, most: float = math.inf
) -> Iterator[tuple[int, float]]:
    """Yield some ways, with the tilt that centres the sum where it is below (1) or above (-1) by this chance."""
    values, chances = terms.values, terms.chances
    if len(values) > FEW_TERMS:
        chances, edges = np.histogram(values, FEW_TERMS, weights=chances)
        values = (edges[1:] + edges[:-1]) / 2

    def surplus(theta: float) -> float:
        found = tilted(values, chances, side * theta)
        return copies * (-side * theta * found.mean - found.log_norm) - max(-math.log(chance) - PREFACTOR, 1e-3)

    most = min(1.0 if side == 1 else most, terms.most_tilt)
    theta = side * (most if surplus(most) <= 0 else brentq(surplus, 0, most, xtol=1e-300, rtol=1e-6, maxiter=2000))
    for way in map(WAYS.index, _ways(tilted(values, chances, theta), copies)):
        yield way, theta


def _span(tail: Tail, epsilon: float) -> tuple[float, float]:
    """Return the points between which the best x lies. It can lie beyond the sum, by the logarithm of an error."""
    if isinstance(tail.sum, Normal):
        return tail.sum.centre - DEVIATIONS * tail.sum.deviation, tail.sum.centre + DEVIATIONS * tail.sum.deviation
    beyond = 2 - 2 * math.log(epsilon * (1 - epsilon))
    return tail.sum.points[0] - beyond, tail.sum.points[-1] + beyond


class Tuned(NamedTuple):
    """The nats of an argument on one tail, less the mean, with its point x and the number of its own."""

    nats: float
    x: float = 0.0
    own: float = 1.0


def _best_point(name: str, tail: Tail, epsilon: float) -> Tuned:
    """Zoom in on the least value of a formula, which has one valley."""
    low, high = _span(tail, epsilon)
    best = Tuned(math.inf)
    while high - low > max(FINEST, POINTS * math.ulp(low)):
        x = np.linspace(low, high, POINTS)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(FORMULAS[name](tail, x, epsilon, 1.0), nan=math.inf, posinf=math.inf)
        index = int(values.argmin())
        if values[index] == math.inf:
            break
        best = min(best, Tuned(float(values[index]), float(x[index])))
        low, high = x[max(index - 1, 0)], x[min(index + 1, POINTS - 1)]
    return best


def _best_floor(tail: Tail, epsilon: float, mean: float) -> Tuned:
    """Centre the floor's grid where h is epsilon, and choose s."""

    def excess(y: float) -> float:
        return math.log(logistic_from_above(tail, y, 1, epsilon).item() / epsilon)

    low, high = _span(tail, epsilon)
    if not excess(-high) < 0 < excess(-low):
        return Tuned(math.inf)
    centre = brentq(excess, -high, -low, xtol=0.5, disp=False)
    # On one grid for every number of copies, the grid's loss cannot make the floor fall when a copy is added.
    centre += (mean - centre) % FLOOR_STEP
    floor = LogisticFloor(tail, centre, epsilon)
    s = best_order(floor.log_cost)
    return Tuned(floor.log_cost(s), centre, s)


def best_order(loss: Callable[[float], float]) -> float:
    """Return the order in (0, 1) with the least loss. Few copies want one near 0, and many one near 1."""
    odds = best_positive(lambda odds: min(loss(odds / (1 + odds)), 1e300), MOST_ODDS, 1 / MOST_ODDS)
    return odds / (1 + odds)


def best_argument(spectrum: Spectrum, name: str, epsilon: float, copies: int) -> Argument | None:
    """Return the best parameters of one argument, or None if it proves nothing."""
    if name == RENYI:
        ceiling = partial(spectrum.renyi_ceiling, epsilon, copies)
        return Argument(RENYI, (min(best_positive(ceiling, 1e3), math.inf, key=ceiling),))
    return _best_by_tails(spectrum, name, epsilon, copies)


def _best_by_tails(spectrum: TailBounds, name: str, epsilon: float, copies: int) -> Argument | None:
    terms = spectrum.terms(name)
    chance = max(epsilon**2, UNDERFLOW) if name in OF_A_BALL else epsilon
    side = -1 if name in OF_THE_UPPER_TAIL else 1
    best = math.inf
    argument = None
    # h falls off no faster than exp(y), so no steeper tilt suits it.
    for way, theta in tilts_towards(terms, copies, chance, side, 1.0 if name == LOGISTIC_FLOOR else math.inf):
        tail = spectrum.tail(name, copies, way, theta)
        tuned = (
            _best_floor(tail, epsilon, copies * terms.mean)
            if name == LOGISTIC_FLOOR
            else _best_point(name, tail, epsilon)
        )
        if tuned.nats < best:
            best = tuned.nats
            argument = Argument(name, (float(way), theta, tuned.x, tuned.own))
    return argument


def ceiling_arguments(spectrum: Spectrum, epsilon: float, copies: int, *, by_tails: bool = True) -> list[Argument]:
    """Return the arguments for a ceiling on D_H that could win."""
    names = [RENYI] if len(spectrum.pairs.values) <= FEW_TERMS or not by_tails else []
    try:
        loss = copies * (spectrum.commuting[0].mean - spectrum.pairs.mean)
        if by_tails and loss < MOST_COMMUTING_LOSS:
            names.append(COMMUTING)
        if by_tails and loss > LEAST_GENERAL_GAIN:
            names.append(LOGISTIC)
    except Unproved:  # The reference is singular.
        names = [LOGISTIC]
    if spectrum.pairs.top:
        names = [name for name in names if name != RENYI]
    return [found for name in names if (found := best_argument(spectrum, name, epsilon, copies))]


class Bound(NamedTuple):
    """An argument, and the bits that it proves."""

    bits: float
    argument: Argument


def _bounds(spectrum: TailBounds, epsilon: float, copies: int, arguments: Iterable[Argument | None]) -> list[Bound]:
    return [Bound(spectrum.bits(epsilon, copies, argument, 2), argument) for argument in arguments if argument]


def against_marginal_of_b(job: Job, spectrum: Spectrum) -> Found:
    """Return the best argument for each end, from the log-ratios against tau ⊗ rho_B."""
    subject, claim, settings, _ = job
    epsilon, copies, is_test = claim.epsilon, claim.copies, claim.problem.is_test
    (floor_name, *_), (ceiling_name, *_) = ARGUMENTS[claim.measure]
    floors: Sequence[Argument | None] = []
    ceilings: Sequence[Argument | None] = []
    if is_test or (settings.both_ends and not settings.deadline.passed):
        floors = [best_argument(spectrum, floor_name, epsilon, copies)]
    if not is_test and not settings.deadline.passed:
        ceilings = [best_argument(spectrum, ceiling_name, epsilon, copies)]
    elif settings.both_ends and not settings.deadline.passed:
        ceilings = ceiling_arguments(spectrum, epsilon, copies)
    lower, floor = max(_bounds(spectrum, epsilon, copies, floors), default=(-math.inf, Argument(floor_name, ())))
    upper, ceiling = min(_bounds(spectrum, epsilon, copies, ceilings), default=(math.inf, Argument(ceiling_name, ())))
    evidence = Tails(np.array(floor.parameters), ceiling.name, np.array(ceiling.parameters), floor.name)
    if spectrum.pairs.top:  # Weight outside the reference may make the value infinite, which only the evidence tells.
        lower, upper = proved_by(evidence, subject, claim)
    return Found(evidence, lower, upper)


def against_noise(job: Job) -> Found | None:
    """Return both ends for many uses of a channel, unless they would drift apart."""
    subject, claim, _, _ = job
    ratios = UseRatios(subject.factor)
    names = FLOOR_AND_CEILING[claim.measure]
    if sum(ratios.terms(name).mean for name in names) > SAME_RATE:  # The floor's terms are negated.
        return None
    arguments = (_best_by_tails(ratios, name, claim.epsilon, claim.copies) for name in names)
    evidence = UseTails(*(np.array(argument.parameters if argument else ()) for argument in arguments))
    return Found(evidence, *proved_by(evidence, subject, claim))


def may_exceed(spectrum: Spectrum, epsilon: float, copies: int, bits: float) -> bool:
    """Tell whether D_H of some copies may be above these bits. The weak converse comes first, since it is free."""
    weak = (copies * spectrum.pairs.mean + float(entr(epsilon) + entr(1 - epsilon))) / (1 - epsilon) / LN2
    if weak <= bits and not spectrum.pairs.top:
        return False
    ceilings = _bounds(spectrum, epsilon, copies, ceiling_arguments(spectrum, epsilon, copies))
    return all(ceiling.bits > bits for ceiling in ceilings)


def _tilted_root(state: Bipartition, order: float, copies: int) -> np.ndarray:
    """Return a factor of the sigma ∝ M^(1 / a) that is nearest to the state in the Petz divergence of order a."""
    weights, vectors = full_spectrum(normalized(state.moment(order)))
    weights = (weights / weights[0]) ** (1 / order)
    return vectors * np.sqrt(weights / weights.sum() + FLAT_SHARE / copies / len(weights))


def _floors_on_complement(job: Job, state: Bipartition, orders: list[float]) -> Iterator[Found]:
    claim = job.claim
    for order in orders:
        if job.settings.deadline.passed:
            return
        root = _tilted_root(state, order, claim.copies)
        spectrum = state.against(root)
        if claim.problem.best_sigma:
            arguments = [best_argument(spectrum, HOLDER_ON_COMPLEMENT, claim.epsilon, claim.copies)]
        else:
            names = (LOGISTIC, RENYI) if order == orders[0] else (LOGISTIC,)
            arguments = [best_argument(spectrum, name, max(claim.error, UNDERFLOW), claim.copies) for name in names]
        for argument in filter(None, arguments):
            evidence = ComplementFloor(root, argument.name, np.array(argument.parameters))
            yield Found(evidence, -state.bits(spectrum, argument, claim), math.inf)


def _tilted_ceilings(job: Job, orders: list[float]) -> Iterator[Found]:
    """By duality, the best order for A and B is the inverse of that for the complement."""
    claim = job.claim
    state = Bipartition(job.subject, claim.problem, complement=False)
    for order in dict.fromkeys(min(1 / order, MOST_ORDER) for order in orders):
        if job.settings.deadline.passed:
            return
        root = _tilted_root(state, order, claim.copies)
        spectrum = state.against(root)
        if argument := best_argument(spectrum, NEAR, claim.epsilon, claim.copies):
            evidence = TiltedCeiling(root, np.array(argument.parameters))
            yield Found(evidence, -math.inf, state.bits(spectrum, argument, claim))


def against_tilted_references(job: Job) -> Iterator[Found]:
    """Yield the Chernoff bound on the complement, and both ends against references near those that attain it."""
    subject, claim, settings, _ = job
    complement = Bipartition(subject, claim.problem, complement=True)
    best = best_order(partial(complement.least_error, claim=claim))
    test = ComplementTest(best)
    yield Found(test, *proved_by(test, subject, claim))
    powers = ORDER_POWERS if claim.copies <= MANY else ORDER_POWERS[:1]
    orders = [power * best / (1 - best + power * best) for power in powers]
    if settings.both_ends:
        yield from _floors_on_complement(job, complement, orders)
    if claim.measure in TiltedCeiling.PROVES:
        yield from _tilted_ceilings(job, orders)
