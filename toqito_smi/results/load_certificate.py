"""Reads a saved certificate."""

from collections.abc import Callable

from toqito_smi.convergence import Bracket
from toqito_smi.inputs.arrays import MAX_ENTRIES
from toqito_smi.proof.key.ceiling import SeparableState
from toqito_smi.proof.key.paper_check import PaperProof
from toqito_smi.proof.key.two_sided import MAX_KETS, MAX_SHARED_SIZE, MAX_SIDE
from toqito_smi.proof.smoothing.tables import Tables
from toqito_smi.proof.subjects import Distribution
from toqito_smi.results.archive import Archive, Path, open_archive, read_fields, read_record
from toqito_smi.results.certificate import Certificate
from toqito_smi.results.key_bounds import KeyBounds
from toqito_smi.results.key_certificate import KeyCertificate
from toqito_smi.results.key_from_counts import KeyFromCounts
from toqito_smi.results.max_information import MaxInformationCertificate
from toqito_smi.results.reduced_form import ReducedForm, fields_of
from toqito_smi.states.amplitudes import MAX_KEPT_SIZE

MAX_HISTORY = 2**16

Loaded = Certificate | KeyBounds | KeyCertificate | KeyFromCounts


def _reduced_form(file: Archive, prefix: str) -> ReducedForm:
    for name in ("smoothed", "witness"):
        if len(shape := file.header(prefix + name).shape) == 3 and shape[0] * shape[1] > MAX_KEPT_SIZE:
            raise ValueError(f"`{name}` keeps the levels {shape[:2]}, above the limit of {MAX_KEPT_SIZE} in all")
    for name in ("basis_a", "basis_b"):
        if len(shape := file.header(prefix + name).shape) == 2 and shape[1] > min(shape[0], MAX_KEPT_SIZE):
            raise ValueError(f"`{name}` has the shape {shape}, with more columns than a basis can have")
    axes = {"basis_a": (2,), "basis_b": (2,), "state": (1, 3), "smoothed": (2, 3), "witness": (1, 3)}
    return ReducedForm(**{name: file.array(prefix + name, "c", axes[name], longest=MAX_ENTRIES) for name in axes})


def _max_information(file: Archive, prefix: str = "") -> MaxInformationCertificate:
    dim = file.array(prefix + "dim", "i", (1,), longest=2)
    history = file.array(prefix + "history", "f", (2,), longest=MAX_HISTORY)
    if dim.shape != (2,) or history.shape[1] != 2:
        raise ValueError("`dim` and the rows of `history` must have two entries")
    if not prefix and file.has("subject.class"):
        proof = {
            "_subject": read_record(file, "subject", Distribution),
            "_evidence": read_record(file, "evidence", Tables),
        }
    else:
        proof = fields_of(_reduced_form(file, prefix))
    return MaxInformationCertificate(
        **{name: float(file.scalar(prefix + name, "f")) for name in ("lower", "upper", "epsilon", "tol")},
        method=file.scalar(prefix + "method", "U"),
        solver=file.scalar(prefix + "solver", "U") or None,
        history=tuple(Bracket(*row) for row in history.tolist()),
        dim=tuple(dim.tolist()),
        **proof,
    )


def _key_bounds(file: Archive) -> KeyBounds:
    if max(file.header("kets_a").shape[1:] + file.header("kets_b").shape[1:], default=0) > MAX_SHARED_SIZE:
        raise ValueError(f"its kets are longer than the limit of {MAX_SHARED_SIZE}")
    message_bits = file.scalar("message_bits", "i")
    other = "other_measurement"
    return read_fields(
        file,
        KeyBounds,
        message_bits=None if message_bits == -1 else message_bits,
        measurement=file.array("measurement", "c", (3,), longest=MAX_SIDE**2),
        other_measurement=file.array(other, "c", (3,), longest=MAX_SIDE) if file.has(other) else None,
        code_bases=file.array("code_bases", "c", (2,), longest=2 * MAX_SIDE) if file.has("code_bases") else None,
        separable_state=SeparableState(
            file.array("weights", "f", (1,), longest=MAX_KETS),
            *(file.array(name, "c", (2,), longest=MAX_KETS) for name in ("kets_a", "kets_b")),
        ),
        _purification=file.array("purification", "c", (4,), longest=MAX_ENTRIES),
    )


def _paper_key(file: Archive) -> KeyCertificate:
    leak = _max_information(file, "leak.") if file.has("leak.upper") else None
    return read_fields(
        file, KeyCertificate, max_information_certificate=leak, _proof=read_record(file, "proof", PaperProof)
    )


READERS: dict[str, Callable[[Archive], Loaded]] = {
    MaxInformationCertificate.KIND: _max_information,
    KeyBounds.KIND: _key_bounds,
    KeyCertificate.KIND: _paper_key,
    Certificate.KIND: lambda file: read_fields(file, Certificate),
    KeyFromCounts.KIND: lambda file: read_fields(file, KeyFromCounts),
}


def load_certificate(path: Path) -> Loaded:
    """Read a file that `save` wrote. No pickle is used, and **nothing in the file is trusted until `verify()`**.

    Args:
        path: The file.

    Returns:
        A result of the class that was saved.

    Raises:
        ValueError: If the file is cut short, damaged, of another kind or a newer version, or declares arrays that are
            too large.
        OSError: If it cannot be opened.

    Examples:
        ```python exec="1" source="above" result="text"
        import tempfile
        from pathlib import Path
        from toqito.states import isotropic
        from toqito_smi import certify_smooth_max_mutual_information, load_certificate

        with tempfile.TemporaryDirectory() as folder:
            certify_smooth_max_mutual_information(isotropic(2, 0.9), 0.1).save(Path(folder, "proof.npz"))
            loaded = load_certificate(Path(folder, "proof.npz"))
        print(loaded.verify(), f"{loaded.upper:.5f}")
        ```

    """
    with open_archive(path) as file:
        kind = file.scalar("kind", "U")
        if kind not in READERS:
            raise ValueError(f"it holds a result of the unknown kind {kind!r}")
        return READERS[kind](file)
