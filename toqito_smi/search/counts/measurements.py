"""The apparatus behind some counts: the measurements that a key might use, and the signs of a wrong description."""

from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from toqito_smi.control import Deadline
from toqito_smi.linalg import dagger
from toqito_smi.proof.claims import Unproved
from toqito_smi.proof.key.detectors import Detector
from toqito_smi.proof.key.experiment import Experiment, is_informative
from toqito_smi.proof.key.regions import RAREST, Misfit, misfit_limit, unexplained
from toqito_smi.search.counts.barrier import likeliest_states
from toqito_smi.search.key.bases import guessing_basis, ordered_eigenbasis

MOST_BASES = 32
"""Only so many settings, the first, are considered for the key."""

MOST_DESCRIBED = 8
"""Of each party's described measurements, so many are tried with each of the other's."""

LEAST_UNEVENNESS = 1e-3
"""A side whose outcomes are within this share of even is not remarked on, however many the shots."""


class Choice(NamedTuple):
    """One party's measurement and the basis nearest to it.

    A described one has the number of its setting, and the chance of keeping each outcome.
    """

    detector: Detector
    basis: np.ndarray
    setting: int | None = None
    keep: np.ndarray = np.zeros(0)

    @classmethod
    def ideal(cls, basis: np.ndarray) -> "Choice":
        """Take the columns of a unitary."""
        return cls(Detector.of_basis(basis, len(basis)), basis)


Choices = tuple[Choice, Choice]


def _distinct(effects: np.ndarray) -> np.ndarray:
    rounded = effects.reshape(len(effects), -1).round(9) + 0  # Adding 0 turns -0.0 into 0.0.
    _, firsts = np.unique(rounded, axis=0, return_index=True)
    return effects[np.sort(firsts)]


def measured_bases(experiment: Experiment) -> list[Choices]:
    """Return the bases of each group. Effects that form no bases each stand for the basis that they belong to."""
    groups = [experiment.groups == group for group in np.unique(experiment.groups)]
    if not np.allclose(experiment.total, np.eye(len(experiment.total))):
        groups = list(np.eye(len(experiment.counts), dtype=bool))
    pairs = ((experiment.effects_a[g], experiment.effects_b[g]) for g in groups[: 2 * MOST_BASES])
    return [
        (Choice.ideal(ordered_eigenbasis(_distinct(a))), Choice.ideal(ordered_eigenbasis(_distinct(b))))
        for a, b in pairs
    ]


def _distinct_bases(bases: list[np.ndarray]) -> list[np.ndarray]:
    """Leave out the bases that differ from an earlier one only in order and phases."""
    found: list[np.ndarray] = []
    for basis in bases:
        if not any(np.allclose(abs(dagger(other) @ basis).max(axis=0), 1) for other in found):
            found.append(basis)
    return found


def guessed_bases(measured: list[Choices], rho: np.ndarray) -> list[Choices]:
    """Return each of Alice's measured bases, with the one in which Bob guesses her outcome best."""
    pairs = []
    for basis in _distinct_bases([alice.basis for alice, _ in measured]):
        tensor = rho.reshape((len(basis), len(rho) // len(basis)) * 2)
        steered = np.einsum("ax,abcd,cx->xbd", basis.conj(), tensor, basis)
        pairs.append((Choice.ideal(basis), Choice.ideal(np.linalg.qr(guessing_basis(steered)).Q)))
    return pairs


def _ways_to_keep(effects: np.ndarray) -> list[np.ndarray]:
    """Keep all that is informative, or drop one more outcome and thin the others until they sum to a multiple of I.

    The second way serves a "no click" that depends on the state, as it does for detectors of unequal efficiency.
    """
    informative = is_informative(effects)
    size = effects.shape[1]
    ways = [1.0 * informative if informative.any() else np.ones(len(effects))]
    if informative.sum() > size:
        others = informative.copy()
        others[np.linalg.eigvalsh(effects)[:, 0].argmax()] = False
        shares, *_ = np.linalg.lstsq(effects[others].reshape(-1, size**2).T, np.eye(size).ravel(), rcond=None)
        keep = np.zeros(len(effects))
        keep[others] = shares.real
        ways.append(keep / abs(keep).max())
    return ways


def _described(experiment: Experiment, side: int) -> dict[int, list[Choice]]:
    found: dict[int, list[Choice]] = {}
    for group, setting in list(experiment.settings.items())[:MOST_BASES]:
        effects = (setting.alice, setting.bob)[side]
        for keep in _ways_to_keep(effects):
            with suppress(Unproved):
                detector = Detector.of_povm(effects, keep)
                basis = ordered_eigenbasis(detector.effects)
                found.setdefault(group, []).append(Choice(detector, basis, group, keep))
    return found


def described_pairs(experiment: Experiment) -> tuple[list[Choices], list[Choices]]:
    """Return the pairs of described measurements that were counted together, and some that were not."""
    alice, bob = (_described(experiment, side) for side in (0, 1))
    together = [pair for group in alice.keys() & bob.keys() for pair in product(alice[group], bob[group])]
    firsts = [[choice for ways in side.values() for choice in ways][:MOST_DESCRIBED] for side in (alice, bob)]
    return together, [(a, b) for a, b in product(*firsts) if a.setting != b.setting]


def misfit_remark(misfit: Misfit | None) -> str:
    """Say that no state explains the counts, with the likely causes."""
    if misfit is None:
        return ""
    return (
        f"No state explains `counts`: even the likeliest has a misfit of {misfit.least:.0f}, where chance allows "
        f"{misfit.allowed:.0f}. Likely causes are detectors of unequal efficiency, misaligned analysers, a drifting "
        "source, accidental coincidences, and settings in the opposite order to their bits: Qiskit has qubit 0 on the "
        "right."
    )


def zeros_remark(with_zeros: Experiment | None, deadline: Deadline) -> str:
    """Say so if the absent outcomes may be zeros that were left out, which is when some state explains that reading."""
    if with_zeros is None or unexplained(with_zeros, likeliest_states(with_zeros, deadline).likeliest):
        return ""
    return (
        "`counts` lacks some outcomes of its bases. They were taken as not measured, and the others as counted for "
        "equal times. If they were measured and never seen, as a `Counter` would have it, pass them as 0."
    )


def uneven_remark(experiment: Experiment) -> str:
    """Say so if one side's outcomes are far from those of a maximally mixed marginal."""
    for side, party in enumerate(("Alice", "Bob")):
        misfit = 0.0
        freedom = 0
        widest = 0.0
        for setting in experiment.settings.values():
            effects = (setting.alice, setting.bob)[side]
            seen = setting.table.sum(axis=1 - side)
            expected = seen.sum() * np.trace(effects, axis1=1, axis2=2).real / effects.shape[1]
            misfit += float(kl_div(seen, expected).sum())
            freedom += len(seen) - 1
            widest = max(widest, float(abs(seen[expected > 0] / expected[expected > 0] - 1).max()))
        if widest > LEAST_UNEVENNESS and misfit > misfit_limit(freedom, RAREST):
            return (
                f"The outcomes of {party} in `counts` are up to {widest:.1%} from even, which is far more than chance "
                "allows. If unequal detectors cause that, the key is too long: pass their `efficiencies`. If the "
                "source does, declare equal detectors with `efficiencies=1`."
            )
    return ""
