"""From the measured state to a key certificate."""

from collections.abc import Sequence

from toqito_smi.control import watching
from toqito_smi.convergence import warn_cut_short
from toqito_smi.proof.allowances import LN2
from toqito_smi.proof.claims import Claim
from toqito_smi.proof.key.paper import Parameters
from toqito_smi.proof.key.paper_check import PaperProof
from toqito_smi.proof.key.source import MeasuredState
from toqito_smi.proof.key.steps import error_budget
from toqito_smi.proof.problems import I_MAX, POSITION_KEY
from toqito_smi.results.key_certificate import KeyCertificate
from toqito_smi.search.certificates import warn_unless_converged
from toqito_smi.search.jobs import Job
from toqito_smi.search.key.one_copy import BobsGain, EvesLeak
from toqito_smi.search.key.parameters import best_choice
from toqito_smi.search.key.terms import best_terms
from toqito_smi.search.settings import Settings


def bound_key(
    source: MeasuredState, epsilon: float, copies: int, given: Parameters, settings: Settings
) -> KeyCertificate:
    """Find the best parameters for checked arguments. One key and each point of a curve both come from here."""
    budget = error_budget(epsilon)
    source = source.for_copies(copies, budget)
    bob, eve = source.informations
    if copies == 1:
        with watching("Eve's I_max", settings.tol, settings.progress) as watcher:
            leak = EvesLeak(eve.ensemble, budget, settings, watcher)
            gain = BobsGain(bob.ensemble, budget, settings.deadline)
            choice = best_choice(gain, leak, budget, given, settings.deadline)
        miss, radius = choice.parameters.errors(budget)
        certificate, proof = leak.certificates[radius], PaperProof(source, gain.slopes[miss])
    else:
        choice, proof = best_terms(Job(source, Claim(POSITION_KEY, epsilon, copies), settings), given)
        certificate = None
    return KeyCertificate(
        bound=choice.bound,
        hypothesis_testing_information=choice.gain,
        max_information=choice.leak,
        decoding_penalty=choice.decoding_penalty,
        secrecy_penalty=choice.secrecy_penalty,
        **choice.parameters._asdict(),
        epsilon=float(epsilon),
        copies=copies,
        devetak_winter_rate=(bob.mean - eve.mean) / LN2,
        max_information_certificate=certificate,
        _proof=proof,
    )._checked()


def warn_if_shortened(keys: Sequence[KeyCertificate], settings: Settings) -> None:
    """Warn once if a bracket on I_max stayed open or the time ran out, which may have cost key."""
    for key in keys:
        if (found := key.max_information_certificate) is not None and not found.converged:
            warn_unless_converged(found.history[-1], Claim(I_MAX, found.epsilon), settings)
            return
    if settings.deadline.passed:
        warn_cut_short()
