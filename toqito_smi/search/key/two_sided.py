"""Searching for the best protocol and the best ceiling. The searches only propose: `KeyBounds.verify` rechecks."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from toqito_smi.inputs.ensembles import KeySource
from toqito_smi.linalg import dagger
from toqito_smi.proof.key.ceiling import Argument, Ceiling, SeparableState, shared_state
from toqito_smi.proof.key.outcomes import Outcomes, outcomes_of, seen_by
from toqito_smi.proof.key.protocols import LN2, NONE, Plan, key_length, trace_distance
from toqito_smi.proof.key.theorem import error_budget
from toqito_smi.results.key_bounds import PARTIES, KeyBounds, check_key_size
from toqito_smi.search.key.bases import candidate_measurements
from toqito_smi.search.key.planning import plain_plans, position_plans
from toqito_smi.search.key.separable import candidate_mixtures, with_full_rank
from toqito_smi.threads import blas_threads_for

NOISES = (0.01, 0.1, 0.3, 0.6, 0.9)
"""The added noise that is tried first, as shares of the noise that makes the outcome uniform."""

MAX_NOISE_WORK = 2**17
"""Noise is tried up to this many entries in the purification times the outcomes."""

FLAT_BITS, LEAST_FLAT_WEIGHT = 1e-4, 1e-16
"""A separable state gets full rank at the cost of about this many bits, with at least this weight on each level."""


class Candidate(NamedTuple):
    """Who measures and how, with the outcomes."""

    party: str
    measurement: np.ndarray
    noise: float
    outcomes: Outcomes


def _estimate(outcomes: Outcomes, weight: float) -> float:
    """Return the rate of hashing to second order."""
    deviations = math.sqrt(outcomes.receiver.variance) + math.sqrt(2 * outcomes.eve.variance)
    return outcomes.rate * LN2 - weight * deviations


class KeySearch:
    """The candidates for one state, found once for any number of copies."""

    def __init__(self, source: KeySource, epsilon: float, typical_copies: int) -> None:
        """Find the bases and the separable states."""
        self._source, self._epsilon, self._budget = source, float(epsilon), error_budget(epsilon)
        purification = source.purification
        check_key_size(purification.shape)
        with blas_threads_for(0):
            if source.kraus is None:
                weight = self._weight(typical_copies)
                povms = [(p, m) for p in PARTIES for m in candidate_measurements(seen_by(purification, p), weight)]
            else:
                povms = [("Alice", np.array([dagger(k) @ k for k in source.kraus]))]
            self._plain = [self._candidate(party, povm, 0.0) for party, povm in povms]
            self._noisy = [
                self._candidate(party, povm, share * (1 - 1 / len(povm)))
                for party, povm in povms
                for share in NOISES
                if len(povm) > 1 and len(povm) * seen_by(purification, party).size <= MAX_NOISE_WORK
            ]
            self._mixtures = [
                (keeper, mixture)
                for keeper in PARTIES[: 1 + (purification.shape[3] > 1)]
                for mixture in candidate_mixtures(shared_state(seen_by(purification, "Alice"), keeper))
            ]

    def _weight(self, copies: int) -> float:
        return math.sqrt(2 * math.log(2 / self._budget) / copies)

    def _candidate(self, party: str, povm: np.ndarray, noise: float) -> Candidate:
        return Candidate(party, povm, noise, outcomes_of(self._source.purification, party, povm, noise))

    def _with_best_noise(self, weight: float) -> list[Candidate]:
        if not self._noisy:
            return []
        party, povm, noise, outcomes = max(self._noisy, key=lambda candidate: _estimate(candidate.outcomes, weight))
        found = minimize_scalar(
            lambda noise: -_estimate(self._candidate(party, povm, noise).outcomes, weight),
            bounds=(noise / 10, min(10 * noise, 1 - 1 / len(povm))),
            method="bounded",
            options={"xatol": noise / 100},
        )
        return [Candidate(party, povm, noise, outcomes), self._candidate(party, povm, float(found.x))]

    def _protocol(self, copies: int) -> tuple[int, Candidate, Plan]:
        """Return the longest key. Among equals, the earliest candidate and the simplest plan win."""
        candidates = self._plain + self._with_best_noise(self._weight(copies))

        def judged(candidate: Candidate, plan: Plan) -> tuple[int, Candidate, Plan]:
            return key_length(candidate.outcomes, self._epsilon, copies, plan, margins=1), candidate, plan

        found = [judged(c, plan) for c in candidates for plan in plain_plans(c.outcomes, self._budget, copies)]
        longest, leader, _ = max(found, key=lambda entry: entry[0])
        for candidate in [leader] + [self._plain[0]] * (leader is not self._plain[0]):
            if candidate.outcomes.rate > 0 or self._budget >= 0.1:
                plans = position_plans(candidate.outcomes, self._budget, copies, longest)
                found += [judged(candidate, plan) for plan in plans]
        best = max(found, key=lambda entry: entry[0])
        return best if best[0] else (0, max(candidates, key=lambda c: round(c.outcomes.rate, 12)), Plan(NONE, 0, ()))

    def _ceiling(self, copies: int) -> tuple[float, str, SeparableState, Ceiling, Argument]:
        """Return the lowest ceiling. Only the two states nearest in relative entropy get the dearer arguments."""
        found, epsilon, ceilings = [], self._epsilon, []
        for keeper, singular in self._mixtures:
            shared = shared_state(seen_by(self._source.purification, "Alice"), keeper)
            mixture = with_full_rank(singular, max(FLAT_BITS / copies, LEAST_FLAT_WEIGHT * math.prod(shared.shape[:2])))
            ceilings.append((keeper, mixture, Ceiling(shared, mixture)))
        ceilings.sort(key=lambda entry: entry[2].divergences.mean)
        for rank, (keeper, mixture, ceiling) in enumerate(ceilings):
            arguments = [ceiling.renyi_argument(epsilon, copies)]
            arguments += ceiling.spectrum_arguments(epsilon, copies) if rank < 2 else []
            found += [(ceiling.bits(epsilon, copies, a, margins=1), keeper, mixture, ceiling, a) for a in arguments]
        return min(found, key=lambda entry: entry[0])

    def bounds(self, copies: int) -> KeyBounds:
        """Bound the key of this many copies from both sides."""
        with blas_threads_for(0):
            lower, (party, povm, noise, outcomes), plan = self._protocol(copies)
            upper, keeper, mixture, ceiling, argument = self._ceiling(copies)
        return KeyBounds(
            lower=lower,
            upper=math.floor(upper),
            epsilon=self._epsilon,
            copies=copies,
            dim=self._source.dim,
            protocol=plan.protocol,
            party=party,
            measurement=povm,
            noise=noise,
            message_bits=plan.message_bits,
            trace_distance=trace_distance(outcomes, self._epsilon, copies, plan, lower, margins=1),
            separable_state=mixture,
            keeper=keeper,
            lower_rate=max(outcomes.rate, 0.0),
            upper_rate=max(ceiling.divergences.mean / LN2, 0.0),
            _purification=self._source.purification,
            _parameters=plan.parameters,
            _argument=argument.name,
            _argument_parameters=argument.parameters,
        )
