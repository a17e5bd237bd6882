"""What the measures share: from the user's arguments to a certificate, with the call's warnings."""

from typing import Any

from toqito_smi.control import Callback, watching
from toqito_smi.convergence import Bracket, warn_if_open
from toqito_smi.inputs.bipartite import BipartiteInput, Forecast, read_distribution, subject_of
from toqito_smi.inputs.state_pairs import read_distributions, read_state_pair
from toqito_smi.proof.claims import ENTROPIES, H_MAX, H_MIN, PARTIAL, TESTED, Claim
from toqito_smi.proof.subjects import Bipartite, Subject
from toqito_smi.results.certificate import Certificate
from toqito_smi.search.evidence import certificate_from, evidence_for
from toqito_smi.search.settings import Settings
from toqito_smi.search.size_forecast import forecast_divergence
from toqito_smi.search.smoothing.certify import input_uncertainty

EXPECTED_WIDTH = 0.01
"""Beyond its tensor power, a bracket for many copies is expected to be up to this share of the value wide."""

FEW_COPIES = "Beyond a small tensor power its width grows as the logarithm of `copies`, so it is narrow only for many."


def warned(certificate: Certificate, settings: Settings) -> Certificate:
    """Warn if a bracket is wider than it should be, and return the certificate."""
    bracket, tol, advice = Bracket(certificate.lower, certificate.upper), settings.tol, settings.advice()
    if certificate.copies > 1:
        if certificate.upper - certificate.lower <= EXPECTED_WIDTH * min(map(abs, bracket)):
            return certificate
        advice = advice if settings.deadline.passed or settings.backend.requested else FEW_COPIES
    warn_if_open(certificate.measure, bracket, tol, advice)
    return certificate


def searched(
    subject: Subject, claim: Claim, settings: Settings, callback: Callback | None = None, widening: float = 0.0
) -> Certificate:
    """Search for a proof of a claim, and show the bracket closing if that is asked for."""
    with watching(claim.measure, settings.tol, settings.progress, callback) as watcher:
        shown = watcher
        if watcher is not None and claim.measure == H_MIN:  # The search is for minus the entropy.
            shown = lambda bracket: watcher(Bracket(0.0 - bracket.upper, 0.0 - bracket.lower))  # noqa: E731
        certificate = certificate_from(
            subject, evidence_for(subject, claim, settings, shown), claim, settings.tol, widening
        )
        if watcher is not None:
            watcher(Bracket(certificate.lower, certificate.upper))
    return certificate


def _allowance(claim: Claim) -> float:
    """Return the weight that a measure may discard from one copy."""
    return (claim.epsilon if claim.measure in TESTED else claim.epsilon**2) / claim.copies


def of_one_state(
    rho: Any,
    dim: Any,
    claim: Claim,
    settings: Settings,
    *,
    forecast: Forecast | None = None,
    callback: Callback | None = None,
) -> Certificate:
    """Certify a measure of a bipartite state. A diagonal one gets its closed form, unless a method is named."""
    unsmoothed = claim.epsilon == 0 and claim.measure not in ENTROPIES
    if (
        settings.is_automatic
        and claim.measure != PARTIAL
        and (table := read_distribution(rho, dim, unsmoothed=unsmoothed))
    ):
        return warned(searched(table, claim, settings, callback), settings)
    given = BipartiteInput(rho, dim, forecast if claim.copies == 1 else None)
    given.warn(None if claim.measure in ENTROPIES else _allowance(claim), testing=claim.measure in TESTED)
    state = given.unsmoothed() if unsmoothed else given.smoothed
    subject = subject_of(state)
    if claim.measure == H_MAX:
        with_purifier, levels_b = state.with_purifier()
        subject = Bipartite(with_purifier.basis_a, levels_b, with_purifier.amplitudes)
    widening = claim.copies * input_uncertainty(state, claim.epsilon, 0.0) if unsmoothed else 0.0
    return warned(searched(subject, claim, settings, callback, widening), settings)


def of_two_states(rho: Any, sigma: Any, claim: Claim, settings: Settings) -> Certificate:
    """Certify a divergence, with no warning about its bracket."""
    if settings.is_automatic and (tables := read_distributions(rho, sigma)):
        return searched(tables, claim, settings)
    screen = (
        None
        if claim.measure in TESTED or claim.copies > 1
        else lambda m: forecast_divergence(m, claim.epsilon, settings.tol)
    )
    return searched(
        read_state_pair(rho, sigma, _allowance(claim), testing=claim.measure in TESTED, screen=screen), claim, settings
    )
