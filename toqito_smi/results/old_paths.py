"""The module paths that released pickles name, kept importable."""

import importlib
import sys

MOVED = {
    "smoothing": "results",
    "smoothing.certificate": "results.max_information",
    "key": "results",
    "key.certificate": "results.key_certificate",
    "key.ceiling": "proof.key.ceiling",
}
"""Each former module, and the one that holds its classes now."""


def keep_old_paths() -> None:
    """Point each former path at its present module."""
    for old, new in MOVED.items():
        sys.modules.setdefault(f"toqito_smi.{old}", importlib.import_module(f"toqito_smi.{new}"))
