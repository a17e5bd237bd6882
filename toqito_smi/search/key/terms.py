"""The two information terms of N copies: by Rényi bounds, and by the best proofs of I_H and I_max as measures."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from toqito_smi.inputs.bipartite import subject_of
from toqito_smi.proof.allowances import UNDERFLOW
from toqito_smi.proof.check import check
from toqito_smi.proof.claims import Claim, Evidence
from toqito_smi.proof.key.paper import Choice, Parameters, RenyiTerm, bobs_gain, eves_leak
from toqito_smi.proof.key.paper_check import PaperProof, TermsProof, with_noise
from toqito_smi.proof.key.source import ClassicalQuantum, Difference
from toqito_smi.proof.key.steps import error_budget
from toqito_smi.proof.problems import I_H, I_MAX
from toqito_smi.search.jobs import Job
from toqito_smi.search.key.parameters import best_choice
from toqito_smi.search.many_copies import evidence_for
from toqito_smi.search.scalars import best_positive
from toqito_smi.search.settings import Settings
from toqito_smi.states.amplitudes import TooLarge

FARTHEST = {1: 0.999, -1: 1e3}
"""How far from 1 an order is tried, by the sign of the term. Beyond these, the bounds that need no order take over."""

GRID_STEP = 0.25
"""The spacing of the orders tried first, in the natural logarithm of their distance from 1."""

NEIGHBOURS = np.linspace(-0.1, 0.1, 9)
"""The offsets, on that scale, of the orders kept around a best one, for estimates at nearby errors."""

SURVEYED_SHARE, PROVED_ROUNDS, LEAST_GAIN = 0.1, 3, 0.01
"""Each term is proved at the Rényi bounds' best error and at this share of the budget, so that the estimates have a
slope. Then up to so many choices are proved, while they promise this many bits: a proof can take half a second."""

MAX_TERM_POWER = 64
"""Copies are written out up to this dimension. Larger ones take seconds, and so few copies still give no key."""

MAX_TERM_STEPS = 25
"""Ordinary solves need fewer. A limit also rules out the slow SDP, which rounding noise in a tiny ball would call."""

MAX_TERM_ENTRIES = 2**16
"""An ensemble with more entries keeps the Rényi bounds alone, since each proof would take seconds."""


class OrderTable:
    """One term at many orders, from which the best for any error is read off."""

    def __init__(self, term: RenyiTerm) -> None:
        """Lay out the orders."""
        self._total, self._merits, self._in_bits = term.total, term.merits, term.in_bits
        self._farthest = FARTHEST[term.sign]
        self._distances = np.exp(np.arange(math.log(self._farthest), math.log(1e-10), -GRID_STEP))

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.array([self._total(distance) for distance in self._distances])

    def estimate(self, errors: np.ndarray) -> np.ndarray:
        """Return the best bound among the tabulated orders."""
        # The best order moves steadily with the error, so those of the extreme errors enclose all that matter.
        largest = errors.max()
        extremes = np.array([[errors.min(initial=largest, where=errors > 0)], [largest]])
        ends = self._distances[self._merits(extremes, self._distances, self._totals).argmax(axis=1)]
        useful = (ends.min() <= self._distances) & (self._distances <= ends.max())
        merits = self._merits(errors[..., None], self._distances[useful], self._totals[useful]).max(axis=-1)
        return self._in_bits(errors, merits)

    def best_distance(self, error: float) -> float:
        """Return the best of the tabulated orders."""
        return float(self._distances[self._merits(np.array([error]), self._distances, self._totals).argmax()])

    def prove(self, error: float) -> float:
        """Add the best order for this error to the table, and return its bound."""
        errors = np.array([error])
        if error > 0:

            def loss(distance: float) -> float:
                return -self._merits(errors, np.array([distance]), np.array([self._total(distance)])).item()

            start = self.best_distance(error)
            ratio = math.exp(GRID_STEP)
            best = best_positive(loss, min(start * ratio, self._farthest), start / ratio, accuracy=1e-6)
            added = (best * np.exp(NEIGHBOURS)).clip(max=self._farthest)
            self._totals = np.r_[self._totals, [self._total(distance) for distance in added]]
            self._distances = np.r_[self._distances, added]
        return self.estimate(errors).item()


class ProvedTerm:
    """The better of a Rényi bound and a measure's own. Estimates add to the first what the second has gained nearby."""

    def __init__(
        self, table: OrderTable, subject: Callable[[Claim], Any], claim: Claim, settings: Settings, angle: float = 0.0
    ) -> None:
        """Take the subject of each claim, the claim at the whole budget, and the angle that Eve's noise costs."""
        self.table, self._subject, self._claim, self._angle = table, subject, claim, angle
        steps = settings.max_iters or MAX_TERM_STEPS
        self._settings = replace(settings, method="auto", max_iters=steps, both_ends=False, max_power=MAX_TERM_POWER)

        self.evidence: dict[float, Evidence] = {}
        self._values: dict[float, float] = {}
        self._gains: dict[float, float] = {}

    def survey(self) -> None:
        """Prove the term at one more error."""
        self.prove(SURVEYED_SHARE * self._claim.epsilon)

    def estimate(self, errors: np.ndarray) -> np.ndarray:
        """Interpolate the gain in the logarithm of the error."""
        logs, gains = np.transpose(sorted(self._gains.items()) or [(0.0, 0.0)])
        return self.table.estimate(errors) + np.interp(np.log(errors + UNDERFLOW), logs, gains)

    def prove(self, error: float) -> float:
        """Return the safe end."""
        if error not in self._values:
            plain = self.table.prove(error)
            claim = self._claim._replace(epsilon=max(error - self._angle, 0.0))
            subject = self._subject(claim)
            self.evidence[error] = evidence_for(Job(subject, claim, self._settings))
            lower, upper = check(subject, claim, self.evidence[error])
            upper = with_noise(upper, self._angle, error)
            self._values[error] = max(plain, lower) if claim.problem.is_test else min(plain, upper)
            self._gains[math.log(error + UNDERFLOW)] = self._values[error] - plain
        return self._values[error]


def _best_proved(gain: ProvedTerm, leak: ProvedTerm, first: Parameters, given: Parameters, job: Job) -> Choice:
    """Prove both terms at the Rényi bounds' best parameters, and search on from there if any is free."""
    budget = error_budget(job.claim.epsilon)
    miss, radius = first.errors(budget)
    choice = Choice.of(first, budget, gain.prove(miss), leak.prove(radius))
    if None not in given or job.settings.deadline.passed:
        return choice
    gain.survey()
    leak.survey()
    searched = best_choice(gain, leak, budget, given, job.settings.deadline, rounds=PROVED_ROUNDS, tol=LEAST_GAIN)
    return max(choice, searched, key=lambda found: found.bound)


def best_terms(job: Job, given: Parameters) -> tuple[Choice, PaperProof]:
    """Search the parameters on the Rényi bounds, and then on the measures themselves."""
    source, claim, settings, _ = job
    bob, eve = source.informations
    budget = error_budget(claim.epsilon)
    copies = claim.copies
    of_bob, of_eve = OrderTable(bobs_gain(bob, copies)), OrderTable(eves_leak(eve, copies))
    choice = best_choice(of_bob, of_eve, budget, given, settings.deadline)
    terms = None
    if eve.ensemble.blocks.size * len(eve.ensemble.blocks) <= MAX_TERM_ENTRIES and not settings.deadline.passed:
        eves_view = subject_of(eve.ensemble.joint_state())
        gain = ProvedTerm(of_bob, partial(ClassicalQuantum, bob.ensemble), Claim(I_H, budget, copies), settings)
        leak = ProvedTerm(
            of_eve, lambda _: eves_view, Claim(I_MAX, budget, copies), settings, source.noise_angle(copies)
        )
        with suppress(TooLarge):
            choice = _best_proved(gain, leak, choice.parameters, given, job)
            miss, radius = choice.parameters.errors(budget)
            terms = Difference(gain.evidence[miss], leak.evidence[radius], eves_view)
    miss, radius = choice.parameters.errors(budget)
    orders = np.array([of_bob.best_distance(miss), of_eve.best_distance(radius)])
    return choice, PaperProof(source, orders) if terms is None else TermsProof(source, orders, terms)
