"""Handing a certificate's arrays to the proof in ball arithmetic."""

from typing import Any

import numpy as np

from toqito_smi.proof.allowances import SCALAR_SHARE
from toqito_smi.proof.claims import Claim, Ends, Evidence
from toqito_smi.proof.problems import About, Problem, Tau
from toqito_smi.proof.smoothing.evidence import Smoothing
from toqito_smi.proof.smoothing.tables import Tables
from toqito_smi.proof.subjects import Distribution

MAX_TABLE_ENTRIES = 256
"""A table is rechecked as a matrix, up to this size."""


def _as_factors(subject: Distribution, evidence: Tables, problem: Problem) -> tuple[np.ndarray, np.ndarray, Smoothing]:
    """Return a diagonal proof as one on factors: the state, the diagonal of tau, and the evidence."""
    if subject.chances.size > MAX_TABLE_ENTRIES or problem.about is About.PURIFIER:
        raise ValueError(
            f"`rigorous=True` has a limit of {MAX_TABLE_ENTRIES} entries on a distribution, and does not cover its "
            "H_max. Call `verify()` without it."
        )
    rows, _, state, smoothed, witness = evidence.as_factors(subject, problem)
    tau = subject.fixed_side(problem)[rows, 0]
    used = np.count_nonzero(tau)
    caps = (smoothed[:used].max(axis=2) / np.sqrt(tau[:used, None])).max(axis=0)
    return state, tau, Smoothing(smoothed[:used], witness[:used], np.diag(caps))


def rigorously(subject: Any, claim: Claim, evidence: Evidence, ends: Ends) -> bool:
    """Return whether ball arithmetic confirms both ends of a claim whose subject is checked."""
    problem = claim.problem
    if problem.keeps_marginal or not isinstance(evidence, Smoothing | Tables):
        raise ValueError(
            f"`rigorous=True` covers one copy of I_max, the optimized I_max, D_max, H_min and H_max, and this is "
            f"{claim.measure} of {claim.copies}. Call `verify()` without it."
        )
    from toqito_smi.proof.smoothing.rigorous import proves  # noqa: PLC0415

    if claim.epsilon == 1:  # The ordinary check has used no arithmetic.
        return True
    if isinstance(evidence, Tables):
        state, tau, evidence = _as_factors(subject, evidence, problem)
    else:
        centre = subject.centre(problem)
        state, tau = centre.amplitudes, centre.tau
    lower, upper = ends
    if problem.sign == -1:
        lower, upper = -upper, -lower
    if shift := subject.log_trace():  # Narrow the claim by the rounding of this sum.
        error = SCALAR_SHARE * abs(shift)
        lower = lower + shift + error / 8
        lower = lower if lower > error else 0.0
        upper = max(upper + shift - error / 8, 0.0)
    arrays = state, None if problem.tau is Tau.MARGINAL else tau, evidence.smoothed, evidence.witness
    sigma = evidence.sigma if problem.best_sigma else None
    return proves((*arrays, sigma), claim.epsilon, (lower, upper), problem.least)
