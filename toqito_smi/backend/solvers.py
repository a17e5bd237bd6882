"""The one place that calls a PICOS backend."""

import difflib
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cvxopt.solvers
import numpy as np
import picos

from toqito_smi.control import NEVER, Deadline
from toqito_smi.linalg import hermitian_part, inner
from toqito_smi.threads import GLOBAL_STATE_LOCK

FORK_REMEDY = (
    "`solver` = 'qics' cannot run in this process: it was forked after its parent had used Numba's OpenMP threads. "
    "Start the workers with ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn')), or pass "
    "solver='cvxopt'."
)

_FORKED_AFTER_OPENMP: list[bool] = []

TESTED_SOLVERS = ("qics", "cvxopt")
"""The backends that get a turn unasked, best first. QICS leads because it takes complex matrices as they are."""

SDP_SOLVERS = (*TESTED_SOLVERS, "mosek", "mskfsn", "smcp")
"""The PICOS backends that solve SDPs, and that a user may name."""

NUMERICAL_FAILURES = (ArithmeticError, ValueError, AttributeError, TypeError, picos.SolutionFailure)
"""How a diverging backend ends: CVXOPT also with a ValueError, QICS with an AttributeError, SMCP with a TypeError."""

TOLERANCES = (1e-10, 1e-9, 1e-8, 1e-6)
"""Tried in turn. A backend that is asked for more digits than it can reach may raise and return nothing."""

MAX_ITERATIONS = 100
"""Replaces PICOS's default of a million, which lets a backend circle for hours."""

RESERVED_OPTIONS = {"ad_hoc_solver", "apply_solution", "duals", "primals", "solver"}
"""PICOS options that decide whether a solution comes back at all."""


def _note_fork() -> None:
    numba = sys.modules.get("numba")
    try:
        if numba is not None and sys.platform == "linux" and numba.threading_layer() == "omp":
            _FORKED_AFTER_OPENMP.append(True)
    except ValueError:  # Numba has started no threads.
        return


def qics_would_abort() -> bool:
    """Return whether QICS would kill this process."""
    return bool(_FORKED_AFTER_OPENMP)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


class _IterationsUntil(int):
    """An iteration limit that counts as reached once a deadline has passed.

    CVXOPT has no time limit and no callback, and an exception from outside would lose its iterate. Its loop ends
    cleanly only when `iters == MAXITERS`, so that comparison is the one place where a clock can be read.
    """

    deadline = NEVER
    __hash__ = int.__hash__

    def __eq__(self, other: object) -> bool:
        return self.deadline.passed or int(self) == other

    def __deepcopy__(self, _memo: object) -> "_IterationsUntil":
        return self


def _first_steps(problem: picos.Problem, solver: str) -> float:
    """Estimate the seconds before a backend can first be stopped. They grow as the cube of the unknowns."""
    return sum(variable.dim for variable in problem.variables.values()) ** 3 / (1e10 if solver == "qics" else 1e9)


def _is_finite(part: Any) -> bool:
    return part is not None and bool(
        np.isfinite(cvxopt.matrix(part) if isinstance(part, cvxopt.spmatrix) else part).all()
    )


def _check_options(options: dict[str, Any], keywords: tuple[str, ...]) -> None:
    valid = sorted(set(dir(picos.Options())) & {option.name for option in picos.modeling.options.OPTION_OBJS})
    valid = [name for name in valid if name not in RESERVED_OPTIONS and not name.startswith("penalty_")]
    for name, value in options.items():
        if name not in valid:
            guess = difflib.get_close_matches(name, keywords, n=1) or difflib.get_close_matches(name, valid, n=1)
            advice = f"Did you mean `{guess[0]}`?" if guess else f"It takes {', '.join(keywords)}, and PICOS options."
            raise TypeError(f"`{name:.40}` is not a keyword of this function. {advice}")
        try:
            picos.Options(**{name: value})
        except (TypeError, ValueError) as error:
            raise ValueError(f"PICOS refuses `{name}` = {value!r}: {error}") from None


class Backend:
    """A checked choice of solver and options, which remembers what happened during one call."""

    def __init__(
        self, solver: str | None, options: dict[str, Any], keywords: tuple[str, ...], deadline: Deadline
    ) -> None:
        """Check the choice. `keywords` are the caller's own, for the error about a misspelt one."""
        if options:
            _check_options(options, keywords)
        if solver is not None and (not isinstance(solver, str) or solver.lower() not in self._installed()):
            known = isinstance(solver, str) and solver.lower() in SDP_SOLVERS
            raise ValueError(
                f"`solver` = {solver!r} is {'not installed' if known else 'no PICOS backend for SDPs'}. "
                f"Pass None or one of {', '.join(map(repr, self._installed()))}."
            )
        self.solver = solver and solver.lower()
        self.options = options
        self.used: list[str] = []
        self._failure = ""
        self._deadline = deadline

    @staticmethod
    def _installed() -> list[str]:
        available = picos.available_solvers()
        return [name for name in SDP_SOLVERS if name in available]

    @property
    def requested(self) -> bool:
        """Whether the user named a solver or gave it options."""
        return self.solver is not None or bool(self.options)

    def advice(self, remedy: str) -> str:
        """Add the backend's last error, if there was one, to a remedy for an open bracket."""
        return remedy + self._failure

    def _has_time(self, seconds: float, task: str) -> bool:
        """Return whether a task that cannot be stopped would end within a second of the deadline."""
        if seconds > self._deadline.left + 1:
            self._failure = f" The `timelimit` leaves no room for {task} at this size."
            return False
        return not self._deadline.passed

    @contextmanager
    def while_memory_lasts(self) -> Iterator[None]:
        """End a search whose programs exhaust the memory, so that the bracket so far comes back."""
        try:
            yield
        except MemoryError:
            self._failure = " The PICOS program needs more memory than there is."

    def can_build(self, size: int) -> bool:
        """Tell whether there is time to write a dense congruence in PICOS, which takes half a minute at the size 64."""
        return self._has_time(size**4 / 5e5, "building the program")

    def _turns(self) -> list[str]:
        if self.solver == "qics" and qics_would_abort():
            raise RuntimeError(FORK_REMEDY)
        usable = [name for name in self._installed() if name != "qics" or not qics_would_abort()]
        return [self.solver] if self.solver else [name for name in usable if name in TESTED_SOLVERS]

    def _check_options_on_a_trivial_problem(self, solver: str) -> None:
        """Tell options that a backend refuses, which are the user's to mend, from a numerical failure."""
        problem = picos.Problem()
        x = picos.SymmetricVariable("x", 2)
        problem.set_objective("min", x.tr)
        problem.add_constraint(x >> picos.I(2))
        try:
            self._solve(problem, solver, TOLERANCES[-1])
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"The backend {solver} refuses the options {self.options}: {error}") from None
        except NUMERICAL_FAILURES:
            return

    def _solve(self, problem: picos.Problem, solver: str, tolerance: float) -> None:
        names = ("rel_ipm_opt_tol", "abs_ipm_opt_tol", "rel_prim_fsb_tol", "rel_dual_fsb_tol")
        options: dict[str, Any] = dict.fromkeys(names, tolerance)
        options |= {"max_iterations": MAX_ITERATIONS, "cvxopt_kktsolver": "qr"} | self.options
        if math.isfinite(self._deadline.left) and solver in ("cvxopt", "smcp"):
            options["max_iterations"] = limit = _IterationsUntil(options["max_iterations"] or MAX_ITERATIONS)
            limit.deadline = self._deadline
        elif math.isfinite(self._deadline.left):
            options["timelimit"] = max(math.ceil(self._deadline.left), 1)
        # PICOS overwrites CVXOPT's global options at every solve.
        with GLOBAL_STATE_LOCK, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="qics|numba|scipy")
            saved = dict(cvxopt.solvers.options)
            try:
                solution = problem.solve(solver=solver, primals=None, duals=None, **options)
            finally:
                cvxopt.solvers.options.clear()
                cvxopt.solvers.options.update(saved)
        parts = [*solution.primals.values(), *solution.duals.values()]
        complete = len(parts) >= len(problem.variables) + len(problem.constraints)
        if not complete or not all(map(_is_finite, parts)):
            raise ArithmeticError(f"no finite solution, status {solution.claimedStatus}")

    def solutions(self, problem: picos.Problem) -> Iterator[None]:
        """Solve `problem` in one way after another, pausing whenever its variables hold a new candidate.

        A candidate need not be optimal or even feasible. Without a named solver, each tested one gets a turn.
        """
        for solver in self._turns():
            for tolerance in TOLERANCES:
                if not self._has_time(_first_steps(problem, solver), f"the first steps of {solver}"):
                    break
                try:
                    self._solve(problem, solver, tolerance)
                except picos.solvers.OptionError:
                    raise
                except NUMERICAL_FAILURES as error:
                    if self.options:
                        self._check_options_on_a_trivial_problem(solver)
                    self._failure = f" The backend {solver} failed with {type(error).__name__}: {error}"
                    continue
                if solver not in self.used:
                    self.used.append(solver)
                yield

    def solve(self, problem: picos.Problem) -> bool:
        """Return whether the variables of `problem` now hold a candidate."""
        return any(True for _ in self.solutions(problem))


def value(expression: Any) -> np.ndarray:
    """Return the value of a PICOS expression as a dense matrix."""
    return np.array(cvxopt.matrix(expression.value_as_matrix))


def multiplier(constraint: Any) -> np.ndarray:
    """Return the multiplier of a matrix inequality, up to a positive factor.

    Backends differ on whether they conjugate it. The right one of the two is orthogonal to the slack.
    """
    dual = hermitian_part(np.array(cvxopt.matrix(constraint.dual)))
    slack = value(constraint.psd)
    return min(dual, dual.conj(), key=lambda candidate: abs(inner(candidate, slack)))
