"""The states that a certificate can be about, and the forms in which the proofs read them."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from toqito_smi.linalg import apply_local, dagger, rounding
from toqito_smi.proof.allowances import EXACTNESS, ISOMETRY_ERROR, LEAST_WEIGHT, NEGLIGIBLE_AMPLITUDE
from toqito_smi.proof.claims import (
    D_H,
    D_MAX,
    ENTROPIES,
    H_MAX,
    H_MIN,
    I_H,
    MAX_COPIES,
    SMOOTHED,
    TESTED,
    Claim,
    Ends,
    Evidence,
    Record,
    is_count,
    require,
)
from toqito_smi.proof.hypothesis.comparison import Comparison
from toqito_smi.proof.smoothing.centre import Centre
from toqito_smi.states.truncation import MAX_KEPT_SIZE, KeptState, check_kept_size, levels_needed

MAX_TABLE_SIZE = 2**22
"""The most entries of a distribution. Its proofs hold a dozen arrays of that size."""

MAX_POWER_ENTRIES = 2**20
"""The most entries of a tensor power that is written out."""

ON_ONE_STATE = tuple(measure for measure in SMOOTHED + TESTED if measure not in (D_MAX, D_H))


def is_isometry(basis: np.ndarray) -> bool:
    """Return whether a matrix has orthonormal columns. Its shape is checked before any work is done."""
    if not (basis.ndim == 2 and 0 < basis.shape[1] <= min(len(basis), MAX_KEPT_SIZE)):
        return False
    return bool(np.linalg.norm(dagger(basis) @ basis - np.eye(basis.shape[1])) <= ISOMETRY_ERROR)


def is_unit(array: np.ndarray) -> bool:
    """Return whether the squares of the entries sum to 1."""
    return bool(abs(np.linalg.norm(array) - 1) <= EXACTNESS)


def tensor_power(array: np.ndarray, copies: int) -> np.ndarray:
    """Return the Kronecker power along every axis."""
    require(copies * math.log2(max(array.size, 2)) <= math.log2(MAX_POWER_ENTRIES))
    return reduce(np.kron, [array] * copies)


def _heaviest_first(levels: np.ndarray, copies: int) -> np.ndarray:
    """Order the levels of a tensor power by their weight, with sums that every machine rounds alike."""
    squares = (levels.real**2 + levels.imag**2).reshape(len(levels), -1)
    return np.argsort(-tensor_power(np.array([math.fsum(row) for row in squares]), copies), kind="stable")


class Subject(Record):
    """What a certificate is about."""

    def check(self, measure: str) -> None:
        """Raise `Unproved` unless the arrays are what this measure takes, and of a size that can be checked."""
        raise NotImplementedError

    def dimensions(self) -> tuple[int, ...]:
        """Return the caller's dimensions."""
        raise NotImplementedError

    def factors(self, measure: str) -> list[np.ndarray]:
        """Return a unit factor of each of the caller's states, in the caller's basis."""
        raise NotImplementedError

    def log_trace(self) -> float:
        """Return log2 of the trace of a divergence's second argument. The proofs are about its normalized version."""
        return 0.0

    def decided(self, evidence: Evidence, claim: Claim) -> Ends:
        """Return the bounds on a measure of this subject that some evidence proves."""
        require(0 <= claim.epsilon <= 1 and 0 <= claim.epsilon_eve <= 1 and is_count(claim.copies, 1, MAX_COPIES))
        self.check(claim.measure)
        lower, upper = evidence.bounds(self, claim)
        if shift := claim.copies * self.log_trace():
            error = claim.share * 4 * math.ulp(abs(shift) + (abs(lower) if math.isfinite(lower) else 0))
            lower, upper = lower - shift - error, upper - shift + error
        return (0.0 - upper, 0.0 - lower) if claim.measure == H_MIN else (lower, upper)


@dataclass(frozen=True, eq=False)
class Bipartite(Subject):
    """A state in the eigenbases of its marginals: a factor with the axes (A, B, column), or Schmidt coefficients.

    H_max(A|B) is -H_min(A|C) for a purifying C. For it the axes are (A, C, B), and `basis_b` belongs to the last.
    """

    basis_a: np.ndarray
    basis_b: np.ndarray
    state: np.ndarray

    @property
    def levels(self) -> tuple[int, ...]:
        """The lengths of the three axes."""
        return self.state.shape if self.state.ndim == 3 else (len(self.state), len(self.state), 1)

    def check(self, measure: str) -> None:
        """Check the state and its bases."""
        state = self.state
        require(measure in ON_ONE_STATE and state.ndim in (1, 3) and max(self.levels[:2]) <= MAX_KEPT_SIZE)
        require(
            self.basis_a.shape[1:] + self.basis_b.shape[1:] == (self.levels[0], self.levels[1 + (measure == H_MAX)])
        )
        require(is_unit(state) and (state.ndim == 3 or (np.isrealobj(state) and (state > 0).all())))
        require(is_isometry(self.basis_a) and is_isometry(self.basis_b))

    def dimensions(self) -> tuple[int, ...]:
        """Return the dimensions of A and B."""
        return len(self.basis_a), len(self.basis_b)

    def factors(self, measure: str) -> list[np.ndarray]:
        """Return the state's factor."""
        tensor = self.state if self.state.ndim == 3 else np.diag(self.state)[:, :, None]
        return [apply_local(self.basis_a, self.basis_b, tensor.swapaxes(1, 2) if measure == H_MAX else tensor)]

    def power(self, copies: int) -> "Bipartite":
        """Return the tensor power, with its heaviest levels first. The bases stay those of one copy."""
        state = tensor_power(self.state, copies)[_heaviest_first(self.state, copies)]
        if state.ndim == 3:
            state = state[:, _heaviest_first(self.state.swapaxes(0, 1), copies)]
        return replace(self, state=state)

    def centre(self, measure: str) -> Centre:
        """Return the centre of the ball. The entropies compare it with I on A."""
        return Centre(self.state, np.ones(len(self.state)) if measure in ENTROPIES else None)

    def kept_for_tests(self, epsilon: float) -> KeptState:
        """Return the levels that a test can see."""
        centre, allowed = self.centre(I_H), (NEGLIGIBLE_AMPLITUDE * epsilon * (1 - epsilon)) ** 2
        marginal_a, marginal_b = (w[: levels_needed(w, allowed)] for w in (centre.weights_a, centre.weights_b))
        check_kept_size(len(marginal_a) * len(marginal_b), MAX_KEPT_SIZE)
        require(min(marginal_a.min(), marginal_b.min()) >= LEAST_WEIGHT and self._is_in_eigenbases(centre))
        return KeptState(self.state, marginal_a, marginal_b)

    def _is_in_eigenbases(self, centre: Centre) -> bool:
        """Return whether both marginals are diagonal. A test compares with their diagonals."""
        if self.state.ndim == 1:
            return centre.is_diagonal
        rows = self.state.swapaxes(0, 1).reshape(self.levels[1], -1)
        off_diagonal = rows @ dagger(rows) - np.diag(centre.weights_b)
        return centre.is_diagonal and bool(np.linalg.norm(off_diagonal) <= 8 * rounding(len(rows)))

    def comparison(self, claim: Claim) -> Comparison:
        """Return the state beside rho_A ⊗ rho_B, or beside I ⊗ rho_B for the entropies."""
        centre = self.centre(claim.measure)
        if self.state.ndim == 1:  # The state lives on the kets |ii>, and sees the reference only there.
            return Comparison(self.state[None, :, None], (centre.tau * centre.weights_b)[None])
        if claim.copies == 1:
            kept = self.kept_for_tests(claim.epsilon)
            return Comparison.of_factor(kept.factor, kept.product)
        require(self._is_in_eigenbases(centre))
        reference = np.outer(centre.tau, centre.weights_b).ravel()
        return Comparison.of_factor(self.state.reshape(len(reference), -1), reference)


@dataclass(frozen=True, eq=False)
class Pair(Subject):
    """The factor of rho in the eigenbasis of sigma, with sigma's eigenvalues over its `trace`, heaviest first.

    Levels that rho reaches outside the support of sigma come last, with the weight 0.
    """

    basis: np.ndarray
    state: np.ndarray
    weights: np.ndarray
    trace: float

    def check(self, measure: str) -> None:
        """Check both states."""
        weights = self.weights
        require(measure in (D_MAX, D_H) and self.state.ndim == 2 and np.isrealobj(weights))
        require(weights.shape == self.state.shape[:1] == self.basis.shape[1:] and self.state.shape[1] <= MAX_KEPT_SIZE)
        require(is_unit(self.state) and is_unit(np.sqrt(weights)) and (np.diff(weights) <= 0).all())
        require(0 < self.trace < math.inf and is_isometry(self.basis))

    def dimensions(self) -> tuple[int, ...]:
        """Return the one dimension."""
        return (len(self.basis),)

    def factors(self, measure: str) -> list[np.ndarray]:
        """Return the factors of rho and of the normalized sigma."""
        return [self.basis @ self.state, self.basis * np.sqrt(self.weights)]

    def log_trace(self) -> float:
        """Return log2 Tr sigma."""
        return math.log2(self.trace)

    def power(self, copies: int) -> "Pair":
        """Return the tensor powers. The basis stays that of one copy."""
        weights = tensor_power(self.weights, copies)
        order = np.argsort(-weights, kind="stable")
        return replace(self, state=tensor_power(self.state, copies)[order], weights=weights[order])

    def centre(self, measure: str) -> Centre:
        """Return rho as a state with a trivial B, and sigma as the fixed side."""
        return Centre(self.state[:, None, :], self.weights)

    def comparison(self, claim: Claim) -> Comparison:
        """Return rho beside sigma."""
        return Comparison.of_factor(self.state, self.weights)


@dataclass(frozen=True, eq=False)
class Distribution(Subject):
    """A diagonal state, as a table of chances with a row for each level of A and a column for each level of B.

    For a divergence the table has one column, and `reference` is the diagonal of sigma over its `trace`.
    """

    chances: np.ndarray
    reference: np.ndarray
    trace: float = 1.0

    def check(self, measure: str) -> None:
        """Check that the tables are distributions."""
        chances, reference = self.chances, self.reference
        require(chances.ndim == 2 and chances.size <= MAX_TABLE_SIZE and np.isrealobj(chances))
        require(is_unit(np.sqrt(chances)) and np.isrealobj(reference) and 0 < self.trace < math.inf)
        if measure in (D_MAX, D_H):
            require((*reference.shape, 1) == chances.shape and is_unit(np.sqrt(reference)))
        else:
            require(measure in ON_ONE_STATE and reference.size == 0 and self.trace == 1)

    def dimensions(self) -> tuple[int, ...]:
        """Return the dimensions of A and B, or the one of a divergence."""
        return self.reference.shape if self.reference.size else self.chances.shape

    def factors(self, measure: str) -> list[np.ndarray]:
        """Return the square roots of the diagonals, as vectors."""
        return [np.sqrt(table.ravel()) for table in (self.chances, self.reference) if table.size]

    def log_trace(self) -> float:
        """Return log2 Tr sigma."""
        return math.log2(self.trace)

    def power(self, copies: int) -> "Distribution":
        """Return the distribution of independent copies."""
        return replace(self, chances=tensor_power(self.chances, copies), reference=tensor_power(self.reference, copies))

    def fixed_side(self, measure: str) -> np.ndarray:
        """Return tau as a column: sigma, the identity, or the marginal of A."""
        if self.reference.size:
            return self.reference[:, None]
        return np.ones((len(self.chances), 1)) if measure in ENTROPIES else self.chances.sum(axis=1, keepdims=True)

    def comparison(self, claim: Claim) -> Comparison:
        """Return the table beside tau times the marginal of B."""
        return Comparison.of_tables(self.chances, self.fixed_side(claim.measure) * self.chances.sum(axis=0))
