"""The certificate of the smooth max-mutual information."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from toqito_smi.convergence import Bracket
from toqito_smi.inputs.arrays import MAX_SIZE
from toqito_smi.inputs.distances import distance_from
from toqito_smi.proof.allowances import RECHECK
from toqito_smi.proof.claims import I_MAX, Claim
from toqito_smi.proof.smoothing import dense
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.proof.smoothing.evidence import Smoothing
from toqito_smi.proof.smoothing.tables import Tables
from toqito_smi.proof.subjects import Bipartite, Distribution
from toqito_smi.results.base import Result, holds
from toqito_smi.results.display import bracket_rows
from toqito_smi.results.reduced_form import ReducedForm, dense_state, dense_witness, expanded, form_of_tables
from toqito_smi.states.reduction import reduced

CROSS_CHECK_SIZE = 64
"""Up to this reduced dimension, and for any matrix that a user gave, toqito's fidelity confirms the distance too."""

OLD_MARGINAL_CUTOFF = 10 * float(np.finfo(float).eps)
"""The least weight of a marginal that version 0.1 kept, and so the one that its pickles are about."""


@dataclass(frozen=True, eq=False, repr=False, init=False)
class MaxInformationCertificate(Result):
    r"""Bounds on \(I_{\max}^\varepsilon\), with the smoothed state and the witness that prove them.

    `dataclasses.replace` takes `smoothed_state` and `witness` as well as the attributes below.

    Attributes:
        lower: The value is at least this many bits.
        upper: The value is at most this many bits.
        method: The methods that ran, joined by `+`, or `"free"` if the bounds that need none were enough.
        solver: The PICOS backends that returned a solution, joined by `+`, or `None`.
        history: Each `Bracket` on the way, from the first to the last.
        epsilon: The radius of the ball.
        dim: The dimensions of A and B.
        tol: The width that was asked for.

    """

    KIND = "max_information"

    lower: float
    upper: float
    method: str
    solver: str | None
    history: tuple[Bracket, ...]
    epsilon: float
    dim: tuple[int, int]
    tol: float
    _form: ReducedForm | tuple[Distribution, Tables]
    _given: dict[str, np.ndarray]

    __match_args__ = (
        "lower", "upper", "smoothed_state", "witness", "method", "solver", "history", "epsilon", "dim", "tol",
    )  # fmt: skip

    def __init__(self, *, smoothed_state: Any = None, witness: Any = None, **fields: Any) -> None:
        """Set the fields. A given matrix takes the place of its factor, unless it is the one that the factor gives."""
        names = {field.name for field in dataclasses.fields(self)}
        if unknown := fields.keys() - names:
            raise TypeError(f"A certificate has no field `{min(unknown)}`.")
        vars(self).update({"_given": {}} | fields)
        for name, matrix in {"smoothed_state": smoothed_state, "witness": witness}.items():
            if matrix is not None and not np.array_equal(matrix, getattr(self, name)):
                given = np.array(matrix)
                given.flags.writeable = False
                vars(self).update({name: given, "_given": self._given | {name: given}})

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the matrices that were built on request."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. One of version 0.1 holds the two matrices, and the state in the caller's basis."""
        if "_factor" in state:
            floor = math.sqrt(max(state.pop("_cutoff"), OLD_MARGINAL_CUTOFF))
            old = reduced(state.pop("_factor").reshape(*state["dim"], -1), floor=floor)
            state["_form"] = ReducedForm(old.basis_a, old.basis_b, old.amplitudes, dense.NOTHING, dense.NOTHING)
            state["_given"] = {name: state.pop(name) for name in ("smoothed_state", "witness")}
        for matrix in state["_given"].values():
            matrix.flags.writeable = False
        vars(self).update(state)

    def _matrix(self, name: str, build: Callable[[], np.ndarray]) -> np.ndarray:
        if name in self._given:
            return self._given[name]
        if (size := math.prod(self.dim)) > MAX_SIZE:
            raise ValueError(
                f"`{name}` would be a matrix of dimension {size}, above the limit of {MAX_SIZE}. "
                "Use the certificate's `reduced` form, which holds its factor."
            )
        matrix = build()
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def _factors(self) -> ReducedForm:
        return self._form if isinstance(self._form, ReducedForm) else form_of_tables(*self._form)

    @cached_property
    def rho(self) -> np.ndarray:
        """The density matrix that the bounds are about, in the caller's basis. Read-only, and built on request."""
        return self._matrix("rho", lambda: dense_state(self._factors, self._factors.state))

    @cached_property
    def smoothed_state(self) -> np.ndarray:
        """A state in the ball that attains `upper`, in the caller's basis. Read-only, and built on request."""
        return self._matrix("smoothed_state", lambda: dense_state(self._factors, self._factors.smoothed))

    @cached_property
    def witness(self) -> np.ndarray:
        """A positive matrix that excludes every value below `lower`. Read-only, and built on request."""
        return self._matrix("witness", lambda: dense_witness(self._factors, 2.0 ** min(self.lower, 1000)))

    @cached_property
    def reduced(self) -> ReducedForm:
        """The same three, as the factors that the proof runs on. Only a large distribution has none."""
        form, bases = self._factors, (self._factors.basis_a, self._factors.basis_b)
        if "witness" in self._given:
            form = dataclasses.replace(form, witness=dense.witness_factor(self.witness, *bases))
        if "smoothed_state" in self._given:
            centre = Centre(form.state).block(tuple(basis.shape[1] for basis in bases))
            form = dataclasses.replace(form, smoothed=dense.state_factor(self.smoothed_state, *bases, centre))
        return form

    @property
    def converged(self) -> bool:
        """Whether `upper - lower <= tol`."""
        return self.upper - self.lower <= self.tol

    def _proof(self) -> tuple[Bipartite, Smoothing] | tuple[Distribution, Tables]:
        if not (isinstance(self._form, ReducedForm) or self._given):
            return self._form
        form = self.reduced
        return Bipartite(form.basis_a, form.basis_b, form.state), Smoothing(form.smoothed, form.witness)

    def _is_consistent(self) -> bool:
        subject, evidence = self._proof()
        subject.check(I_MAX)
        if isinstance(evidence, Tables):
            evidence.check(subject)
        return (
            0 <= self.epsilon <= 1 and self.lower <= self.upper < math.inf and subject.dimensions() == tuple(self.dim)
        )

    def _is_proved(self) -> bool:
        subject, evidence = self._proof()
        lower, upper = subject.decided(evidence, Claim(I_MAX, self.epsilon, share=RECHECK))
        if "witness" in self._given:
            lower = dense.lower_bound(Centre(self.reduced.state), self.reduced.witness, self.epsilon)
        if "smoothed_state" in self._given:
            matrices = self.rho, self.smoothed_state
            upper = dense.upper_bound(
                Centre(self.reduced.state), self.reduced.smoothed, self.epsilon, matrices, self.dim
            )
        if not (self.lower <= lower and upper <= self.upper < math.inf and subject.dimensions() == tuple(self.dim)):
            return False
        if "smoothed_state" in self._given or math.prod(self.dim) <= CROSS_CHECK_SIZE:
            form = self.reduced
            return dense.toqito_agrees(expanded(form, form.state), expanded(form, form.smoothed), self.epsilon)
        return True

    def verify(self, *, rigorous: bool = False) -> bool:
        """Return whether the smoothed state and the witness prove both bounds. No solver is used.

        Args:
            rigorous: Whether to repeat the proof in ball arithmetic, which assumes nothing about rounding. It needs
                the extra `rigorous`.

        Raises:
            ImportError: If `rigorous` is set and python-flint is not installed.
            ValueError: If `rigorous` is set and the proof of a mixed state keeps a dimension above 256.

        """
        if not rigorous:
            return super().verify()
        from toqito_smi.proof.smoothing.rigorous import proves  # noqa: PLC0415

        if not holds(self._is_consistent):
            return False
        form = self.reduced
        with np.errstate(all="ignore"):
            return proves((form.state, None, form.smoothed, form.witness, None), self.epsilon, (self.lower, self.upper))

    def distance_to(self, rho: Any) -> float:
        """Return the sine distance between the state that the proof is about and `rho`.

        Args:
            rho: A state of A and B, or of those and a third subsystem that is traced out, in any accepted form.

        """
        return distance_from(self._proof()[0].factors(I_MAX)[0], rho, self.dim)

    def _stored(self) -> dict[str, Any]:
        subject, evidence = self._proof()
        arrays = {"subject": subject, "evidence": evidence} if isinstance(subject, Distribution) else vars(self.reduced)
        scalars = {name: float(getattr(self, name)) for name in ("lower", "upper", "epsilon", "tol")}
        history = np.array(self.history, dtype=float).reshape(-1, 2)
        return (
            scalars | arrays | {"method": self.method, "solver": self.solver or "", "history": history, "dim": self.dim}
        )

    def _parts(self) -> tuple[str, dict[str, str]]:
        rows = bracket_rows(self.lower, self.upper, self.tol)
        rows["found by"] = f"method {self.method}{f', solver {self.solver}' if self.solver else ''}"
        return f"I_max at epsilon = {self.epsilon:g} of a {self.dim[0]}x{self.dim[1]} state", rows
