"""Choosing the evidence for several copies: sums over types, the tensor power itself, or bounds from one copy."""

import math
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property

from toqito_smi.proof.claims import Evidence, Unproved, proved_by
from toqito_smi.proof.copies.evidence import ARGUMENTS, Combined, EachCopy, FewerCopies, TensorPower, one_copy_claim
from toqito_smi.proof.copies.spectrum import Spectrum
from toqito_smi.proof.problems import CHANNEL, CHANNEL_I_H, I_H, I_MAX, OF_CHANNELS, SMOOTHED, About
from toqito_smi.proof.subjects import MAX_POWER_ENTRIES
from toqito_smi.search.jobs import Found, Job, Row
from toqito_smi.search.one_copy import of_one_copy
from toqito_smi.search.tails import against_marginal_of_b, against_noise, against_tilted_references, may_exceed
from toqito_smi.search.types import by_types
from toqito_smi.states.amplitudes import TooLarge
from toqito_smi.threads import blas_threads_for

MAX_EXACT_SIZE, MAX_PARTIAL_POWER, MAX_PICOS_POWER, MAX_SCHMIDT_POWER = 256, 81, 16, 2**16
"""A tensor power is written out up to these dimensions, at which it takes about a second: in general, for the
partial variant, for a PICOS program, and for the Schmidt rank of a pure state's I_max."""

MAX_LOW_RANK_SIZE, LOW_RANK_ENTRIES = 512, 2**12
"""With the best sigma, the iteration depends on the rank. So a power with a factor this small may be this large."""

MAX_SMOOTHED_COPY = 64
"""Up to this dimension, smoothing each copy takes less time than the tails. Above it, each copy stays unsmoothed."""

LEAST_TOL = 1e-10
"""No bracket of one copy is asked to be narrower: that is near the allowances for rounding."""

MAX_HURRIED_SIZE = 2**16
"""The types of a larger table take seconds and cannot be cut short, so they are not tried under a time limit."""

NARROW_BITS = 0.5
"""No bound from the tails improves on a bracket of the types that is this narrow."""

BY_ONE_INPUT = {
    # A position-based code sends this many bits, and the channel's I_H is a ceiling on every code.
    CHANNEL_I_H: "hypothesis_testing_mutual_information(rho, epsilon / 2, {dims}, copies=copies) "
    "- np.log2(16 / epsilon)",
    # A diamond distance bounds the trace distance of the two outputs, and that their sine distance.
    CHANNEL: "certify(smooth_max_mutual_information, rho, np.sqrt(epsilon * (2 - epsilon)), {dims}, "
    "variant='optimized', copies=copies).lower",
}
"""What bounds a channel's measure from below, when its uses are too many."""


class Copies:
    """The search for one claim about several copies. `found` holds the evidence so far."""

    def __init__(self, job: Job) -> None:
        """Measure one copy."""
        self.job, self.subject, self.claim, self.settings = job, job.subject, job.claim, job.settings
        self.size = job.subject.power_size(job.claim.problem)
        self.is_extreme = job.claim.epsilon in (0, 1)
        self.found: list[Found] = []
        self.exact: Evidence | None = None
        self._width_by_types = math.inf

    def _power_limit(self) -> tuple[int, int]:
        """Return the size of one copy as its method counts it, and the largest that a tensor power may have."""
        subject, problem, size = self.subject, self.claim.problem, self.size
        if subject.is_table:
            return size, MAX_POWER_ENTRIES // 16
        if subject.is_pure and self.claim.measure == I_MAX and self.settings.is_automatic:
            return math.isqrt(size), MAX_SCHMIDT_POWER
        if problem.about is About.CHANNEL or (self.settings.backend.requested and self.claim.measure != I_H):
            return size, MAX_PICOS_POWER
        if problem.keeps_marginal:
            return size, MAX_PARTIAL_POWER
        if problem.best_sigma and not problem.is_test:
            if self.claim.copies * math.log2(math.prod(subject.form.levels)) <= math.log2(LOW_RANK_ENTRIES):
                return size, MAX_LOW_RANK_SIZE
        return size, MAX_EXACT_SIZE

    @cached_property
    def most_written_out(self) -> int:
        """The most copies whose tensor power fits."""
        size, limit = self._power_limit()
        return max(int(math.log2(min(limit, self.settings.max_power)) / math.log2(max(size, 2)) + 1e-9), 1)

    def suits_types(self) -> bool:
        """Tell whether a sum over types may serve."""
        is_hurried = self.size > MAX_HURRIED_SIZE and math.isfinite(self.settings.deadline.left)
        return self.settings.is_automatic and not (self.is_extreme or is_hurried)

    def types(self) -> None:
        """Sum over the types, if the state has a table."""
        with blas_threads_for(self.size):
            found = by_types(self.subject, self.claim, self.settings.deadline)
        if found:
            self.found.append(found)
            self._width_by_types = found.width(self.claim.problem)
            if self._width_by_types <= self.settings.tol:
                self.exact = found.evidence

    def suits_power(self) -> bool:
        """Tell whether the copies can be written out."""
        return self.claim.copies <= self.most_written_out

    def power(self) -> None:
        """Solve the tensor power as one state."""
        whole = self.job._replace(subject=self.subject.power(self.claim.copies), claim=self.claim._replace(copies=1))
        self.exact = TensorPower(of_one_copy(whole))

    def suits_tails(self, measures: Collection[str] = ARGUMENTS) -> bool:
        """Tell whether the measure is among those that some tails serve, and whether they could beat the types."""
        is_served = self.settings.is_automatic and self.claim.measure in measures
        return is_served and not self.is_extreme and self._width_by_types > NARROW_BITS

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self.subject.comparison(self.claim))

    def tails(self) -> None:
        """Bound the tails against the marginal."""
        with suppress(Unproved), blas_threads_for(self.size):  # rho is orthogonal to sigma.
            self.found.append(against_marginal_of_b(self.job, self._spectrum))

    def tilted_tails(self) -> None:
        """Bound them against the references that suit a smoothed measure better."""
        with suppress(Unproved), blas_threads_for(self.size):  # It is too large.
            for found in against_tilted_references(self.job):
                self.found.append(found)

    def tails_of_uses(self) -> None:
        """Bound the tails of a channel against noise."""
        with suppress(Unproved):  # It is too large.
            self.found.extend(filter(None, [against_noise(self.job)]))

    def suits_each_copy(self) -> bool:
        """Tell whether a product is worth trying. It serves few copies, a tiny ball, and states too large for tails."""
        if self.found:
            return not (self.settings.deadline.passed or self.claim.problem.about is About.CHANNEL)
        return self.is_extreme or (self.settings.is_automatic and self.claim.measure in ARGUMENTS)

    def each_copy(self) -> None:
        """Solve one copy, with its share of the error."""
        claim, tol = self.claim, self.settings.tol
        smoothed = self.is_extreme or self.size <= MAX_SMOOTHED_COPY
        each = self.job.with_settings(tol=max(tol / claim.copies, LEAST_TOL) if self.is_extreme else tol)
        each = each._replace(claim=one_copy_claim(claim if smoothed else claim._replace(epsilon=0.0)))
        try:
            evidence = EachCopy(of_one_copy(each), int(smoothed))
        except TooLarge:
            if not self.found:
                raise
        else:
            self.found.insert(0, Found(evidence, *proved_by(evidence, self.subject, claim)))

    def suits_fewer(self) -> bool:
        """Tell whether the last power that is written out may prove more than all the copies have so far."""
        if not (self.claim.measure in FewerCopies.PROVES and self.suits_tails()) or self.settings.deadline.passed:
            return False
        lower = max(found.lower for found in self.found)
        return lower < math.inf and may_exceed(self._spectrum, self.claim.epsilon, self.most_written_out, lower)

    def fewer(self) -> None:
        """Discard the other copies."""
        fewer = self.job.with_settings()._replace(claim=self.claim._replace(copies=self.most_written_out))
        evidence = FewerCopies(evidence_for(fewer), self.most_written_out)
        self.found.append(Found(evidence, *proved_by(evidence, self.subject, self.claim)))

    def refusal(self) -> ValueError:
        """Say why no route serves."""
        claim, most = self.claim, self.most_written_out
        if claim.problem.about is About.CHANNEL:
            dims = self.subject.dimensions()
            return ValueError(
                f"`copies` is {claim.copies}, but at most {most} of this channel's uses can be served, since they must "
                "be written out. Any number works for a Pauli channel, such as depolarizing or dephasing, with no "
                f"`solver`. For another, take the state `rho` that one input makes, such as `choi / {dims[0]}`. "
                f"The channel's value is at least `{BY_ONE_INPUT[claim.measure].format(dims=dims)}`."
            )
        option = "`method` or `solver`" if claim.measure in ARGUMENTS else f"The {claim.measure}"
        return ValueError(
            f"{option} can serve at most {most} `copies` of this state, whose tensor power it needs. More work with no "
            "`method` or `solver`, for the default `variant` of each measure and for the optimized I_max."
        )


ROUTES = (
    Row(Copies.suits_types, Copies.types),
    Row(Copies.suits_power, Copies.power),
    Row(Copies.suits_tails, Copies.tails),
    Row(lambda search: search.suits_tails(SMOOTHED & set(ARGUMENTS)), Copies.tilted_tails),
    Row(lambda search: search.suits_tails(OF_CHANNELS), Copies.tails_of_uses),
    Row(Copies.suits_each_copy, Copies.each_copy),
    Row(Copies.suits_fewer, Copies.fewer),
)


def evidence_for(job: Job) -> Evidence:
    """Search for the evidence of any claim. For several copies, take the first exact route, or the best of each end."""
    if job.claim.copies == 1:
        return of_one_copy(job)
    search = Copies(job)
    for row in ROUTES:
        if row.applies(search):
            row.search(search)
            if search.exact is not None:
                return search.exact
    if not search.found:
        raise search.refusal()
    below = max(search.found, key=lambda found: found.lower).evidence
    above = min(search.found, key=lambda found: found.upper).evidence
    return Combined((below,) if below is above else (below, above))
