"""Handing a certificate's arrays to the proof in ball arithmetic."""

from typing import Any

import numpy as np

from toqito_smi.proof.allowances import SCALAR_SHARE
from toqito_smi.proof.claims import D_MAX, ENTROPIES, H_MAX, H_MIN, OPTIMIZED, Claim, Ends, Evidence
from toqito_smi.proof.smoothing.evidence import Smoothing
from toqito_smi.proof.smoothing.tables import Tables
from toqito_smi.proof.subjects import Distribution

MAX_TABLE_ENTRIES = 256
"""A table is rechecked as a matrix, up to this size."""


def _as_factors(subject: Distribution, evidence: Tables, measure: str) -> tuple[np.ndarray, np.ndarray, Smoothing]:
    """Return a diagonal proof as one on factors: the state, the diagonal of tau, and the evidence."""
    if subject.chances.size > MAX_TABLE_ENTRIES or measure == H_MAX:
        raise ValueError(
            f"`rigorous=True` has a limit of {MAX_TABLE_ENTRIES} entries on a distribution, and does not cover its "
            "H_max. Call `verify()` without it."
        )
    rows, _, state, smoothed, witness = evidence.as_factors(subject, measure)
    tau = subject.fixed_side(measure)[rows, 0]
    used = np.count_nonzero(tau)
    caps = (smoothed[:used].max(axis=2) / np.sqrt(tau[:used, None])).max(axis=0)
    return state, tau, Smoothing(smoothed[:used], witness[:used], np.diag(caps))


def rigorously(subject: Any, evidence: Evidence, claim: Claim, ends: Ends) -> bool:
    """Return whether ball arithmetic confirms both ends of a claim that has passed the ordinary check."""
    measure = claim.measure
    if measure not in (D_MAX, OPTIMIZED, *ENTROPIES) or not isinstance(evidence, Smoothing | Tables):
        raise ValueError(
            f"`rigorous=True` covers one copy of I_max, the optimized I_max, D_max, H_min and H_max, and this is "
            f"{measure} of {claim.copies}. Call `verify()` without it."
        )
    from toqito_smi.proof.smoothing.rigorous import proves  # noqa: PLC0415

    if claim.epsilon == 1:  # The ordinary check has used no arithmetic.
        return True
    if isinstance(evidence, Tables):
        state, tau, evidence = _as_factors(subject, evidence, measure)
    else:
        state, tau = (centre := subject.centre(measure)).amplitudes, centre.tau
    lower, upper = (-ends[1], -ends[0]) if measure == H_MIN else ends
    if shift := subject.log_trace():
        lower, upper = lower + shift + SCALAR_SHARE * abs(shift) / 8, upper + shift - SCALAR_SHARE * abs(shift) / 8
        lower, upper = (lower if lower > SCALAR_SHARE * abs(shift) else 0.0), max(upper, 0.0)
    arrays = state, None if measure == OPTIMIZED else tau, evidence.smoothed, evidence.witness
    sigma = None if measure == D_MAX else evidence.sigma
    return proves((*arrays, sigma), claim.epsilon, (lower, upper), -np.inf if measure in ENTROPIES else 0.0)
