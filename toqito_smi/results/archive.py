"""Results as `.npz` files of plain arrays. `docs/format.md` describes the format."""

import dataclasses
import io
import math
import os
import secrets
import shutil
import types
import typing
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from toqito_smi.proof.claims import Record

Path = str | os.PathLike[str]

FORMAT, VERSION = "toqito-smi", 4

MAX_ARRAYS, MAX_ENTRIES, MAX_HEADER = 512, 2**27, 1024
"""The limits on a file: its arrays, the numbers in all of them (2 GB if complex), and the bytes of one header."""

TYPES = {"i": "a whole number", "f": "real", "c": "real or complex", "U": "text"}

DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OverflowError, SyntaxError)
"""What the zip and npy readers raise on a damaged file, besides ValueError."""

MAX_DEPTH = 8
"""The most records within one another."""

MAX_TUPLE = 4096
"""The most numbers in a tuple. The longest lists the results that a recurrence keeps."""


def _checked_path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` is {path!r:.60}. Pass a string or a pathlib.Path.")
    return os.fsdecode(path)


def write_archive(path: Path, kind: str, arrays: dict[str, Any]) -> None:
    """Write next to the target and then rename, so that a failure leaves an existing file whole."""
    target = os.path.realpath(_checked_path(path))
    named = {"format": FORMAT, "version": VERSION, "kind": kind} | arrays
    plain = {name: np.asarray(array, order="C") for name, array in named.items()}
    if (entries := sum(array.size for array in plain.values())) > MAX_ENTRIES:
        raise ValueError(f"The result has {entries} numbers, above the limit of {MAX_ENTRIES} for a file. Pickle it.")
    partial = os.path.join(os.path.dirname(target), f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as stream:
            np.savez_compressed(stream, allow_pickle=False, **plain)
            stream.flush()
            os.fsync(stream.fileno())
        if os.path.isfile(target):
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        if os.path.exists(partial):
            os.remove(partial)


class Header(NamedTuple):
    """What a file declares about an array, and the byte at which its entries start."""

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    start: int


class Archive:
    """The arrays of an open file. Only their headers are read until one is asked for."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        """Check the sizes that the file declares, and that it is one of ours."""
        self._file = file
        names = file.namelist()
        if "format.npy" not in names or len(names) > MAX_ARRAYS:
            raise ValueError("it is some other archive")
        self._headers = {name.removesuffix(".npy"): self._read_header(name) for name in names}
        if (entries := sum(math.prod(header.shape) for header in self._headers.values())) > MAX_ENTRIES:
            raise ValueError(f"it declares {entries} numbers, above the limit of {MAX_ENTRIES}")
        if self.scalar("format", "U") != FORMAT:
            raise ValueError("it is some other archive")
        if not 1 <= (version := self.scalar("version", "i")) <= VERSION:
            raise ValueError(
                f"its format has version {version}, and this release reads up to {VERSION}; get a newer one"
            )

    def _read_header(self, name: str) -> Header:
        if self._file.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"`{name}` is compressed in an unknown way")
        with self._file.open(name) as member:
            head = io.BytesIO(member.read(MAX_HEADER))
        read = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
        try:
            shape, fortran, dtype = read(head)
        except Exception as error:  # NumPy parses the header as Python, and passes on whatever the tokenizer raises.
            raise ValueError(f"the header of `{name}` is damaged") from error
        plain = all(type(side) is int and 0 <= side <= MAX_ENTRIES for side in shape)
        if not (plain and dtype.kind in TYPES and 0 < dtype.itemsize <= (MAX_HEADER if not shape else 16)):
            raise ValueError(f"`{name}` has the type {dtype} and the shape {shape}, and is no plain array")
        return Header(shape, fortran, dtype, head.tell())

    def has(self, name: str) -> bool:
        """Return whether the file holds an array."""
        return name in self._headers

    def header(self, name: str) -> Header:
        """Return what the file declares about an array."""
        if name not in self._headers:
            raise ValueError(f"it lacks `{name}`")
        return self._headers[name]

    def array(self, name: str, kind: str, axes: tuple[int, ...], *, longest: int = MAX_ENTRIES) -> np.ndarray:
        """Return an array that has one of these numbers of axes, and entries of a kind in `TYPES`."""
        shape, fortran, dtype, start = self.header(name)
        if dtype.kind not in {"c": "cfi", "f": "fi"}.get(kind, kind) or len(shape) not in axes:
            raise ValueError(f"`{name}` has the type {dtype} and the shape {shape}, but must be {TYPES[kind]}")
        if max(shape, default=0) > longest:
            raise ValueError(f"`{name}` has the shape {shape}, above the limit of {longest}")
        size = math.prod(shape) * dtype.itemsize
        if self._file.getinfo(f"{name}.npy").file_size != start + size:
            raise ValueError(f"`{name}` does not hold the entries that it declares")
        with self._file.open(f"{name}.npy") as member:
            data = member.read(start + size)
        array = np.frombuffer(data, dtype, math.prod(shape), start).reshape(shape, order="F" if fortran else "C")
        return array.astype(complex if dtype.kind == "c" else float) if kind in "fc" else array

    def numbers(self, name: str) -> np.ndarray:
        """Return an array of up to four axes, as whole numbers if it was stored so."""
        whole = self.header(name).dtype.kind == "i"
        return self.array(name, "i", (1,)).astype(int) if whole else self.array(name, "c", (1, 2, 3, 4))

    def scalar(self, name: str, kind: str) -> Any:
        """Return one number or text."""
        return self.array(name, kind, (0,)).item()


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    """Open a file. Whatever is wrong with its contents, here or within the block, is a `ValueError` that names it."""
    name = _checked_path(path)
    with open(name, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as file:
                yield Archive(file)
        except (ValueError, KeyError, OSError, *DAMAGE) as error:
            cause = error if type(error) is ValueError else f"it is cut short, damaged or no .npz archive ({error})"
            raise ValueError(f"{name} is no certificate that can be read: {cause}.") from None


SCALARS = {float: "f", int: "i", str: "U"}


def flattened(fields: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Name a record's fields `name.field` and its class `name.class`, and a tuple's records `name.0` and so on."""
    arrays: dict[str, Any] = {}
    for name, value in fields.items():
        if isinstance(value, Record):
            inner = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            arrays |= flattened(inner | {"class": type(value).__name__}, f"{prefix}{name}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Record):
            arrays |= flattened({str(index): item for index, item in enumerate(value)}, f"{prefix}{name}.")
        elif value is not None:
            arrays[prefix + name] = np.array(value, dtype=int) if isinstance(value, tuple) and not value else value
    return arrays


def _read_tuple(file: Archive, name: str, entry: type) -> tuple[Any, ...]:
    if entry in SCALARS:
        return tuple(file.array(name, SCALARS[entry], (1,), longest=MAX_TUPLE).tolist())
    records: list[Any] = []
    while file.has(f"{name}.{len(records)}.class"):
        records.append(read_record(file, f"{name}.{len(records)}", entry))
    return tuple(records)


def _read_field(file: Archive, name: str, annotation: Any) -> Any:
    """Read a number, a text, an array, a record, or a tuple of numbers or of records."""
    if isinstance(annotation, types.UnionType):  # X | None, whose None is never stored.
        annotation, _ = typing.get_args(annotation)
    if annotation in SCALARS:
        return file.scalar(name, SCALARS[annotation])
    if annotation is np.ndarray:
        return file.numbers(name)
    if typing.get_origin(annotation) is tuple:
        return _read_tuple(file, name, typing.get_args(annotation)[0])
    return read_record(file, name, annotation)


def read_fields(file: Archive, cls: Any, prefix: str = "", /, **known: Any) -> Any:
    """Make a result or a record from the `known` fields and those in a file.

    A field that the file lacks keeps its default. So a stored class may gain a field, and older files still open.
    """
    for field in dataclasses.fields(cls):
        name = prefix + field.name.lstrip("_")
        has_default = not (field.default is field.default_factory is dataclasses.MISSING)
        is_stored = any(file.has(name + suffix) for suffix in ("", ".class", ".0.class"))
        if field.name not in known and (is_stored or not has_default):
            known[field.name] = _read_field(file, name, field.type)
    return cls(**known)


def read_record(file: Archive, name: str, base: type) -> Any:
    """Read a record of a subclass of `base`."""
    kind = file.scalar(f"{name}.class", "U")
    cls = Record.KINDS.get(kind)
    if cls is None or not (issubclass(cls, base) and dataclasses.is_dataclass(cls)) or name.count(".") > MAX_DEPTH:
        raise ValueError(f"`{name}` is of the class {kind!r}, which does not belong there")
    return read_fields(file, cls, f"{name}.")
