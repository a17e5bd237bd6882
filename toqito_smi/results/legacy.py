"""All that serves only the pickles of earlier releases: their module paths, and their certificates of I_max."""

import importlib
import math
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from toqito_smi.linalg import MACHINE_EPSILON, retract, rounding
from toqito_smi.proof.check import check
from toqito_smi.proof.claims import Claim
from toqito_smi.proof.problems import I_MAX
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.proof.smoothing.dense import NOTHING
from toqito_smi.results.base import MISFITS
from toqito_smi.results.reduced_form import ReducedForm, fields_of, form_of_tables, with_matrices
from toqito_smi.states.reduction import reduced

MOVED = {
    "smoothing": "results",
    "smoothing.certificate": "results.max_information",
    "key": "results",
    "key.certificate": "results.key_certificate",
    "key.ceiling": "proof.key.ceiling",
}
"""Each former module, and the one that holds its classes now."""

OLD_MARGINAL_CUTOFF = 10 * float(np.finfo(float).eps)
"""The least weight of a marginal that version 0.1 kept, and so the one that its pickles are about."""

OLD_BALL_ROUNDINGS, OLD_BITS = 16, 1e-9
"""Those versions granted a matrix this many roundings of 1 - F, and their ends lack allowances of up to these bits."""


def keep_old_paths() -> None:
    """Point each former path at its present module."""
    for old, new in MOVED.items():
        sys.modules.setdefault(f"toqito_smi.{old}", importlib.import_module(f"toqito_smi.{new}"))


def _of_matrices(form: ReducedForm, state: dict[str, Any]) -> dict[str, Any]:
    """Move a state that misses the ball only by a matrix's rounding into it, and round both ends outward.

    The result is then judged like any other. A claim that is false by more than `OLD_BITS` stays as it was, and fails.
    """
    form = with_matrices(form, state["_given"])
    centre = Centre(form.state)
    epsilon = state["epsilon"]
    error = rounding(math.prod(state["dim"]))
    if centre.covers(smoothed := form.smoothed) and "smoothed_state" in state["_given"]:
        block = centre.block(smoothed.shape)
        radius = epsilon * (1 - 8 * error) - 4 * MACHINE_EPSILON
        if max(radius, 0) ** 2 < centre.squared_sine(smoothed) <= epsilon**2 + OLD_BALL_ROUNDINGS * error:
            moved = retract(block, smoothed.reshape(len(block), -1), radius) if radius > 0 else block
            form = replace(form, smoothed=moved.reshape(*smoothed.shape[:2], -1))
    fields = fields_of(form)
    with suppress(*MISFITS):
        lower, upper = check(fields["_subject"], Claim(I_MAX, epsilon), fields["_evidence"])
        if max(state["lower"] - lower, upper - state["upper"]) <= OLD_BITS:
            fields |= {"lower": min(lower, state["lower"]), "upper": max(upper, state["upper"])}
    return fields


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of today's class. Version 0.1 held matrices, and the next two held a `_form`."""
    if "_factor" in state:
        floor = math.sqrt(max(state.pop("_cutoff"), OLD_MARGINAL_CUTOFF))
        old = reduced(state.pop("_factor").reshape(*state["dim"], -1), floor=floor)
        state["_form"] = ReducedForm(old.basis_a, old.basis_b, old.amplitudes, NOTHING, NOTHING)
        state["_given"] = {name: state.pop(name) for name in ("smoothed_state", "witness")}
    if (form := state.pop("_form", None)) is None:
        return state
    state |= {"measure": I_MAX, "epsilon_eve": 0.0, "copies": 1}
    if not isinstance(form, ReducedForm):
        subject, evidence = form
        if not state["_given"]:
            return state | {"_subject": subject, "_evidence": evidence}
        form = form_of_tables(subject, evidence)
    return state | (_of_matrices(form, state) if state["_given"] else fields_of(form))
