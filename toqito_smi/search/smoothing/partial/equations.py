"""The optimality conditions of the partial variant, for `predictor_corrector.next_system`.

    minimize Tr sigma  with  S = I - X† (tau ⊗ sigma)⁻¹ X >= 0,  Q = tau - Tr_B X X† >= 0,  ‖X - L‖² + Tr Q <= b²

Here b² = 2 - 2 sqrt(1 - eps²). These are the relaxation's conditions, with the multiplier M of the marginal on A
instead of B. Every step starts in bases where tau = sigma = I, and N, Y = nu I - M and the identity of B are diagonal.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from toqito_smi.control import Deadline
from toqito_smi.linalg import dagger, hermitian_part, inner, inverse_cholesky, svd
from toqito_smi.search.newton.linear import ConjugateGradients, coordinates, factorized
from toqito_smi.search.newton.predictor_corrector import DiagonalPair
from toqito_smi.states.amplitudes import KeptState

ACCURACY, MAX_STEPS = 0.05, 2000
"""The residual allowed in a solve, relative to N S, and the most steps of conjugate gradients for it."""

CHUNK_ENTRIES = 2**18
"""The block of sigma, M and nu is tabulated in stacks of this many entries, which stay in the cache."""


class Unknowns(NamedTuple):
    """The unknowns, or a change of them. X = sigma V has the axes (A, B, column).

    The complementary pairs are (N, S), (sigma, U), (Y, Q) and (nu, room).
    """

    x: np.ndarray
    v: np.ndarray
    n: np.ndarray
    s: np.ndarray
    sigma: np.ndarray
    u: np.ndarray
    m: np.ndarray
    q: np.ndarray
    nu: float
    room: float


class Bases(NamedTuple):
    """The true X is (`a` ⊗ `b`) X `turn`†, and `centre` is L `turn`."""

    a: np.ndarray
    b: np.ndarray
    turn: np.ndarray
    centre: np.ndarray
    squared_radius: float


def _on_a(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    product = matrix @ array.reshape(*array.shape[:-2], -1)
    return product.reshape(*product.shape[:-1], *array.shape[-2:])


def on_both(a: np.ndarray, b: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Apply a matrix to each of A and B."""
    return _on_a(a, b @ array)


def _traced(left: np.ndarray, right: np.ndarray, kept: int) -> np.ndarray:
    """Return the Hermitian part of left right† on A (0) or on B (1). `left` may be a stack."""
    if kept:
        return hermitian_part((left @ dagger(right)).sum(axis=-3))
    return hermitian_part(left.reshape(*left.shape[:-2], -1) @ dagger(right.reshape(len(right), -1)))


def _on_columns(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return hermitian_part(dagger(left.reshape(-1, left.shape[2])) @ right.reshape(-1, right.shape[2]))


def first_unknowns(kept: KeptState, epsilon: float) -> tuple[Unknowns, Bases]:
    """Start from the state itself, below a sigma that is a quarter larger than it must be."""
    (dim_a, dim_b), centre, tau = kept.dim, kept.factor.reshape(*kept.dim, -1), kept.marginal_a
    x, sigma = centre / np.sqrt(tau)[:, None, None], (kept.marginal_b + 1 / dim_b) / 2
    values, vectors = np.linalg.eigh(_on_columns(x, x / sigma[:, None]))
    sigma, slacks = sigma * 1.25 * values[-1], 1 - values / (1.25 * values[-1])
    mu, squared_radius = sigma.sum() / (1 / slacks).sum(), 2 * epsilon**2 / (1 + math.sqrt(1 - epsilon**2))
    n, s = ((vectors * d) @ dagger(vectors) for d in (mu / slacks, slacks))
    nu, eye = max(4 * mu * dim_a / squared_radius, 2 * sigma.sum()), np.eye(dim_a)
    matrices = [np.diag(sigma), np.diag(mu / sigma), -2 * mu * eye, np.diag(mu / (nu * tau + 2 * mu))]
    point = Unknowns._make([x, x / sigma[:, None], n, s, *(m.astype(x.dtype) for m in matrices), nu, mu / nu])
    return point, Bases(np.diag(np.sqrt(tau)), np.eye(dim_b), np.eye(kept.rank), centre, squared_radius)


class PartialEquations:
    """The conditions near one iterate."""

    def __init__(self, point: Unknowns, bases: Bases, deadline: Deadline) -> None:
        """Change the bases, and measure how far the iterate is from the optimum."""
        root = np.linalg.cholesky(point.sigma)
        _, singular, vh = svd(bases.b @ root)
        b, inverse, self.weights_b = root @ dagger(vh), vh @ inverse_cholesky(point.sigma), singular**2
        a, roots_y, _ = svd(np.linalg.cholesky(point.nu * dagger(bases.a) @ bases.a - point.m))
        n, turn = np.linalg.eigh(point.n)
        self.bases = Bases(bases.a @ a, bases.b @ b, bases.turn @ turn, bases.centre @ turn, bases.squared_radius)
        s, u, m, q = (
            hermitian_part(dagger(w) @ part @ w)
            for w, part in ((turn, point.s), (b, point.u), (a, point.m), (a, point.q))
        )
        x, v = (on_both(dagger(a), w, part) @ turn for w, part in ((inverse, point.x), (dagger(b), point.v)))
        self.point = point = Unknowns(x, v, np.diag(n), s, np.eye(len(b)), u, m, q, point.nu, point.room)
        self._n, self._y, self._deadline = n, roots_y**2, deadline
        self._pairs = [DiagonalPair(*pair) for pair in ((n, s), (np.ones(len(b)), u), (self._y, q))]
        self._metric, self._stiffness = (
            dagger(self.bases.a) @ self.bases.a,
            np.outer(self._y, self.weights_b)[:, :, None],
        )
        self._resolvent, self._shift = 1 / (n + self._stiffness), self._pulled(self._moved(x))
        self._coordinates = [coordinates(size, np.iscomplexobj(x)) for size in (len(b), len(a))]
        self.lam = float(self.weights_b.sum())
        self.gap = sum(pair.complementarity for pair in self._pairs) + point.nu * point.room
        self.mu = self.gap / (len(n) + len(a) + len(b) + 1)
        self.defects = slip, force, *of_slacks, of_room = self.residuals(point)
        misses = [pair.scaled_norm(part) for pair, part in zip(self._pairs, of_slacks, strict=True)]
        # As in the relaxation, a defect in Q is paid at the price M or at the price Y, whichever is lower.
        of_marginal = min(
            abs(point.nu * of_room) + float(np.linalg.norm(m @ of_slacks[2])),
            abs(point.nu * (of_room - inner(self._metric, of_slacks[2]))) + misses[2],
        )
        self.infeasibility = (
            misses[0] + misses[1] + of_marginal + inner(force, force * self._resolvent) + inner(slip, slip * n)
        )

    def _moved(self, x: np.ndarray) -> np.ndarray:
        return on_both(self.bases.a, self.bases.b, x) - self.bases.centre

    def _pulled(self, true: np.ndarray) -> np.ndarray:
        return on_both(dagger(self.bases.a), dagger(self.bases.b), true)

    def at(self, point: Unknowns) -> "PartialEquations":
        """Return the equations at another iterate."""
        return PartialEquations(point, self.bases, self._deadline)

    def residuals(self, point: Unknowns) -> list[Any]:
        """Return the defects of X = sigma V, of stationarity in X and of the definitions of S, U, Q and the room."""
        x, v, moved = point.x, point.v, self._moved(point.x)
        weighted, turned, fitted = self.weights_b[:, None] * x, v @ point.n, point.sigma @ v
        return [
            fitted - x,
            turned + point.nu * self._pulled(moved) - _on_a(point.m, weighted),
            np.eye(len(point.n)) - _on_columns(v, fitted) - point.s,
            np.diag(self.weights_b) - _traced(turned, v, 1) - point.u,
            np.eye(len(x)) - _traced(weighted, x, 0) - point.q,
            self.bases.squared_radius - inner(moved, moved) - inner(self._metric, point.q) - point.room,
        ]

    def _small_rows(self, dv: np.ndarray, dx: np.ndarray, turned: Any, own: Sequence[Any]) -> np.ndarray:
        """Return the linearized U, Q and room, less `own`: the changes that complementarity asks of them."""
        v, (on_b, on_a) = self.point.v, self._coordinates
        du, dq = -_traced(2 * dv * self._n + turned, v, 1), -2 * _traced(dx, self.weights_b[:, None] * v, 0)
        droom = -2 * (dx.reshape(*dx.shape[:-3], -1) @ self._shift.conj().ravel()).real - on_a.of(own[1]) @ on_a.of(
            self._metric
        )
        return np.concatenate([on_b.of(du - own[0]), on_a.of(dq - own[1]), (droom - own[2])[..., None]], axis=-1)

    def _by_small(
        self, dsigma: np.ndarray, dm: np.ndarray, dnu: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[Any]]:
        """Return dV, dsigma V and the slacks' responses for a change of sigma, M and nu, or for a stack of them."""
        point, dnu = self.point, np.asarray(dnu)[..., None, None]
        spread = dsigma[..., None, :, :] @ point.v
        dv = _on_a(dm, self.weights_b[:, None] * point.v) - dnu[..., None] * self._shift - self._stiffness * spread
        responses = [self._pairs[1].response(dsigma), self._pairs[2].response(dnu * self._metric - dm)]
        return dv * self._resolvent, spread, [*responses, -point.room / point.nu * dnu[..., 0, 0]]

    def _unpacked(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        on_b, on_a = self._coordinates
        return on_b.matrix(packed[: on_b.count]), on_a.matrix(packed[on_b.count : -1]), packed[-1]

    def prepare(self) -> "PartialEquations":
        """Tabulate and invert the block of sigma, M and nu, and return self."""
        count, v, columns = sum(space.count for space in self._coordinates) + 1, self.point.v, []
        for units in np.array_split(np.eye(count), min(count * v.size // CHUNK_ENTRIES + 1, count)):
            dv, spread, own = self._by_small(*map(np.array, zip(*map(self._unpacked, units), strict=True)))
            columns.append(self._small_rows(dv, dv + spread, 0, own))
        self._inverse = factorized(np.vstack(columns).T.copy())
        diagonal = 2 * (abs(v) ** 2).reshape(-1, len(self._n)).T @ self._resolvent.reshape(-1, len(self._n))
        diagonal += self.point.s.diagonal().real[:, None] / self._n
        self._preconditioner = 2 / (diagonal + diagonal.T)
        return self

    def _completed(self, dv: np.ndarray, slip: Any, turned: Any, own: Sequence[Any], known: Any) -> tuple[Any, ...]:
        """Solve for sigma, M and nu. Return those changes, dV, dsigma V, the slacks' responses and the linearized S."""
        small = self._unpacked(-self._inverse(self._small_rows(dv, dv + slip, turned, own) + known))
        more, spread, responses = self._by_small(*small)
        return small, dv + more, spread, responses, -_on_columns(self.point.v, 2 * (dv + more) + spread)

    def _schur(self, dn: np.ndarray) -> np.ndarray:
        turned, nothing = self.point.v @ dn, [0, 0 * self._metric, 0]
        return self._completed(-turned * self._resolvent, 0, turned, nothing, 0)[-1] - self._pairs[0].response(dn)

    def _changes(self, step: Unknowns) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(step.n, step.s), (step.sigma, step.u), (step.nu * self._metric - step.m, step.q)]

    def solve(self, residuals: Sequence[Any], mu: float, predictor: Unknowns | None, weight: float) -> Unknowns:
        """Return the step that removes `residuals`, aims at `mu` and cancels `weight` of the predictor's products."""
        point, (on_b, on_a), (slip, force, of_s, of_u, of_q, of_room) = self.point, self._coordinates, residuals
        products = [(None, None)] * 3 if predictor is None else [(weight * z, s) for z, s in self._changes(predictor)]
        s, u, q = (pair.target(mu, *product) for pair, product in zip(self._pairs, products, strict=True))
        room = (mu - (0 if predictor is None else weight * predictor.nu * predictor.room)) / point.nu - point.room
        dv, known = -(force + self._stiffness * slip) * self._resolvent, np.r_[on_b.of(of_u), on_a.of(of_q), of_room]
        right, scale = (
            s - of_s - self._completed(dv, slip, 0, (u, q, room), known)[-1],
            np.sqrt(np.outer(self._n, self._n)),
        )
        accuracy = min(ACCURACY * self.mu * math.sqrt(len(s)), float(np.linalg.norm(right * scale)) / 2)
        iterate = ConjugateGradients(
            self._schur, self._preconditioner.__mul__, patience=MAX_STEPS, deadline=self._deadline
        )
        dn = iterate(right, lambda rest: bool(np.linalg.norm(rest * scale) <= accuracy))
        turned = point.v @ dn
        (dsigma, dm, dnu), dv, spread, own, _ = self._completed(
            dv - turned * self._resolvent, slip, turned, (u, q, room), known
        )
        ds = s + self._pairs[0].response(dn)
        return Unknowns(dv + spread + slip, dv, dn, ds, dsigma, u + own[0], dm, q + own[1], dnu, room + own[2])

    def fastest_shrinkage(self, step: Unknowns) -> float:
        """Return the inverse of the step length at which the point would leave the interior."""
        rates = [pair.fastest_shrinkage(*change) for pair, change in zip(self._pairs, self._changes(step), strict=True)]
        return max(*rates, -step.nu / self.point.nu, -step.room / self.point.room)
