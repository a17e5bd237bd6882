"""The keywords that steer a computation."""

from dataclasses import dataclass
from typing import Any

from toqito_smi.backend.solvers import Backend
from toqito_smi.control import NEVER, Deadline
from toqito_smi.inputs.scalars import choice, positive_integer, positive_number

METHODS = ("auto", "splitting", "relaxation", "newton", "krylov", "sdp", "seesaw", "gradient")
"""The last is the earlier name of `"krylov"`."""

PICOS_METHODS = ("sdp", "seesaw")

SDP_FALLBACK_SIZE = 16
"""Above this size, a PICOS search that nobody asked for would take minutes."""


@dataclass(frozen=True)
class Settings:
    """The checked keywords."""

    method: str
    backend: Backend
    tol: float
    max_iters: int | None
    deadline: Deadline
    progress: bool

    def advice(self) -> str:
        """Say what to do about a bracket that the methods left open."""
        if self.deadline.passed:
            return "The `timelimit` ran out: raise it, or raise `tol`."
        remedy = "Raise `max_iters` or `tol`" if self.max_iters else "Raise `tol`"
        return self.backend.advice(remedy + ("." if self.method == "auto" else ", or leave out `method` and `solver`."))


def read_settings(
    keywords: tuple[str, ...],
    options: dict[str, Any],
    *,
    solver: Any,
    tol: Any,
    timelimit: Any,
    progress: Any,
    method: Any = "auto",
    max_iters: Any = None,
) -> Settings:
    """Check the keywords and start the clock. `keywords` names the caller's others, for the error about a typo."""
    method = choice(method, "method", METHODS)
    deadline = NEVER if timelimit is None else Deadline.after(positive_number(timelimit, "timelimit"))
    backend = Backend(solver, options, (*keywords, "solver", "tol", "timelimit", "progress"), deadline)
    if backend.requested and method not in ("auto", *PICOS_METHODS):
        raise ValueError(
            f"`method` = {method!r} uses no PICOS backend, so `solver` and its options would have no effect. "
            "Leave them out, or pass method='sdp' or 'seesaw'."
        )
    return Settings(
        "sdp" if backend.requested and method == "auto" else method,
        backend,
        positive_number(tol, "tol"),
        None if max_iters is None else positive_integer(max_iters, "max_iters"),
        deadline,
        bool(progress),
    )
