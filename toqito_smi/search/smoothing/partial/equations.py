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
from toqito_smi.search.smoothing.relaxation.equations import ACCURACY, Defects, RelaxedSystem
from toqito_smi.search.smoothing.relaxation.iterate import FIRST_MARGIN, column_product
from toqito_smi.states.amplitudes import KeptState

MAX_STEPS = 2000
"""The most steps of conjugate gradients for one solve."""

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


class Small(NamedTuple):
    """A change of sigma, M and nu, or a stack of them. Their block is small enough to be factorized."""

    sigma: np.ndarray
    m: np.ndarray
    nu: Any


class Slacks(NamedTuple):
    """A change of U, Q and the room, the partners of `Small`."""

    u: Any
    q: Any
    room: Any


class Effect(NamedTuple):
    """What a change of the small unknowns brings about: dV, dsigma V and the responses of the slacks."""

    dv: np.ndarray
    spread: np.ndarray
    responses: Slacks


def _on_a(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    product = matrix @ array.reshape(*array.shape[:-2], -1)
    return product.reshape(*product.shape[:-1], *array.shape[-2:])


def on_both(a: np.ndarray, b: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Apply a matrix to each of A and B."""
    return _on_a(a, b @ array)


def _marginal_a(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the Hermitian part of Tr_B[left right†]. `left` may be a stack."""
    return hermitian_part(left.reshape(*left.shape[:-2], -1) @ dagger(right.reshape(len(right), -1)))


def _marginal_b(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the Hermitian part of Tr_A[left right†]. `left` may be a stack."""
    return hermitian_part((left @ dagger(right)).sum(axis=-3))


def _on_columns(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return hermitian_part(column_product(left, right))


def _congruent(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return hermitian_part(dagger(basis) @ matrix @ basis)


def first_unknowns(kept: KeptState, epsilon: float) -> tuple[Unknowns, Bases]:
    """Start from the state itself, below a sigma that is a little larger than it must be."""
    dim_a, dim_b = kept.dim
    tau = kept.marginal_a
    centre = kept.factor.reshape(dim_a, dim_b, -1)
    squared_radius = 2 * epsilon**2 / (1 + math.sqrt(1 - epsilon**2))
    x = centre / np.sqrt(tau)[:, None, None]
    shape = (kept.marginal_b + 1 / dim_b) / 2
    values, vectors = np.linalg.eigh(_on_columns(x, x / shape[:, None]))
    lam = FIRST_MARGIN * values[-1]
    sigma = lam * shape
    slacks = 1 - values / lam
    mu = sigma.sum() / (1 / slacks).sum()
    nu = max(4 * mu * dim_a / squared_radius, 2 * sigma.sum())
    point = Unknowns(
        x=x,
        v=x / sigma[:, None],
        n=(vectors * (mu / slacks)) @ dagger(vectors),
        s=(vectors * slacks) @ dagger(vectors),
        sigma=np.diag(sigma).astype(x.dtype),
        u=np.diag(mu / sigma).astype(x.dtype),
        m=-2 * mu * np.eye(dim_a, dtype=x.dtype),
        q=np.diag(mu / (nu * tau + 2 * mu)).astype(x.dtype),
        nu=nu,
        room=mu / nu,
    )
    return point, Bases(np.diag(np.sqrt(tau)), np.eye(dim_b), np.eye(kept.rank), centre, squared_radius)


class PartialEquations(RelaxedSystem):
    """The conditions near one iterate. `weights_b` is the diagonal of the identity of B."""

    def __init__(self, point: Unknowns, bases: Bases, deadline: Deadline) -> None:
        """Change the bases, and measure how far the iterate is from the optimum."""
        root = np.linalg.cholesky(point.sigma)
        _, roots_b, vh = svd(bases.b @ root)
        b = root @ dagger(vh)
        a, roots_y, _ = svd(np.linalg.cholesky(point.nu * dagger(bases.a) @ bases.a - point.m))
        n, turn = np.linalg.eigh(point.n)
        self.bases = Bases(bases.a @ a, bases.b @ b, bases.turn @ turn, bases.centre @ turn, bases.squared_radius)
        point = point._replace(
            x=on_both(dagger(a), vh @ inverse_cholesky(point.sigma), point.x) @ turn,
            v=on_both(dagger(a), dagger(b), point.v) @ turn,
            n=np.diag(n),
            s=_congruent(point.s, turn),
            sigma=np.eye(len(b)),
            u=_congruent(point.u, b),
            m=_congruent(point.m, a),
            q=_congruent(point.q, a),
        )
        super().__init__(point, roots_y**2, dagger(self.bases.a) @ self.bases.a)
        self._n, self._deadline = n, deadline
        self.weights_b = roots_b**2
        self.lam = float(self.weights_b.sum())
        self._stiffness = np.outer(roots_y**2, self.weights_b)[:, :, None]
        self._resolvent = 1 / (n + self._stiffness)
        self._shift = self._pulled(self._moved(point.x))
        self._on_a, self._on_b = (coordinates(len(basis), np.iscomplexobj(point.x)) for basis in (a, b))
        self.defects = defects = self.residuals(point)
        of_slacks, _ = self.price_of_slacks(defects)
        of_x = inner(defects.force, defects.force * self._resolvent) + inner(defects.slip, defects.slip * n)
        self.infeasibility = of_slacks + of_x

    def _moved(self, x: np.ndarray) -> np.ndarray:
        return on_both(self.bases.a, self.bases.b, x) - self.bases.centre

    def _pulled(self, true: np.ndarray) -> np.ndarray:
        return on_both(dagger(self.bases.a), dagger(self.bases.b), true)

    def at(self, point: Unknowns) -> "PartialEquations":
        """Return the equations at another iterate."""
        return PartialEquations(point, self.bases, self._deadline)

    def residuals(self, point: Unknowns) -> Defects:
        """Return the defects at a point near the iterate."""
        x, v = point.x, point.v
        moved = self._moved(x)
        weighted = self.weights_b[:, None] * x
        turned = v @ point.n
        fitted = point.sigma @ v
        return Defects(
            slip=fitted - x,
            force=turned + point.nu * self._pulled(moved) - _on_a(point.m, weighted),
            s=np.eye(len(point.n)) - _on_columns(v, fitted) - point.s,
            u=np.diag(self.weights_b) - _marginal_b(turned, v) - point.u,
            q=np.eye(len(x)) - _marginal_a(weighted, x) - point.q,
            room=self.bases.squared_radius - inner(moved, moved) - inner(self.metric, point.q) - point.room,
        )

    def _small_rows(self, dv: np.ndarray, dx: np.ndarray, turned: Any, asked: Slacks) -> np.ndarray:
        """Return the linearized U, Q and room, less what complementarity asks of them. `turned` is V dN, or 0."""
        v, on_a = self.point.v, self._on_a
        du = -_marginal_b(2 * dv * self._n + turned, v)
        dq = -2 * _marginal_a(dx, self.weights_b[:, None] * v)
        outwards = (dx.reshape(*dx.shape[:-3], -1) @ self._shift.conj().ravel()).real
        droom = -2 * outwards - on_a.of(asked.q) @ on_a.of(self.metric)
        rows = self._on_b.of(du - asked.u), on_a.of(dq - asked.q), (droom - asked.room)[..., None]
        return np.concatenate(rows, axis=-1)

    def _effect(self, small: Small) -> Effect:
        v = self.point.v
        dnu = np.asarray(small.nu)[..., None, None]
        spread = small.sigma[..., None, :, :] @ v
        force = _on_a(small.m, self.weights_b[:, None] * v) - dnu[..., None] * self._shift - self._stiffness * spread
        responses = Slacks(
            u=self.of_sigma.response(small.sigma),
            q=self.of_y.response(dnu * self.metric - small.m),
            room=self.of_nu.response(small.nu),
        )
        return Effect(force * self._resolvent, spread, responses)

    def _unpacked(self, packed: np.ndarray) -> Small:
        count = self._on_b.count
        return Small(self._on_b.matrix(packed[:count]), self._on_a.matrix(packed[count:-1]), packed[-1])

    def prepare(self) -> "PartialEquations":
        """Tabulate and invert the small block, take the diagonal of the equations for N, and return self."""
        v = self.point.v
        count = self._on_b.count + self._on_a.count + 1
        columns = []
        for units in np.array_split(np.eye(count), min(count * v.size // CHUNK_ENTRIES + 1, count)):
            self._deadline.check()
            stack = Small._make(map(np.array, zip(*map(self._unpacked, units), strict=True)))
            effect = self._effect(stack)
            columns.append(self._small_rows(effect.dv, effect.dv + effect.spread, 0, effect.responses))
        self._inverse = factorized(np.vstack(columns).T.copy())
        diagonal = 2 * (abs(v) ** 2).reshape(-1, len(self._n)).T @ self._resolvent.reshape(-1, len(self._n))
        diagonal += self.point.s.diagonal().real[:, None] / self._n
        self._preconditioner = 2 / (diagonal + diagonal.T)
        return self

    def _completed(self, dv: np.ndarray, rows: np.ndarray) -> tuple[Small, Effect]:
        """Return the small change that cancels these rows, and its effect on top of a first dV."""
        small = self._unpacked(-self._inverse(rows))
        effect = self._effect(small)
        return small, effect._replace(dv=dv + effect.dv)

    def _linearized_s(self, effect: Effect) -> np.ndarray:
        return -_on_columns(self.point.v, 2 * effect.dv + effect.spread)

    def _schur(self, dn: np.ndarray) -> np.ndarray:
        """Apply the equations for N, with everything else eliminated."""
        turned = self.point.v @ dn
        dv = -turned * self._resolvent
        _, effect = self._completed(dv, self._small_rows(dv, dv, turned, Slacks(0, 0 * self.metric, 0)))
        return self._linearized_s(effect) - self.of_n.response(dn)

    def solve(self, defects: Defects, targets: Sequence[Any]) -> Unknowns:
        """Solve for N by conjugate gradients, and substitute back."""
        s, u, q, room = targets
        known = np.r_[self._on_b.of(defects.u), self._on_a.of(defects.q), defects.room]

        def with_turn(turned: Any) -> tuple[Small, Effect]:
            dv = -(defects.force + self._stiffness * defects.slip + turned) * self._resolvent
            return self._completed(dv, self._small_rows(dv, dv + defects.slip, turned, Slacks(u, q, room)) + known)

        _, at_fixed_n = with_turn(0)
        right = s - defects.s - self._linearized_s(at_fixed_n)
        scale = np.sqrt(np.outer(self._n, self._n))
        accuracy = min(ACCURACY * self.mu * math.sqrt(len(s)), float(np.linalg.norm(right * scale)) / 2)
        iterate = ConjugateGradients(
            self._schur, lambda rest: self._preconditioner * rest, patience=MAX_STEPS, deadline=self._deadline
        )
        dn = iterate(right, lambda rest: bool(np.linalg.norm(rest * scale) <= accuracy))
        small, effect = with_turn(self.point.v @ dn)
        return Unknowns(
            x=effect.dv + effect.spread + defects.slip,
            v=effect.dv,
            n=dn,
            s=s + self.of_n.response(dn),
            sigma=small.sigma,
            u=u + effect.responses.u,
            m=small.m,
            q=q + effect.responses.q,
            nu=small.nu,
            room=room + effect.responses.room,
        )
