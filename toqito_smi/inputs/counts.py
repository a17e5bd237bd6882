"""Reading the counts of an experiment: by polarization, by Pauli setting, or as tables beside their measurements."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial, reduce
from itertools import product
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from toqito_smi.inputs.arrays import unboxed
from toqito_smi.inputs.count_labels import are_signed, bits, items_of, labelled, pauli_setting, polarizations, shots_of
from toqito_smi.inputs.measurements import read_effects
from toqito_smi.inputs.scalars import positive_number
from toqito_smi.proof.key.experiment import MAX_COUNTED_SIZE, MAX_OUTCOMES, MAX_SHOTS, Experiment

FORMS = (
    "Pass a mapping such as {'HH': 460, 'HV': 3281, ...}, one such as {'ZZ': {'00': 4812, ...}, ...}, a DataFrame with "
    "such labels, or a list of (measurement_a, measurement_b, table)."
)

PROJECTORS = {
    letter: np.outer(ket, np.conj(ket)) / np.vdot(ket, ket)
    for letter, ket in zip("HVDARL", np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]]), strict=True)
}
PAULI_OUTCOMES = {"Z": "HV", "X": "DA", "Y": "RL"}
"""The polarizations of the bits 0 and 1."""

SETTING_OF = {letter: pauli for pauli, letters in PAULI_OUTCOMES.items() for letter in letters}


class Outcome(NamedTuple):
    """One count, with its two effects, the number of its group, and a label that is the same in every form."""

    effect_a: np.ndarray
    effect_b: np.ndarray
    shots: float
    group: int
    label: str


def _count(value: Any, entry: str) -> float:
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        raise TypeError(f"`{entry}` is {value!r:.60}, which is no number. Pass the number of coincidences.")
    if not isinstance(value, Integral) and not math.isfinite(value):
        raise ValueError(f"`{entry}` is {value}. Pass 0 if the outcome never occurred, or leave out its whole setting.")
    if not value <= MAX_SHOTS:
        raise ValueError(f"`{entry}` is above the limit of {MAX_SHOTS:g}. Pass the raw counts.")
    if value < 0:
        raise ValueError(f"`{entry}` is negative: {value}. Pass the raw counts, without subtracting accidentals.")
    if value % 1:
        raise ValueError(
            f"`{entry}` is {value}, which is no whole number. Pass the raw counts: for means, multiply by the number "
            "of repeats and round."
        )
    return float(value)


class Column(NamedTuple):
    """The name of an argument in the form of the counts, how to read one value, and the value of an absent outcome."""

    name: str
    read: Callable[[Any, str], float]
    absent: float


COUNTS, EFFICIENCIES = Column("counts", _count, 0.0), Column("efficiencies", positive_number, math.nan)


def _check_size(size: int, outcomes: int) -> None:
    if size > MAX_COUNTED_SIZE or outcomes > MAX_OUTCOMES:
        raise ValueError(
            f"`counts` has d_A d_B = {size} and at least {outcomes} outcomes. The limits are {MAX_COUNTED_SIZE} and "
            f"{MAX_OUTCOMES}. Pass fewer settings, or the counts of a smaller subspace."
        )


def _by_polarization(items: list[tuple[Any, Any]], column: Column, *, zeros: bool = False) -> list[Outcome]:
    """With `zeros`, an absent outcome of a setting that occurs was never seen. Without, it was not measured."""
    entries = labelled(items, column.name, polarizations)
    present = {SETTING_OF[a] + SETTING_OF[b] for a, b in map(tuple, entries)}
    named = {(a, b): SETTING_OF[a] + SETTING_OF[b] for a, b in product(PROJECTORS, repeat=2)}
    named = {(a, b): setting for (a, b), setting in named.items() if a + b in entries or (zeros and setting in present)}
    settings = list(named.values())
    complete = set(Counter(settings).values()) == {4}  # Otherwise all outcomes are one group, of equal times.
    outcomes = []
    for (a, b), setting in named.items():
        entry = entries.get(a + b)
        value = column.absent if entry is None else column.read(entry.value, entry.name)
        outcomes.append(Outcome(PROJECTORS[a], PROJECTORS[b], value, settings.index(setting) if complete else 0, a + b))
    return outcomes


def _by_pauli_setting(items: list[tuple[Any, Any]], column: Column) -> list[Outcome]:
    entries = labelled(items, column.name, pauli_setting)
    outcomes = []
    qubits = len(next(iter(entries)))
    _check_size(2**qubits, len(entries) * 2**qubits)
    tables = {setting: shots_of(entry) for setting, entry in entries.items()}
    read = partial(bits, qubits=qubits, signed=are_signed(key for table in tables.values() for key, _ in table))
    for group, setting in enumerate(sorted(entries, reverse=True)):
        if len(setting) != qubits:
            raise ValueError(f"`{entries[setting].name}` is an unknown setting among those of {qubits} qubits.")
        shots = labelled(tables[setting], entries[setting].name, read)
        for string in map("".join, product("01", repeat=qubits)):
            letters = "".join(PAULI_OUTCOMES[pauli][int(bit)] for pauli, bit in zip(setting, string, strict=True))
            alice, bob = (
                reduce(np.kron, map(PROJECTORS.__getitem__, half))
                for half in (letters[: qubits // 2], letters[qubits // 2 :])
            )
            value = column.read(shots[string].value, shots[string].name) if string in shots else column.absent
            outcomes.append(Outcome(alice, bob, value, group, letters))
    return outcomes


def _by_labels(table: Any, column: Column, *, zeros: bool = False) -> list[Outcome]:
    if not (items := items_of(table, column.name)):
        raise TypeError(f"`{column.name}` is empty. {FORMS}")
    if any(hasattr(value, "items") or hasattr(value, "num_bits") for _, value in items):
        return _by_pauli_setting(items, column)
    return _by_polarization(items, column, zeros=zeros)


def _by_tables(settings: list[Any]) -> tuple[list[Outcome], list[str]]:
    outcomes: list[Outcome] = []
    repairs = []
    for group, setting in enumerate(settings):
        name = f"counts[{group}]"
        if not isinstance(setting := unboxed(setting), list | tuple) or len(setting) != 3:
            raise TypeError(f"`{name}` is {setting!r:.60}. {FORMS}")
        *measurements, table = setting
        table = np.array(table, dtype=object)
        if table.ndim != 2:
            raise ValueError(
                f"The table of `{name}` has the shape {table.shape}. Pass a row for each outcome of Alice."
            )
        (effects_a, repair_a), (effects_b, repair_b) = (
            read_effects(measurements[side], table.shape[side], f"{name}[{side}]", MAX_COUNTED_SIZE) for side in (0, 1)
        )
        dim = len(effects_a[0]), len(effects_b[0])
        expected = len(effects_a), len(effects_b)
        _check_size(math.prod(dim), len(outcomes) + table.size)
        if table.shape != expected:
            raise ValueError(
                f"The table of `{name}` has the shape {table.shape}, but its measurements have {expected} outcomes. "
                "Pass a row for each outcome of Alice and a column for each of Bob."
            )
        if outcomes and dim != (first := (len(outcomes[0].effect_a), len(outcomes[0].effect_b))):
            raise ValueError(f"`{name}` measures the dimensions {dim}, and `counts[0]` {first}. Pass the same for all.")
        for x, y in np.ndindex(expected):
            count = _count(table[x, y], f"{name}[2][{x}][{y}]")
            outcomes.append(Outcome(effects_a[x], effects_b[y], count, group, f"[{group}][{x}][{y}]"))
            if outcomes[-1].shots and not (effects_a[x].any() and effects_b[y].any()):
                raise ValueError(f"`{name}[2][{x}][{y}]` counts an outcome whose effect is zero. Check the order.")
        repairs += [repair_a, repair_b]
    return outcomes, repairs


def _efficiencies(given: Any, outcomes: list[Outcome]) -> np.ndarray:
    """Return each outcome's relative chance of being recorded. One number stands for equal ones."""
    if hasattr(given, "items"):
        known = {outcome.label: outcome.shots for outcome in _by_labels(given, EFFICIENCIES)}
    elif isinstance(given, list | tuple) or np.ndim(given):
        tables = [entry[2] if _has_measurements(entry) else entry for entry in given]
        known = {
            (label := "".join(f"[{i}]" for i in (group, *index))): positive_number(value, f"efficiencies{label}")
            for group, table in enumerate(tables)
            for index, value in np.ndenumerate(np.array(table, dtype=object))
        }
    else:
        return np.full(len(outcomes), positive_number(given, "efficiencies"))
    for outcome in outcomes:
        if math.isnan(known.get(outcome.label, math.nan)):
            raise ValueError(
                f"`efficiencies` has no entry for the outcome {outcome.label}. Pass one for every outcome, in the form "
                "of `counts` and even where the count is 0, or `efficiencies=1` if all are equal."
            )
    return np.array([known[outcome.label] for outcome in outcomes])


def _has_measurements(entry: Any) -> bool:
    """Tell (measurement_a, measurement_b, table) from a bare table of three rows."""
    return isinstance(entry, list | tuple) and len(entry) == 3 and np.array(entry[2], dtype=object).ndim == 2


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"`rng` is {rng!r:.60}. Pass a seed of 0 or more, a `numpy.random.Generator`, or None."
        ) from None


def _experiment(outcomes: list[Outcome], shots: np.ndarray | None = None) -> Experiment:
    effects_a, effects_b, counts, groups, _ = map(np.array, zip(*outcomes, strict=True))
    counts = counts if shots is None else shots
    experiment = Experiment(effects_a.astype(complex), effects_b.astype(complex), counts, groups)
    return experiment.only(np.unique(groups[counts > 0]))


class Counts(NamedTuple):
    """The experiment, what had to be repaired, and the sum of its counts before thinning, or 0 if there was none.

    `with_zeros` is the other reading of polarizations that form no complete bases.
    """

    experiment: Experiment
    repair: str
    recorded: int
    with_zeros: Experiment | None


def read_counts(counts: Any, efficiencies: Any = None, rng: Any = 0) -> Counts:
    """Read the counts, and keep each with the chance (its setting's least efficiency) / (its own).

    What is left has exactly the distribution of the counts of a balanced apparatus.
    """
    repairs: list[str] = []
    generator = _generator(rng)
    with_zeros = None
    if hasattr(counts, "items"):
        outcomes, filled = (_by_labels(counts, COUNTS, zeros=zeros) for zeros in (False, True))
        with_zeros = _experiment(filled) if len(filled) > len(outcomes) else None
    elif isinstance(counts := unboxed(counts), list | tuple) and counts:
        outcomes, repairs = _by_tables(list(counts))
    else:
        raise TypeError(f"`counts` is {counts!r:.60}. {FORMS}")
    shots, groups = np.array([outcome.shots for outcome in outcomes]), np.array([outcome.group for outcome in outcomes])
    if not (recorded := int(shots.sum())):
        raise ValueError("`counts` holds only zeros. Pass the coincidences of at least one setting.")
    if efficiencies is not None:
        own = _efficiencies(efficiencies, outcomes)
        least = np.array([own[groups == group].min() for group in groups])
        shots = generator.binomial(shots.astype(np.int64), least / own).astype(float)
        if not shots.any():
            raise ValueError("`efficiencies` are so uneven that thinning left none of the `counts`. Count for longer.")
    repair = " ".join(filter(None, repairs[:6]))
    return Counts(_experiment(outcomes, shots), repair, 0 if efficiencies is None else recorded, with_zeros)
