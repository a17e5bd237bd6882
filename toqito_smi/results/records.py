"""Nested records as the flat arrays of a file, and back."""

import dataclasses
import typing
from typing import Any

import numpy as np

from toqito_smi.proof.claims import Record
from toqito_smi.results.archive import Archive

MAX_DEPTH = 8
"""The most records within one another."""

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


def read_records(file: Archive, name: str, base: type) -> tuple[Any, ...]:
    """Read a tuple of records, which is empty if the file has none."""
    records: list[Any] = []
    while file.has(f"{name}.{len(records)}.class"):
        records.append(read_record(file, f"{name}.{len(records)}", base))
    return tuple(records)


def read_field(file: Archive, name: str, annotation: Any) -> Any:
    """Read a number, a text, an array, a record, or a tuple of whole numbers or of records."""
    if annotation in SCALARS:
        return file.scalar(name, SCALARS[annotation])
    if annotation is np.ndarray:
        return file.numbers(name)
    if typing.get_origin(annotation) is not tuple:
        return read_record(file, name, annotation)
    entry = typing.get_args(annotation)[0]
    return (
        tuple(file.array(name, "i", (1,), longest=4096).tolist()) if entry is int else read_records(file, name, entry)
    )


def read_record(file: Archive, name: str, base: type) -> Any:
    """Read a record of a subclass of `base`, by the annotations of its fields."""
    kind = file.scalar(f"{name}.class", "U")
    cls = Record.KINDS.get(kind)
    if cls is None or not (issubclass(cls, base) and dataclasses.is_dataclass(cls)) or name.count(".") > MAX_DEPTH:
        raise ValueError(f"`{name}` is of the class {kind!r}, which does not belong there")
    return cls(
        **{field.name: read_field(file, f"{name}.{field.name}", field.type) for field in dataclasses.fields(cls)}
    )
