"""Choosing the parameters of each protocol. Every choice is valid, so a poor one can only shorten the key."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import entr, ndtri

from toqito_smi.linalg import dagger, svd
from toqito_smi.proof.allowances import LEAST_WEIGHT, LN2, UNDERFLOW
from toqito_smi.proof.claims import require
from toqito_smi.proof.copies.renyi import LogRatios
from toqito_smi.proof.copies.tails import Tail
from toqito_smi.proof.key.codes import Pairs, bell_weights, is_prime
from toqito_smi.proof.key.outcomes import HASHING, Hashable
from toqito_smi.proof.key.protocols import (
    CODE,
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
from toqito_smi.proof.key.steps import (
    ProtocolStep,
    Stage,
    after_step,
    branch_of,
    error_budget,
    locally,
    shortfall_chance,
)
from toqito_smi.search.key.routes import Route, frames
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

LEAST_ENTRY = 1e-6
"""An eigenvector whose entries beside the diagonal are below this has no shift."""

MOST_EIGENVECTORS = 8
"""The heaviest eigenvectors that are looked through for a Pauli operator."""


def planned_steps(
    source: Stage, steps: tuple[ProtocolStep, ...], share: float
) -> tuple[tuple[ProtocolStep, ...], Stage]:
    """Let the steps split a share of the error, and each keep as many copies as its part allows."""
    stage = source
    planned = []
    error = share * error_budget(source.epsilon) / max(len(steps), 1)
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
    blocks = copies // source.group
    decoders = source.decoders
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
    decoder = Decoder(ratios, blocks)
    found = []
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


def _weyl_frame(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bases in which a Bell-diagonal state is that, whichever bases it came in.

    Relative to the heaviest eigenvector, each other one is a Pauli operator. The eigenvectors of one, in the order of
    their phases, are the basis. One that shifts that basis then fixes the phases.
    """
    size = len(state)
    kets = svd(state.reshape(size**2, -1), full_matrices=False).U.T.reshape(-1, size, size)
    heaviest, *others = kets[:MOST_EIGENVECTORS]
    u, _, vh = svd(heaviest)
    paulis = [size**0.5 * ket @ dagger(u @ vh) for ket in others]
    basis = u
    if paulis:
        triangle, basis = scipy.linalg.schur(paulis[0], output="complex")
        basis = basis[:, np.argsort(np.angle(triangle.diagonal()))]
    for pauli in (dagger(basis) @ pauli @ basis for pauli in paulis[1:]):
        if (shift := int(abs(pauli[:, 0]).argmax())) and abs(pauli[shift, 0]) > LEAST_ENTRY:
            levels = np.arange(size) * shift % size
            angles = np.angle(pauli[np.roll(levels, -1), levels])
            basis[:, levels[1:]] *= np.exp(1j * np.cumsum(angles - angles.mean()))[:-1]
            break
    return basis, (dagger(basis) @ u @ vh).T


class Coded(NamedTuple):
    """A route, the bases in which its Bell weights have the least entropy, and those weights."""

    route: Route
    bases: np.ndarray
    weights: np.ndarray

    def estimate(self, copies: int, epsilon: float) -> float:
        """Return the bits to second order, with the third that a code gains."""
        left = copies * self.route.survival
        logs = -np.log2(self.weights.clip(UNDERFLOW))
        entropy = float(self.weights @ logs)
        rate = math.log2(len(self.weights)) / 2 - entropy
        variance = float(self.weights @ (logs - entropy) ** 2) + rate**2 * max(1 - self.route.survival, 0)
        return left * rate + math.sqrt(left * variance) * float(ndtri(epsilon)) + math.log2(left + 1) / 2


def coded(route: Route) -> Coded | None:
    """Choose the bases for a route whose sides have one prime dimension."""
    if route.state.shape[0] != route.state.shape[1] or not is_prime(len(route.state)):
        return None
    candidates = frames(route)
    if len(route.state) > 2:  # The frames of qubits hold it already.
        candidates = [*candidates, _weyl_frame(route.state)]
    tried = [
        Coded(route, np.vstack(route.on_whole_spaces((a, b))), bell_weights(locally(dagger(a), dagger(b), route.state)))
        for a, b in candidates
    ]
    return min(tried, key=lambda code: round(float(entr(code.weights).sum()), 12))


def code_plan(pairs: Pairs, stage: Stage) -> Plan:
    """Return the fewest stabilizers with which Bob fails rarely enough."""
    fewest = bisect_left(range(stage.copies), True, key=lambda count: pairs.failure(stage, count, 1) <= stage.epsilon)
    return Plan(CODE, math.ceil(fewest * math.log2(pairs.size)), (float(fewest),))
