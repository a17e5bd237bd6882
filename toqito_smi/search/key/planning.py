"""Choosing the parameters of each protocol. Every choice is valid, so a poor one can only shorten the key."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from toqito_smi.proof.allowances import LEAST_WEIGHT, LN2
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.renyi import LogRatios
from toqito_smi.proof.copies.tails import Tail
from toqito_smi.proof.key.outcomes import HASHING, Hashable
from toqito_smi.proof.key.protocols import (
    CONCENTRATION,
    RAW,
    Decoder,
    Hashing,
    NearlyPure,
    Plan,
    concentration_error,
    decoding_error,
    eves_entropy,
    hash_length,
)
from toqito_smi.proof.key.steps import ProtocolStep, Stage, after_step, branch_of, error_budget, shortfall_chance
from toqito_smi.search.scalars import best_positive
from toqito_smi.search.tails import tilts_towards

TILTS = (0.0, 0.5, 1.0)
"""sigma_E goes from rho_E, which is best if Eve's states commute, to the power that is best if they are pure."""

LARGE_BUDGET = 0.1
"""From this error on, a state whose asymptotic rate is not positive may still give a few bits."""

SURE_MARGIN = 1e-3
"""A step is given this share more chance, and a lower chance of success, for another machine's rounding."""

SAFE_ORDER = 0.4
"""Where the rounding of all copies is not far below the error, a decoder's order stays below `MOST_BLURRED_ORDER`."""


def planned_steps(
    source: Stage, steps: tuple[ProtocolStep, ...], share: float
) -> tuple[tuple[ProtocolStep, ...], Stage]:
    """Let the steps split a share of the error, and each keep as many copies as its part allows."""
    stage, planned, error = source, [], share * error_budget(source.epsilon) / max(len(steps), 1)
    for step in steps:
        _, trials, chance, blur = branch_of(stage, step)
        chance = max(math.sqrt(chance) - blur * math.sqrt(chance), 0) ** 2
        kept = bisect_right(range(1, trials + 1), error, key=partial(shortfall_chance, trials, chance))
        require(kept > 0)
        planned.append(replace(step, copies=kept, error=shortfall_chance(trials, chance, kept) * (1 + SURE_MARGIN)))
        stage = after_step(stage, planned[-1])
    return tuple(planned), stage


def _secrecy(source: Hashable, blocks: int, error: float) -> tuple[float, float]:
    def length(distance: float, tilt: float) -> float:
        return hash_length(blocks * eves_entropy(source, distance, tilt), error, distance)

    distance = best_positive(lambda d: -length(d, 0.5), 1.0)
    return distance, max(TILTS, key=lambda tilt: length(distance, tilt))


def _message_bits(decoder: LogRatios, blocks: int, error: float, order: float) -> float:
    """Return the bits of a message that is decoded with this error, by the bound of one order."""
    return -(blocks * decoder.petz(order) + math.log(error) / order) / LN2


def hashing_plans(source: Hashable, budget: float, copies: int, blur: float = 0.0) -> Iterator[Plan]:
    """Yield the raw outcomes, and hashing with each length of the messages that is worth trying."""
    blocks, decoders = copies // source.group, source.decoders
    if source.protocol == HASHING:
        yield Plan(RAW, 0, ())
    if not blocks or (source.rate <= 0 and budget < LARGE_BUDGET):
        return
    if (left := budget - decoding_error(source, 0, blocks, 0, 1.0)) > 0:
        yield Hashing((0,), (1.0,), *_secrecy(source, blocks, left)).as_plan(HASHING)

    # At the best split of the error, each part is proportional to the bits that halving it costs.
    farthest = 1.0 if copies * (blur + source.moved) ** 2 < SURE_MARGIN**2 * budget else SAFE_ORDER
    *for_decoders, for_secrecy = [budget / (len(decoders) + 1)] * (len(decoders) + 1)
    for _ in range(2):
        orders = tuple(
            best_positive(partial(_message_bits, decoder, blocks, error), farthest)
            for decoder, error in zip(decoders, for_decoders, strict=True)
        )
        distance, tilt = _secrecy(source, blocks, for_secrecy)
        costs = [1 / order for order in orders] + [1 + 1 / distance]
        *for_decoders, for_secrecy = (budget * cost / sum(costs) for cost in costs)
    *earlier, last = (
        max(math.ceil(_message_bits(decoder, blocks, error, order)), 1)
        for decoder, error, order in zip(decoders, for_decoders, orders, strict=True)
    )
    for more in (-1, 0, 1):
        yield Hashing((*earlier, max(last + more, 1)), orders, distance, tilt).as_plan(source.protocol)


def _shortest_message(ratios: LogRatios, blocks: int, error: float, most: int) -> tuple[int, tuple[float, float]]:
    """Return the fewest bits, up to `most`, that a tail proves to be decoded with this error, and that tail."""
    decoder, found = Decoder(ratios, blocks), []
    for way, theta in tilts_towards(decoder.terms, blocks, error, -1, 1.0):
        tail = Tail(decoder.terms, blocks, way, theta)
        bits = bisect_left(range(most), True, lo=1, key=partial(_is_decoded, decoder, tail, error))
        found.append((bits, (way, theta)))
    return min(found)


def _is_decoded(decoder: Decoder, tail: Tail, error: float, bits: int) -> bool:
    return decoder.error(tail, bits, error) <= error


def with_shorter_messages(source: Hashable, blocks: int, plan: Plan) -> Plan:
    """Keep each decoder's error, and prove it from a tail. Those take milliseconds, so only a winner gets them."""
    hashing = Hashing.of(plan, len(source.decoders))
    shortened = []
    for decoder, (bits, order) in enumerate(zip(hashing.messages, hashing.orders, strict=True)):
        error = max(decoding_error(source, decoder, blocks, bits, order), LEAST_WEIGHT)
        shortened.append(_shortest_message(source.decoders[decoder], blocks, error, int(bits)))
    messages, tails = zip(*shortened, strict=True)
    return hashing._replace(messages=messages, tails=tails).as_plan(plan.protocol)


def concentration_plans(pure: NearlyPure, stage: Stage) -> Iterator[Plan]:
    """Yield the most Bell pairs that each way of bounding the tail proves."""
    if stage.copies * pure.infidelity >= stage.epsilon:
        return
    lengths = range(1, math.ceil(stage.copies * math.log2(len(pure.terms.values)) - math.log2(1 - stage.epsilon)) + 1)
    for way, theta in tilts_towards(pure.terms, stage.copies, error_budget(stage.epsilon), -1):
        tail = Tail(pure.terms, stage.copies, way, theta)
        if bits := bisect_left(lengths, True, key=lambda n, t=tail: concentration_error(stage, pure, t, n, 1) == 1):  # type: ignore[misc]
            yield Plan(CONCENTRATION, None, (float(way), theta, float(bits)))
