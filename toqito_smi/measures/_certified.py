"""What the measures share: from the user's arguments to a certificate, with the call's warnings."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

from toqito_smi.control import Callback, watching
from toqito_smi.convergence import Bracket
from toqito_smi.inputs.arrays import check_duration
from toqito_smi.inputs.bipartite import BipartiteInput, Forecast, read_distribution, subject_of
from toqito_smi.inputs.channels import read_channel
from toqito_smi.inputs.state_pairs import read_distributions, read_state_pair
from toqito_smi.proof.claims import Claim
from toqito_smi.proof.problems import About, Problem, Tau
from toqito_smi.proof.subjects import Bipartite, Subject
from toqito_smi.results.certificate import Certificate
from toqito_smi.search.certificates import certificate_from, warned
from toqito_smi.search.jobs import Job
from toqito_smi.search.many_copies import evidence_for
from toqito_smi.search.settings import Settings
from toqito_smi.search.size_forecast import forecast_divergence
from toqito_smi.states.reduction import ReducedState
from toqito_smi.threads import blas_threads_for

VISIBLE_BITS = 5e-4
"""The noise of single precision is worth a warning if it moves the third decimal."""

CERTIFIERS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""Each public measure, and the function of the same arguments that returns its proof."""

P = ParamSpec("P")


def returns_its_safe_end(prove: Callable[P, Any]) -> Callable[P, float]:
    """Turn a function that makes a certificate into a public measure. `certify` still reaches the certificate."""

    @wraps(prove)
    def measure(*args: P.args, **kwargs: P.kwargs) -> float:
        certificate = prove(*args, **kwargs)
        _, claim, _ = certificate._proof_parts()
        return getattr(certificate, claim.problem.safe_end)

    measure.__annotations__ = prove.__annotations__ | {"return": float}
    vars(measure)["__signature__"] = inspect.signature(prove).replace(return_annotation=float)
    CERTIFIERS[measure] = prove
    return measure


def searched(
    subject: Subject,
    claim: Claim,
    settings: Settings,
    callback: Callback | None = None,
    state: ReducedState | None = None,
) -> Certificate:
    """Search for a proof of a claim, and show the bracket closing if that is asked for."""
    with watching(claim.measure, settings.tol, settings.progress, callback) as watcher:
        seen: list[Bracket] = []

        def show(bracket: Bracket) -> None:
            """Pass on a bracket of the search, which has no sign yet."""
            seen.append(bracket if claim.problem.sign == 1 else Bracket(0.0 - bracket.upper, 0.0 - bracket.lower))
            if watcher is not None:
                watcher(seen[-1])

        job = Job(subject, claim, settings, None if watcher is None else show)
        certificate = certificate_from(job, evidence_for(job), state)
        last = Bracket(certificate.lower, certificate.upper)
        if watcher is not None and seen[-1:] != [last]:
            watcher(last)
    return certificate


def _subject(state: ReducedState, problem: Problem) -> Bipartite:
    if problem.about is not About.PURIFIER:
        return subject_of(state)
    with_purifier, levels_b = state.with_purifier()
    return Bipartite(with_purifier.basis_a, levels_b, with_purifier.amplitudes)


def _noise_remark(found: Certificate, cleaned: ReducedState, claim: Claim, settings: Settings) -> str:
    """Measure what the noise of a matrix in single precision does to a value, and say so if that shows."""
    other = searched(subject_of(cleaned), claim, replace(settings, progress=False, tol=VISIBLE_BITS / 10))
    if not (moved := max(other.lower - found.upper, found.lower - other.upper)) > VISIBLE_BITS:
        return ""
    return (
        f"The result hinges on the rounding of `rho` to single precision: without the eigenvalues at that level it is "
        f"{other.upper:.4f} bits, {moved:.0e} away. Pass it with more digits or as a ket, or use a larger `epsilon`."
    )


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
    problem = claim.problem
    jumps = problem.tau is Tau.MARGINAL  # Against the marginal, a value jumps as a weight vanishes.
    unsmoothed = jumps and claim.epsilon == 0
    if settings.is_automatic and (table := read_distribution(rho, dim, unsmoothed=unsmoothed)):
        return warned(searched(table, claim, settings, callback), settings)
    given = BipartiteInput(rho, dim, forecast if claim.copies == 1 else None, settings.deadline)
    state = given.unsmoothed() if unsmoothed else given.smoothed
    measures_noise = jumps and not (unsmoothed or problem.is_test) and claim.copies == 1
    if measures_noise and (cleaned := given.without_single_precision_noise()):
        found = searched(subject_of(state), claim, settings, callback)
        given.warn(None, remark=_noise_remark(found, cleaned, claim, settings))
    else:
        given.warn(claim.error / claim.copies if jumps else None, testing=problem.is_test)
        found = searched(_subject(state, problem), claim, settings, callback, state if unsmoothed else None)
    return warned(found, settings)


def of_two_states(rho: Any, sigma: Any, claim: Claim, settings: Settings) -> Certificate:
    """Certify a divergence, with no warning about its bracket."""
    if settings.is_automatic and (tables := read_distributions(rho, sigma)):
        return searched(tables, claim, settings)

    def screen(array: np.ndarray) -> None:
        if claim.copies == 1 and not claim.problem.is_test:
            forecast_divergence(array, claim.epsilon, settings.tol)
        check_duration(array, settings.deadline)

    pair = read_state_pair(rho, sigma, claim.error / claim.copies, testing=claim.problem.is_test, screen=screen)
    return searched(pair, claim, settings)


def of_channel(channel: Any, dim: Any, claim: Claim, settings: Settings) -> Certificate:
    """Certify a measure of a channel."""
    with blas_threads_for(0):
        return warned(searched(read_channel(channel, dim), claim, settings), settings)
