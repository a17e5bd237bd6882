"""Reads a saved certificate."""

from toqito_smi.convergence import Bracket
from toqito_smi.inputs.arrays import MAX_ENTRIES
from toqito_smi.proof.key.ceiling import SeparableState
from toqito_smi.results.archive import Archive, Path, open_archive
from toqito_smi.results.key_bounds import MAX_SHARED_SIZE, MAX_SIDE, KeyBounds
from toqito_smi.results.max_information import MaxInformationCertificate
from toqito_smi.results.reduced_form import ReducedForm
from toqito_smi.states.truncation import MAX_KEPT_SIZE

MAX_HISTORY, MAX_KETS = 2**16, 2**13


def _max_information(file: Archive) -> MaxInformationCertificate:
    dim, history = file.array("dim", "i", (1,), longest=2), file.array("history", "f", (2,), longest=MAX_HISTORY)
    if dim.shape != (2,) or history.shape[1] != 2:
        raise ValueError("`dim` and the rows of `history` must have two entries")
    for name in ("smoothed", "witness"):
        if len(shape := file.shape(name)) == 3 and shape[0] * shape[1] > MAX_KEPT_SIZE:
            raise ValueError(f"`{name}` keeps the levels {shape[:2]}, above the limit of {MAX_KEPT_SIZE} in all")
    axes = {"basis_a": (2,), "basis_b": (2,), "state": (1, 3), "smoothed": (2, 3), "witness": (1, 3)}
    return MaxInformationCertificate(
        **{name: float(file.scalar(name, "f")) for name in ("lower", "upper", "epsilon", "tol")},
        method=file.scalar("method", "U"),
        solver=file.scalar("solver", "U") or None,
        history=tuple(Bracket(*row) for row in history.tolist()),
        dim=tuple(dim.tolist()),
        _form=ReducedForm(**{name: file.array(name, "c", axes[name], longest=MAX_ENTRIES) for name in axes}),
    )


def _key_bounds(file: Archive) -> KeyBounds:
    kinds = dict.fromkeys(("lower", "upper", "copies", "message_bits"), "i")
    kinds |= dict.fromkeys(("epsilon", "noise", "trace_distance", "lower_rate", "upper_rate"), "f")
    kinds |= dict.fromkeys(("protocol", "party", "keeper"), "U")
    scalars = {name: file.scalar(name, kind) for name, kind in kinds.items()}
    if scalars["message_bits"] == -1:
        scalars["message_bits"] = None
    if max(file.shape("kets_a")[1:] + file.shape("kets_b")[1:], default=0) > MAX_SHARED_SIZE:
        raise ValueError(f"its kets are longer than the limit of {MAX_SHARED_SIZE}")
    return KeyBounds(
        **scalars,
        dim=tuple(file.array("dim", "i", (1,), longest=3).tolist()),
        measurement=file.array("measurement", "c", (3,), longest=MAX_SIDE**2),
        separable_state=SeparableState(
            file.array("weights", "f", (1,), longest=MAX_KETS),
            *(file.array(name, "c", (2,), longest=MAX_KETS) for name in ("kets_a", "kets_b")),
        ),
        _purification=file.array("purification", "c", (4,), longest=MAX_ENTRIES),
        _parameters=tuple(file.array("parameters", "f", (1,), longest=5).tolist()),
        _argument=file.scalar("argument", "U"),
        _argument_parameters=tuple(file.array("argument_parameters", "f", (1,), longest=4).tolist()),
    )


def load_certificate(path: Path) -> MaxInformationCertificate | KeyBounds:
    """Read a file that `save` wrote. No pickle is used, and **nothing in the file is trusted until `verify()`**.

    Args:
        path: The file.

    Returns:
        The certificate of a smooth max-mutual information, or the two bounds on a key.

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
        if kind not in ("max_information", "key_bounds"):
            raise ValueError(f"it holds a result of the unknown kind {kind!r}")
        return _max_information(file) if kind == "max_information" else _key_bounds(file)
