"""Choosing the search for one copy."""

import math

from toqito_smi.proof.claims import Evidence
from toqito_smi.proof.problems import (
    CHANNEL,
    CHANNEL_I_H,
    D_H,
    D_MAX,
    H_MAX,
    H_MIN,
    I_H,
    I_MAX,
    OF_CHANNELS,
    OPTIMIZED,
    OPTIMIZED_I_H,
    PARTIAL,
)
from toqito_smi.search.channels import best_input, simulation_of
from toqito_smi.search.hypothesis.neyman_pearson import best_slopes
from toqito_smi.search.hypothesis.worst_marginal import worst_marginal
from toqito_smi.search.jobs import Job, Row
from toqito_smi.search.smoothing.distributions import closed_form
from toqito_smi.search.smoothing.min_entropy import with_best_marginal
from toqito_smi.search.smoothing.partial.states import with_fixed_marginal
from toqito_smi.search.smoothing.partial.tables import of_distribution
from toqito_smi.search.smoothing.solve import with_own_marginal
from toqito_smi.search.types import by_types

MAX_QUICK_CHANNEL = 16
"""Up to this size a channel's programs take seconds and give its optimizers, so the types are not tried first."""


def _closed_by_types(job: Job) -> Evidence | None:
    found = by_types(job.subject, job.claim) if job.settings.is_automatic else None
    return found.evidence if found and found.width(job.claim.problem) <= job.settings.tol else None


def _is_large_channel(job: Job) -> bool:
    return job.claim.measure in OF_CHANNELS and math.prod(job.subject.dimensions()) > MAX_QUICK_CHANNEL


ROUTES = (
    Row(_is_large_channel, _closed_by_types),
    Row(lambda job: job.claim.measure == CHANNEL, simulation_of),
    Row(lambda job: job.claim.measure == CHANNEL_I_H, best_input),
    Row(lambda job: job.claim.measure in (D_H, I_H), best_slopes),
    Row(lambda job: job.claim.measure == OPTIMIZED_I_H, worst_marginal),
    Row(lambda job: job.claim.measure == PARTIAL and job.subject.is_table, of_distribution),
    Row(lambda job: job.claim.measure == PARTIAL and job.subject.is_pure, _closed_by_types),
    Row(lambda job: job.claim.measure == PARTIAL, with_fixed_marginal),
    Row(lambda job: job.subject.is_table, lambda job: closed_form(job.subject, job.claim)),
    Row(lambda job: job.claim.measure in (OPTIMIZED, H_MIN, H_MAX), with_best_marginal),
    Row(lambda job: job.claim.measure in (I_MAX, D_MAX), with_own_marginal),
)


def of_one_copy(job: Job) -> Evidence:
    """Return the evidence of the first route that applies and finds any."""
    return next(filter(None, (row.search(job) for row in ROUTES if row.applies(job))))
