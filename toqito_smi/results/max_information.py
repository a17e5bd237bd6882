"""The certificate of the smooth max-mutual information."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from toqito_smi.convergence import Bracket, rounded_outward
from toqito_smi.inputs.arrays import MAX_SIZE
from toqito_smi.inputs.bipartite import read_purification
from toqito_smi.linalg import dagger, sine_between, trace_out_b
from toqito_smi.proof.smoothing import dense
from toqito_smi.proof.smoothing.bounds import RECHECK, lower_bounds, upper_bound
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.results.archive import Path, write_archive
from toqito_smi.results.html import html_table
from toqito_smi.results.reduced_form import ReducedForm, dense_state, dense_witness, expanded
from toqito_smi.states.reduction import reduced

CROSS_CHECK_SIZE = 64
"""Up to this reduced dimension, and for any matrix that a user gave, toqito's fidelity confirms the distance too."""

ISOMETRY_ERROR = 1e-10
"""How far from orthonormal a stored basis may be. The proof is about the nearest isometry."""

OLD_MARGINAL_CUTOFF = 10 * float(np.finfo(float).eps)
"""The least weight of a marginal that version 0.1 kept, and so the one that its pickles are about."""


@dataclass(frozen=True, eq=False, repr=False, init=False)
class MaxInformationCertificate:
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

    lower: float
    upper: float
    method: str
    solver: str | None
    history: tuple[Bracket, ...]
    epsilon: float
    dim: tuple[int, int]
    tol: float
    _form: ReducedForm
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
        if (size := len(self._form.basis_a) * len(self._form.basis_b)) > MAX_SIZE:
            raise ValueError(
                f"`{name}` would be a matrix of dimension {size}, above the limit of {MAX_SIZE}. "
                "Use the certificate's `reduced` form, which holds its factor."
            )
        matrix = build()
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def rho(self) -> np.ndarray:
        """The density matrix that the bounds are about, in the caller's basis. Read-only, and built on request."""
        return self._matrix("rho", lambda: dense_state(self._form, self._form.state))

    @cached_property
    def smoothed_state(self) -> np.ndarray:
        """A state in the ball that attains `upper`, in the caller's basis. Read-only, and built on request."""
        return self._matrix("smoothed_state", lambda: dense_state(self._form, self._form.smoothed))

    @cached_property
    def witness(self) -> np.ndarray:
        """A positive matrix that excludes every value below `lower`. Read-only, and built on request."""
        return self._matrix("witness", lambda: dense_witness(self._form, 2.0 ** min(self.lower, 1000)))

    @cached_property
    def reduced(self) -> ReducedForm:
        """The same three, as the factors that the proof runs on. They are there at any dimension."""
        form, bases = self._form, (self._form.basis_a, self._form.basis_b)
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

    def _is_consistent(self) -> bool:
        """Check the numbers' ranges, and that the bases are isometries into spaces of the stated dimensions."""
        form = self._form
        levels = form.state.shape[:2] if form.state.ndim == 3 else form.state.shape * 2
        return (
            0 <= self.epsilon <= 1
            and form.state.size > 0
            and (form.state.ndim == 3 or (np.isrealobj(form.state) and bool((form.state > 0).all())))
            and self.lower <= self.upper < math.inf
            and [form.basis_a.shape, form.basis_b.shape] == list(zip(self.dim, levels, strict=False))
            and all(
                np.linalg.norm(dagger(basis) @ basis - np.eye(basis.shape[1])) <= ISOMETRY_ERROR
                for basis in (form.basis_a, form.basis_b)
            )
        )

    def verify(self, *, rigorous: bool = False) -> bool:
        """Return whether the smoothed state and the witness prove both bounds. No solver is used.

        Args:
            rigorous: Whether to repeat the proof in ball arithmetic, which assumes nothing about rounding. It needs
                the extra `rigorous`.

        Raises:
            ImportError: If `rigorous` is set and python-flint is not installed.
            ValueError: If `rigorous` is set and the proof of a mixed state keeps a dimension above 256.

        """
        with np.errstate(all="ignore"):
            if not self._is_consistent():
                return False
            form = self.reduced
            if rigorous:
                from toqito_smi.proof.smoothing.rigorous import proves  # noqa: PLC0415

                return proves(form.state, form.smoothed, form.witness, self.epsilon, Bracket(self.lower, self.upper))
            centre = Centre(form.state)
            try:
                return bool(self.lower <= self._proved_lower(centre) and self._proved_upper(centre) <= self.upper)
            except np.linalg.LinAlgError:  # The arrays overflow.
                return False

    def _proved_lower(self, centre: Centre) -> float:
        if "witness" not in self._given:
            return lower_bounds(centre, self.reduced.witness, self.epsilon, RECHECK)[0]
        return lower_bounds(centre, self.reduced.witness, self.epsilon, dense.DENSE_SHARE)[0] + dense.DENSE_RESOLUTION

    def _proved_upper(self, centre: Centre) -> float:
        form, size, given = self.reduced, math.prod(self.dim), "smoothed_state" in self._given
        if not given:
            upper = upper_bound(centre, form.smoothed, self.epsilon, RECHECK)
        elif form.smoothed.any() and centre.squared_sine(form.smoothed) <= dense.widened_infidelity(self.epsilon, size):
            upper = max(upper_bound(centre, form.smoothed, 1.0, dense.DENSE_SHARE) - dense.DENSE_RESOLUTION, 0.0)
            upper = 0.0 if dense.is_product(self.smoothed_state, trace_out_b(self.rho, self.dim)) else upper
        else:
            return math.inf
        if upper < math.inf and (given or size <= CROSS_CHECK_SIZE):
            if not dense.toqito_agrees(expanded(form, form.state), expanded(form, form.smoothed), self.epsilon):
                return math.inf
        return upper

    def distance_to(self, rho: Any) -> float:
        """Return the sine distance between the state that the proof is about and `rho`.

        Args:
            rho: A state of A and B, or of those and a third subsystem that is traced out, in any accepted form.

        """
        theirs = read_purification(rho, self.dim)
        return sine_between(expanded(self._form, self._form.state), theirs)

    def save(self, path: Path) -> None:
        """Write the certificate as a file of plain arrays, which `load_certificate` reads.

        Args:
            path: Where to write. No suffix is added, and an existing file is replaced only by a complete one.

        """
        scalars = {name: float(getattr(self, name)) for name in ("lower", "upper", "epsilon", "tol")}
        arrays = {field.name: getattr(self.reduced, field.name) for field in dataclasses.fields(ReducedForm)}
        labels = {"method": self.method, "solver": self.solver or ""}
        history = np.array(self.history, dtype=float).reshape(-1, 2)
        write_archive(path, "max_information", scalars | arrays | labels | {"history": history, "dim": self.dim})

    def _title(self) -> str:
        return f"I_max at epsilon = {self.epsilon:g} of a {self.dim[0]}x{self.dim[1]} state"

    def _status(self) -> str:
        return (
            f"{'converged' if self.converged else 'NOT converged'} (width {self.upper - self.lower:.1e}, "
            f"tol {self.tol:g}), method {self.method}{f', solver {self.solver}' if self.solver else ''}"
        )

    def __repr__(self) -> str:
        """Show the bracket, rounded outward, and how it was found."""
        lower, upper = rounded_outward(Bracket(self.lower, self.upper))
        return f"{self._title()}: [{lower}, {upper}] bits\n{self._status()}"

    def _repr_html_(self) -> str:
        lower, upper = rounded_outward(Bracket(self.lower, self.upper))
        return html_table(
            self._title(), {"at least": f"{lower} bits", "at most": f"{upper} bits", "status": self._status()}
        )
