"""Checking both ends of a key from the stored protocol and the stored separable state."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import row_weights
from toqito_smi.proof.allowances import EXACTNESS, LN2
from toqito_smi.proof.claims import ANY_NUMBER, Claim, Ends, Proof, is_count, require
from toqito_smi.proof.copies.spectrum import Argument
from toqito_smi.proof.key.ceiling import SeparableState, against_mixture, ceiling_bits, shared_state
from toqito_smi.proof.key.codes import Pairs
from toqito_smi.proof.key.outcomes import PARITIES, Hashable, Outcomes, Parities, seen_by
from toqito_smi.proof.key.protocols import CODE, CONCENTRATION, Key, NearlyPure, Plan, distilled
from toqito_smi.proof.key.source import MeasuredState
from toqito_smi.proof.key.steps import MAX_STEPS, PARTIES, ProtocolStep, Stage, after_step
from toqito_smi.proof.problems import KEY

MAX_SIDE, MAX_SHARED_SIZE, MAX_FACTOR_ENTRIES = 64, 1024, 2**17
"""The limits on each party, on all that Eve lacks, and on that dimension times the rank of its state."""

MAX_KETS = 2**13
"""The most product kets of a separable state."""


def fits_limits(shape: tuple[int, ...]) -> bool:
    """Return whether a purification, of the axes (A, B, Eve, nobody), is small enough to be checked in seconds."""
    dim_a, dim_b, dim_e, rest = shape
    size = dim_a * dim_b * rest
    return max(dim_a, dim_b) <= MAX_SIDE and size <= MAX_SHARED_SIZE and size * min(size, dim_e) <= MAX_FACTOR_ENTRIES


class Readout(NamedTuple):
    """Who sends the first message, that party's POVM and added noise, and what parities or a code need besides."""

    party: str
    measurement: np.ndarray
    noise: float = 0.0
    other_measurement: np.ndarray | None = None
    code_bases: np.ndarray | None = None


def first_stage(purification: np.ndarray, copies: int, epsilon: float) -> Stage:
    """Return the source before any step."""
    return Stage(seen_by(purification, "Alice"), copies, epsilon)


def read_out(state: np.ndarray, readout: Readout, protocol: str) -> Hashable | NearlyPure | Pairs:
    """Return what a protocol works on."""
    require(readout.party in PARTIES and (protocol == PARITIES) == (readout.other_measurement is not None))
    require(0 <= readout.noise <= 1)
    require(readout.noise == 0 or protocol not in (PARITIES, CONCENTRATION, CODE))
    require((protocol == CODE) == (readout.code_bases is not None))
    if readout.code_bases is not None:
        return Pairs(state, readout.code_bases)
    if protocol == CONCENTRATION:
        return NearlyPure(state)
    seen = seen_by(state, readout.party)
    if readout.other_measurement is None:
        return Outcomes(seen, readout.measurement, readout.noise)
    return Parities(seen, readout.measurement, readout.other_measurement)


def achieved(
    source: Stage, steps: tuple[ProtocolStep, ...], readout: Readout, plan: Plan, claimed: int
) -> tuple[Key, float]:
    """Return a protocol's key up to the claimed bits, and its rate."""
    require(len(steps) <= MAX_STEPS and all(isinstance(step, ProtocolStep) for step in steps))
    stage = reduce(after_step, steps, source)
    last = read_out(stage.state, readout, plan.protocol)
    return distilled(stage, last, plan, 0, claimed), stage.survival * max(last.rate, 0)


def excluded(source: Stage, mixture: SeparableState, keeper: str, argument: Argument) -> tuple[float, float, float]:
    """Return the least and the most ceiling that a machine's rounding may find, and the relative entropy."""
    shared = shared_state(source.state, keeper)
    weights, kets_a, kets_b = mixture
    require(keeper in PARTIES and weights.ndim == 1 and len(weights) <= MAX_KETS and np.isrealobj(weights))
    require([kets_a.shape, kets_b.shape] == [(len(weights), side) for side in shared.shape[:2]])
    norms = np.r_[weights.sum(), row_weights(kets_a), row_weights(kets_b)]
    require((weights >= 0).all() and (abs(norms - 1) <= EXACTNESS).all())
    spectrum = against_mixture(shared, mixture)
    least, most = (ceiling_bits(spectrum, source.epsilon, source.copies, argument, margins) for margins in (0, 2))
    return least, most, max(spectrum.pairs.mean / LN2, 0)


@dataclass(frozen=True, eq=False)
class BothSides(Proof):
    """A protocol and a separable state, with the whole bits, the trace distance and the two rates claimed for them."""

    PROVES = frozenset({KEY})
    READS = (MeasuredState,)
    COPIES = ANY_NUMBER

    steps: tuple[ProtocolStep, ...]
    readout: Readout
    plan: Plan
    mixture: SeparableState
    keeper: str
    argument: Argument
    bits: tuple[int, int]
    distance: float
    rates: tuple[float, float]
    dim: tuple[int, ...]

    def bounds(self, subject: MeasuredState, claim: Claim) -> Ends:
        """Recompute both ends. The ceiling must be what its proof gives, up to another machine's rounding."""
        require(fits_limits(subject.purification.shape) and tuple(self.dim) == subject.dimensions())
        source = first_stage(subject.purification, int(claim.copies), claim.epsilon)
        lower, upper = self.bits
        require(is_count(lower, 0, math.inf) and upper % 1 == 0)
        key, rate = achieved(source, self.steps, self.readout, self.plan, lower)
        lowest, highest, entropy = excluded(source, self.mixture, self.keeper, self.argument)
        require(lower <= key.bits and key.distance <= self.distance <= 1 and lowest - 1 < upper <= highest)
        require(np.allclose([rate, entropy], self.rates, rtol=0, atol=EXACTNESS))
        return lower, upper
