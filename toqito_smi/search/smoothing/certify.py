"""From a reduced state to a certificate of I_max."""

from toqito_smi.control import Callback, watching
from toqito_smi.convergence import Bracket, warn_if_open
from toqito_smi.proof.claims import I_MAX, Claim
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.proof.subjects import Distribution
from toqito_smi.results.max_information import MaxInformationCertificate
from toqito_smi.results.reduced_form import ReducedForm
from toqito_smi.search.settings import Settings
from toqito_smi.search.smoothing.distributions import closed_form
from toqito_smi.search.smoothing.judge import Judge
from toqito_smi.search.smoothing.solve import narrow
from toqito_smi.states.reduction import ReducedState

NEGLIGIBLE_BITS = 1e-9
"""An uncertainty of the input below this is ordinary rounding, and does not widen a bracket."""


def input_uncertainty(state: ReducedState, epsilon: float, lower: float) -> float:
    """Return the bits by which the input's rounding of the smallest weights can move an unsmoothed value."""
    uncertainty = state.unsmoothed_uncertainty(2 ** min(lower, 1000)) if epsilon == 0 else 0.0
    return uncertainty if uncertainty > NEGLIGIBLE_BITS else 0.0


def bracket_of(judge: Judge, state: ReducedState) -> Bracket:
    """Return the judge's bracket, widened by what the input leaves open."""
    uncertainty = input_uncertainty(state, judge.epsilon, judge.lower) if judge.upper > 0 else 0.0
    return Bracket(max(judge.lower - uncertainty, 0.0), judge.upper + uncertainty)


def certificate_of_table(subject: Distribution, epsilon: float, tol: float) -> MaxInformationCertificate:
    """Return the closed form of a diagonal state."""
    evidence = closed_form(subject, claim := Claim(I_MAX, epsilon))
    bracket = Bracket(*subject.decided(evidence, claim))
    labels = {"method": "free", "solver": None, "history": (bracket,), "dim": subject.chances.shape}
    return MaxInformationCertificate(**bracket._asdict(), **labels, epsilon=epsilon, tol=tol, _form=(subject, evidence))


def certificate_of(judge: Judge, state: ReducedState, settings: Settings) -> MaxInformationCertificate:
    """Narrow the judge's bracket, and freeze it with its arrays."""
    method, bracket = narrow(judge, settings), bracket_of(judge, state)
    return MaxInformationCertificate(
        lower=bracket.lower,
        upper=bracket.upper,
        method=method,
        solver="+".join(settings.backend.used) or None,
        history=(*judge.history[:-1], bracket),
        epsilon=judge.epsilon,
        dim=state.dim,
        tol=judge.tol,
        _form=ReducedForm(state.basis_a, state.basis_b, state.amplitudes, judge.smoothed, judge.witness),
    )


def warn_unless_converged(bracket: Bracket, epsilon: float, settings: Settings) -> None:
    """Warn about an open bracket on I_max."""
    advice = settings.advice()
    if epsilon == 0 and not settings.deadline.passed:
        advice = (
            "Without smoothing the value hinges on the smallest weight of a marginal, and the input does not fix that "
            "weight well enough in double precision. Pass an `epsilon` above 0, or the state in its Schmidt basis."
        )
    warn_if_open(f"smooth max-mutual information at epsilon = {epsilon:g}", bracket, settings.tol, advice)


def certify_state(
    state: ReducedState, epsilon: float, settings: Settings, callback: Callback | None = None
) -> MaxInformationCertificate:
    """Bound I_max of a checked state."""
    with watching("I_max", settings.tol, settings.progress, callback) as watcher:
        judge = Judge(Centre(state.amplitudes), epsilon, settings.tol, settings.deadline, watcher)
        return certificate_of(judge, state, settings)
