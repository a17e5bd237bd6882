"""Choosing the parameters of a bound on many copies. Every choice is valid, so a poor one only widens the bracket."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from toqito_smi.linalg import full_spectrum
from toqito_smi.proof.allowances import UNDERFLOW
from toqito_smi.proof.claims import Unproved, proved_by
from toqito_smi.proof.copies.complement import Complement, ComplementFloor, ComplementTest
from toqito_smi.proof.copies.convolution import Blurred, Convolution, Normal, Tilted, spacing_for, tilted
from toqito_smi.proof.copies.evidence import ARGUMENTS, Tails
from toqito_smi.proof.copies.formulas import CHERNOFF, COMMUTING, FILLED, FORMULAS, LOGISTIC, NEAR, PROJECTORS, RENYI
from toqito_smi.proof.copies.spectrum import Argument, Spectrum
from toqito_smi.proof.copies.tails import WAYS, Tail, Terms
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


def _ways(terms: Tilted, copies: int) -> Iterator[type]:
    """Yield the ways to bound a tail that could be the best."""
    spacing, labels = spacing_for(terms, copies), np.unique(np.round(terms.values, 2), return_inverse=True)[1]
    if copies <= FEW_SPLITS or np.sort(np.bincount(labels, terms.chances))[-2:].sum() > COIN:
        yield Convolution
    if copies > FEW_SPLITS and spacing <= COARSE:
        yield Blurred
    if spacing > FINE:
        yield Normal


def tilts_towards(terms: Terms, copies: int, chance: float, side: int) -> Iterator[tuple[int, float]]:
    """Yield some ways, with the tilt that centres the sum where it is below (1) or above (-1) by this chance."""
    values, chances = terms.values, terms.chances
    if len(values) > FEW_TERMS:
        chances, edges = np.histogram(values, FEW_TERMS, weights=chances)
        values = (edges[1:] + edges[:-1]) / 2

    def surplus(theta: float) -> float:
        found = tilted(values, chances, side * theta)
        return copies * (-side * theta * found.mean - found.log_norm) - max(-math.log(chance) - PREFACTOR, 1e-3)

    most = min(1.0, terms.most_tilt) if side == 1 else terms.most_tilt
    theta = side * (most if surplus(most) <= 0 else brentq(surplus, 0, most, xtol=1e-300, rtol=1e-6, maxiter=2000))
    for way in map(WAYS.index, _ways(tilted(values, chances, theta), copies)):
        yield way, theta


def _least(loss: Callable[[np.ndarray], np.ndarray], tail: Tail, margin: float) -> tuple[float, float]:
    """Zoom in on the least value of a function of x that has one valley. Return that value and its place."""
    if isinstance(tail.sum, Normal):
        low, high = tail.sum.centre + DEVIATIONS * tail.sum.deviation * np.array([-1, 1])
    else:
        low, high = tail.sum.points[[0, -1]] + [-margin, margin]
    best = math.inf, 0.0
    while high - low > max(FINEST, POINTS * math.ulp(low)):
        x = np.linspace(low, high, POINTS)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(loss(x), nan=math.inf, posinf=math.inf)
        index = int(values.argmin())
        if values[index] == math.inf:
            break
        best, (low, high) = (
            min(best, (float(values[index]), float(x[index]))),
            x[[max(index - 1, 0), min(index + 1, POINTS - 1)]],
        )
    return best


def _best_point(name: str, tail: Tail, epsilon: float) -> tuple[float, float, float]:
    """Return the best value, its x, and the margin of the test from projectors."""

    def at(margin: float) -> tuple[float, float, float]:
        # The best point can lie beyond the ends of the sum, by about the logarithm of the error or of its rest.
        beyond = 2 - 2 * math.log(epsilon * (1 - epsilon))
        return *_least(lambda x: FORMULAS[name](tail, x, epsilon, margin), tail, beyond), margin

    if name != PROJECTORS:
        return at(1.0)
    options = {"bounds": (0.01, 20), "method": "bounded", "options": {"xatol": 0.05}}
    with np.errstate(all="ignore"):
        return at(float(minimize_scalar(lambda margin: min(at(margin)[0], 1e300), **options).x))


def best_order(loss: Callable[[float], float]) -> float:
    """Return the order in (0, 1) with the least loss. Few copies want one near 0, and many one near 1."""
    odds = best_positive(lambda odds: min(loss(odds / (1 + odds)), 1e300), MOST_ODDS, 1 / MOST_ODDS)
    return odds / (1 + odds)


def best_argument(spectrum: Spectrum, name: str, epsilon: float, copies: int) -> Argument | None:
    """Return the best parameters of one argument, or None if it proves nothing."""
    if name == RENYI:
        distance = best_positive(lambda distance: spectrum.renyi_ceiling(epsilon, copies, distance), 1e3)
        return Argument(RENYI, (min(distance, math.inf, key=lambda d: spectrum.renyi_ceiling(epsilon, copies, d)),))
    if name == CHERNOFF:
        return Argument(CHERNOFF, (best_order(partial(spectrum.chernoff_floor, epsilon, copies)),))
    chance = epsilon if name in (COMMUTING, LOGISTIC, PROJECTORS) else max(epsilon**2, 1e-300)
    tilts = tilts_towards(spectrum.terms(name), copies, chance, -1 if name in (PROJECTORS, NEAR, FILLED) else 1)
    value, x, other, way, theta = min(
        (*_best_point(name, spectrum.tail(name, copies, *tilt), epsilon), *tilt) for tilt in tilts
    )
    return Argument(name, (float(way), theta, x, other)) if value < math.inf else None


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


def _bounds(spectrum: Spectrum, epsilon: float, copies: int, arguments: Iterable[Argument | None]) -> list[Bound]:
    return [Bound(spectrum.bits(epsilon, copies, argument, 2), argument) for argument in arguments if argument]


def against_marginal_of_b(job: Job) -> Iterator[Found]:
    """Yield the best argument for each end, from the log-ratios against tau ⊗ rho_B."""
    subject, claim, settings, _ = job
    spectrum, names = Spectrum(subject.comparison(claim)), ARGUMENTS[claim.measure]
    is_test, arguments = claim.problem.is_test, (claim.epsilon, claim.copies)
    floors: list[Argument | None] = []
    ceilings: Sequence[Argument | None] = []
    if is_test or settings.both_ends:
        floors = [best_argument(spectrum, name, *arguments) for name in names.floors]
    if not settings.deadline.passed and (settings.both_ends or not is_test):
        ceilings = (
            ceiling_arguments(spectrum, *arguments)
            if is_test
            else [best_argument(spectrum, names.ceilings[0], *arguments)]
        )
    floor = max(_bounds(spectrum, *arguments, floors), default=Bound(-math.inf, Argument(names.floors[0], ())))
    ceiling = min(_bounds(spectrum, *arguments, ceilings), default=Bound(math.inf, Argument(names.ceilings[0], ())))
    evidence = Tails(np.array(floor.argument.parameters), ceiling.argument.name, np.array(ceiling.argument.parameters))
    # Weight outside the reference may make the value infinite, which only the evidence tells.
    yield Found(evidence, *(proved_by(evidence, subject, claim) if spectrum.pairs.top else (floor.bits, ceiling.bits)))


def against_tilted_references(job: Job) -> Iterator[Found]:
    """Yield the Chernoff bound on the complement, and floors against the sigma_R ∝ M^(1 / a) that attains it."""
    subject, claim, settings, _ = job
    if claim.measure not in ComplementTest.PROVES:
        return
    complement, copies = Complement(subject, claim.problem), claim.copies
    order = best_order(partial(complement.least_error, claim=claim))
    test = ComplementTest(order)
    yield Found(test, *proved_by(test, subject, claim))
    for power in (
        () if claim.problem.best_sigma or not settings.both_ends else ORDER_POWERS[: 1 if copies > MANY else None]
    ):
        tried = power * order / (1 - order + power * order)
        weights, vectors = full_spectrum(complement.moment(tried))
        weights = (weights / weights[0]) ** (1 / tried)
        root = vectors * np.sqrt(weights / weights.sum() + FLAT_SHARE / copies / len(weights))
        spectrum = complement.against(root)
        if settings.deadline.passed:
            return
        names = (LOGISTIC, RENYI) if power == 1 else (LOGISTIC,)
        arguments = [best_argument(spectrum, name, max(claim.error, UNDERFLOW), copies) for name in names]
        for bits, argument in _bounds(spectrum, claim.error, copies, arguments):
            yield Found(ComplementFloor(root, argument.name, np.array(argument.parameters)), -bits, math.inf)
