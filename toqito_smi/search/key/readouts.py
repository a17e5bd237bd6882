"""Who measures the copies that are left, and how."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from toqito_smi.control import Deadline, in_time
from toqito_smi.linalg import gram
from toqito_smi.proof.allowances import LN2
from toqito_smi.proof.claims import Unproved
from toqito_smi.proof.key.outcomes import MAX_NOISY_OUTCOMES, Hashable, Outcomes, Parities, seen_by
from toqito_smi.proof.key.steps import PARTIES, ProtocolStep
from toqito_smi.proof.key.two_sided import Readout
from toqito_smi.search.key.bases import candidate_measurements, guessing_basis, projectors
from toqito_smi.search.key.routes import Route, frames

NOISES = (0.01, 0.1, 0.3, 0.6, 0.9)
"""The added noise that is tried first, as shares of the noise that makes the outcome uniform."""

MAX_NOISE_WORK = 2**17
"""Noise is tried up to this many entries in the purification times the outcomes."""

FLAT = 1e-6
"""A marginal whose amplitudes differ by less counts as flat."""


class Candidate(NamedTuple):
    """Steps whose copies are still open, the share of the copies that they keep, and a readout with its outcomes."""

    steps: tuple[ProtocolStep, ...]
    survival: float
    readout: Readout
    source: Hashable

    def estimate(self, weight: float) -> float:
        """Return the nats for each copy of the source, to second order. `weight` is the cost of a unit of deviation."""
        source, survival = self.source, self.survival
        deviation = sum(math.sqrt(part.variance) for part in source.decoders) + math.sqrt(2 * source.eve.variance)
        deviation = deviation / math.sqrt(source.group) + max(source.rate, 0) * LN2 * math.sqrt(max(1 - survival, 0))
        return survival * source.rate * LN2 - weight * math.sqrt(survival) * deviation


class OneWay:
    """The measurements of one state, without and with added noise."""

    def __init__(
        self, route: Route, state: np.ndarray, given: np.ndarray | None, weight: float, deadline: Deadline
    ) -> None:
        """Search the measurements, unless Alice's is given. `state` is that of the route in the caller's basis."""
        self._route, self._deadline = route, deadline
        self._seen = {party: seen_by(state, party) for party in PARTIES}
        if given is None:
            weight /= math.sqrt(route.survival)
            povms = [(p, povm) for p in PARTIES for povm in candidate_measurements(self._seen[p], weight, deadline)]
        else:
            povms = [("Alice", given)]
        self.plain = [self._candidate(party, povm, 0.0) for party, povm in in_time(povms, deadline)]
        self._noisy = [
            self._candidate(party, povm, share * (1 - 1 / len(povm)))
            for party, povm in povms
            if 1 < len(povm) <= MAX_NOISY_OUTCOMES and len(povm) * self._seen[party].size <= MAX_NOISE_WORK
            for share in NOISES
            if not deadline.passed
        ]

    def _candidate(self, party: str, povm: np.ndarray, noise: float) -> Candidate:
        outcomes = Outcomes(self._seen[party], povm, noise)
        return Candidate(self._route.steps, self._route.survival, Readout(party, povm, noise), outcomes)

    def with_best_noise(self, weight: float) -> list[Candidate]:
        """Return the best of the tabulated noises, and the best near it."""
        if not self._noisy or self._deadline.passed:
            return []
        best = max(self._noisy, key=lambda candidate: candidate.estimate(weight))
        party, povm, noise = best.readout.party, best.readout.measurement, best.readout.noise
        found = minimize_scalar(
            lambda noise: -self._candidate(party, povm, noise).estimate(weight),
            bounds=(noise / 10, min(10 * noise, 1 - 1 / len(povm))),
            method="bounded",
            options={"xatol": noise / 100},
        )
        return [best, self._candidate(party, povm, float(found.x))]


def best_guess(state: np.ndarray, povm: np.ndarray) -> np.ndarray:
    """Return a projective measurement of the second axis that guesses the outcome on the first."""
    factor = state.reshape(*state.shape[:2], -1)
    steered = np.einsum("xca,abk,cdk->xbd", povm, factor, factor.conj(), optimize=True)
    basis = guessing_basis(steered)
    guesses = np.einsum("bk,xbd,dk->xk", basis.conj(), steered, basis).real.argmax(axis=0)
    return np.array([gram(basis[:, guesses == x]) for x in range(len(povm))])


def _has_flat_marginals(state: np.ndarray) -> bool:
    sides = (side.reshape(len(side), -1) for side in (state, state.swapaxes(0, 1)))
    return all(np.ptp(np.linalg.svd(side, compute_uv=False)) < FLAT for side in sides)


def framed(route: Route, given: np.ndarray | None, *, parities: bool, deadline: Deadline) -> Iterator[Candidate]:
    """Yield plain hashing, or parities, in each of the state's own frames or with Alice's given measurement."""
    state = route.in_callers_basis()
    if given is None:
        pairs = [(projectors(a), projectors(b)) for a, b in map(route.on_whole_spaces, frames(route))]
    else:
        pairs = [(given, best_guess(state, given))]
    # With flat marginals, both parties do equally well.
    for party in PARTIES if given is None and not _has_flat_marginals(route.state) else ["Alice"]:
        seen = seen_by(state, party)
        for own, other in (pair if party == "Alice" else pair[::-1] for pair in pairs if not deadline.passed):
            readout = Readout(party, own, 0.0, other if parities else None)
            with suppress(Unproved):  # Too large.
                source = Parities(seen, own, other) if parities else Outcomes(seen, own, 0.0)
                yield Candidate(route.steps, route.survival, readout, source)
