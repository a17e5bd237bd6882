"""Proves a key from the counts of an experiment."""

from dataclasses import replace
from typing import Any

from toqito_smi.control import counting
from toqito_smi.convergence import warn_cut_short
from toqito_smi.inputs.counts import read_counts
from toqito_smi.inputs.ensembles import read_key_error
from toqito_smi.inputs.remarks import warn_once
from toqito_smi.inputs.scalars import read_copies
from toqito_smi.proof.key.regions import unexplained
from toqito_smi.proof.key.steps import error_budget
from toqito_smi.results.key_from_counts import KeyFromCounts
from toqito_smi.search.counts.barrier import likeliest_states
from toqito_smi.search.counts.key import STAGES, CountsSearch
from toqito_smi.search.counts.measurements import misfit_remark, uneven_remark, zeros_remark
from toqito_smi.search.settings import read_settings
from toqito_smi.threads import blas_threads_for


def key_from_counts(
    counts: Any,
    epsilon: float,
    *,
    copies: int,
    efficiencies: Any = None,
    rng: Any = 0,
    timelimit: float | None = None,
    progress: bool = False,
) -> KeyFromCounts:
    """Return the key that further copies of a source yield, whatever its state, given the counts of some others.

    The chance that the counts mislead is paid out of `epsilon`. The settings need not determine the state: two bases
    are enough, and one gives 0 bits. The key is made with the described measurements, and with other bases only if all
    of those are ideal.

    **It assumes** independent and identical copies, the stated dimensions, measurements as described, and lost
    photons that are a fair sample. It is no proof against coherent attacks.

    Args:
        counts: The coincidences. Either a mapping from polarizations, `{"HH": 460, "HV": 3281, ...}`, with H, V, D, A,
            R and L. Or bit strings by Pauli setting, `{"ZZ": {"00": 4812, ...}, ...}`, with Alice on the left. Or a
            pandas `DataFrame` with such labels. Or, for any detectors, a list of
            `(measurement_a, measurement_b, table)`.
        epsilon: The protocol's total error, one minus the squared fidelity with an ideal key, in (0, 1).
        copies: The number of further copies that the key is made from. With `efficiencies`, those left after thinning.
        efficiencies: Each entry's relative chance of being recorded, from detectors and counting times, in the form of
            `counts`. The counts are thinned at random to each setting's least. One number declares them all equal.
        rng: The seed or the `numpy.random.Generator` for that, or None for a fresh one. Do not try several and keep
            the best, which would void the bound.
        timelimit: The seconds after which the search stops, and the key so far comes back with a warning.
        progress: Whether to show a progress bar.

    Returns:
        The whole bits, with the protocol and the proof.

    Raises:
        ValueError: If an entry of `counts` is no count, a label is unknown or repeated, the experiment is too large,
            or another argument is out of range.

    Warns:
        InputWarning: If no state explains the counts, if zeros may have been left out, or if one side's outcomes are
            uneven and there are no `efficiencies`.
        ConvergenceWarning: If `timelimit` cut the search short.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito_smi import key_from_counts

        counts = {"HH": 4875, "HV": 125, "VH": 125, "VV": 4875, "DD": 4875, "DA": 125, "AD": 125, "AA": 4875}
        print(key_from_counts(counts, 1e-10, copies=10**8))
        ```

    """
    epsilon = read_key_error(epsilon)
    copies = read_copies(copies)
    settings = read_settings(key_from_counts, timelimit=timelimit, progress=progress)
    experiment, repair, recorded, with_zeros = read_counts(counts, efficiencies, rng)
    with counting("key", STAGES, settings.progress) as done, blas_threads_for(len(experiment.total)):
        fit = likeliest_states(experiment, settings.deadline)
        misfit = unexplained(experiment, fit.likeliest, error_budget(epsilon))
        warn_once(
            repair,
            zeros_remark(with_zeros, settings.deadline),
            misfit_remark(misfit),
            "The region was widened by that misfit, but the bound does not cover them." if misfit else "",
            uneven_remark(experiment) if efficiencies is None else "",
        )
        done()
        key = CountsSearch(experiment, fit, epsilon, copies, settings.deadline).key(fits=misfit is None, done=done)
        done()
    if settings.deadline.passed:
        warn_cut_short()
    return replace(key, recorded=recorded)
