"""The proof of I_max once more, in ball arithmetic. It shares no numerical code with the rest of the package.

The stored doubles are taken as exact numbers. A comparison of balls is true only if it holds for every number in
them, so a True assumes nothing about rounding. `docs/certificate.md` has the mathematics.
"""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    from flint import acb, acb_mat, arb, ctx
except ImportError as error:
    raise ImportError(
        "`rigorous=True` needs python-flint. Install it with `pip install python-flint`, or the package with its "
        "extra `rigorous`."
    ) from error

MAX_SIZE = 256
"""The most kept dimensions. At this size the check of a full-rank state takes about a minute."""

MAX_GRAM_WORK = 2**32
"""The most products for the marginal of A: its levels times the entries of the state's factor."""

PRECISIONS = (256, 1024)
"""The bits to work with. More are tried only if the first leave a sign undecided."""

PRODUCT_BITS = 2.0**-36
"""An upper bound of exactly 0 is confirmed as at most this: rounded arrays do not make an exact product."""

_PRECISION_LOCK = threading.Lock()

Matrix = Any


class _Undecided(Exception):
    """A ball contains zero, so this precision cannot tell a sign."""


def _positive(ball: Any) -> bool:
    if not (ball > 0 or ball <= 0):
        raise _Undecided
    return bool(ball > 0)


def _matrix(array: np.ndarray, rows: int) -> Matrix:
    return acb_mat(rows, array.size // rows, [acb(z.real, z.imag) for z in array.astype(complex).ravel().tolist()])


def _adjoint(matrix: Matrix) -> Matrix:
    return matrix.conjugate().transpose()


def _squared_norm(array: np.ndarray) -> Any:
    parts = np.ascontiguousarray(array, dtype=complex).ravel().view(float)
    return sum((arb(part) * part for part in parts[parts != 0].tolist()), arb(0))


def _is_positive_definite(rows: list[list[Any]]) -> bool:
    """Halve a Hermitian matrix, and check its first corner and that corner's Schur complement."""
    if len(rows) == 1:
        return _positive(rows[0][0].real)
    half = len(rows) // 2
    if not _is_positive_definite(corner := [row[:half] for row in rows[:half]]):
        return False
    side, rest = (acb_mat([row[half:] for row in part]) for part in (rows[:half], rows[half:]))
    return _is_positive_definite((rest - _adjoint(side) * _solved(acb_mat(corner), side)).tolist())


def _solved(matrix: Matrix, right: Matrix) -> Matrix:
    try:
        return matrix.solve(right, algorithm="lu")
    except ZeroDivisionError:
        raise _Undecided from None


class _Centre:
    """The state L L† / ‖L‖², and a diagonal tau with (1 - spread) tau <= rho_A <= (1 + spread) tau."""

    def __init__(self, state: np.ndarray) -> None:
        self.state, self.spread = state, arb(0)
        if state.ndim == 1:
            weights = [_squared_norm(amplitude) for amplitude in state]
        else:
            rows = _matrix(state, len(state))
            marginal = (rows * _adjoint(rows)).tolist()
            weights = [row[a].real for a, row in enumerate(marginal)]
            pairs = ((a, c) for a in range(len(state)) for c in range(a))
            squares = (abs(marginal[a][c]).upper() ** 2 / (weights[a] * weights[c]) for a, c in pairs)
            self.spread = (2 * sum(squares, arb(0))).upper().sqrt()
        self.norm = sum(weights, arb(0))
        self.tau = [weight / self.norm for weight in weights]

    def split(self, levels_a: int, levels_b: int) -> tuple[np.ndarray, Any]:
        """Return L on the leading levels, and its squared norm on the others."""
        state = self.state
        if state.ndim == 3:
            dropped = _squared_norm(state[levels_a:]) + _squared_norm(state[:levels_a, levels_b:])
            return state[:levels_a, :levels_b], dropped
        block, shared = np.zeros((levels_a, levels_b, 1), state.dtype), np.arange(min(levels_a, levels_b))
        block[shared, shared, 0] = state[shared]
        return block, _squared_norm(state[len(shared) :])

    def is_near(self, distance: Any, along: Any, norm: Any, epsilon: float) -> bool:
        """Check the sine of the angle between L and F, from ‖F - L‖², Re <L, F - L> and ‖F‖²."""
        if epsilon == 1 or distance == 0:
            return True
        return _positive(arb(epsilon) ** 2 * norm - distance + along * along / self.norm)


def _minus_product(matrix: Matrix, weights: Sequence[Any], on_b: list[list[Any]]) -> list[list[Any]]:
    """Return M - diag(weights) ⊗ on_b."""
    rows, size = matrix.tolist(), len(on_b)
    for a, weight in enumerate(weights):
        for b in range(size):
            for c in range(size):
                rows[a * size + b][a * size + c] -= weight * on_b[b][c]
    return rows


def _trace_over_a(matrix: Matrix, weights: Sequence[Any]) -> list[list[Any]]:
    """Return Tr_A[(diag(weights) ⊗ I) M]."""
    size = matrix.nrows() // len(weights)
    return [
        [sum(w * matrix[a * size + b, a * size + c] for a, w in enumerate(weights)) for c in range(size)]
        for b in range(size)
    ]


def _factor_attains(centre: _Centre, smoothed: np.ndarray, epsilon: float, lam: Any) -> bool:
    block, dropped = centre.split(*smoothed.shape[:2])
    rank, size = block.shape[2], smoothed.shape[0] * smoothed.shape[1]
    if smoothed.shape[2] < rank:
        return False
    kept = _matrix(block, size).entries()
    shift = [f - entry for f, entry in zip(_matrix(smoothed[:, :, :rank], size).entries(), kept, strict=True)]
    distance = sum((z * z.conjugate()).real for z in shift) + _squared_norm(smoothed[:, :, rank:]) + dropped
    along = sum((entry.conjugate() * z).real for entry, z in zip(kept, shift, strict=True)) - dropped
    if not centre.is_near(distance, along, _squared_norm(smoothed), epsilon):
        return False
    used = smoothed[:, smoothed.any(axis=(0, 2))]
    factor = _matrix(used, used.shape[0] * used.shape[1])
    state = factor * _adjoint(factor)
    weights = [-lam * (1 - centre.spread) * weight for weight in centre.tau[: len(used)]]
    return _is_positive_definite(_minus_product(-state, weights, _trace_over_a(state, [1] * len(used))))


def _factor_excludes(centre: _Centre, witness: np.ndarray, epsilon: float, lam: Any) -> bool:
    levels_a, size = len(witness), witness.shape[0] * witness.shape[1]
    tau = [(1 + centre.spread) * weight for weight in centre.tau]
    if not _positive(rest := 1 - lam * sum(tau[levels_a:], arb(0))):
        return False
    factor = _matrix(witness, size)
    matrix = factor * _adjoint(factor)
    z = _minus_product(matrix, [lam / rest] * levels_a, _trace_over_a(matrix, tau[:levels_a]))
    for i in range(size):
        z[i][i] += 1
    if not _is_positive_definite(z):
        return False
    block, dropped = centre.split(*witness.shape[:2])
    kept = _matrix(block, size)
    overlap = sum(
        (a.conjugate() * b).real for a, b in zip(kept.entries(), _solved(acb_mat(z), kept).entries(), strict=True)
    )
    return _positive(1 - (overlap + dropped) / centre.norm - arb(epsilon) ** 2)


def _schmidt_attains(centre: _Centre, smoothed: np.ndarray, epsilon: float, lam: Any) -> bool:
    if not smoothed[0].any() or smoothed[1, (last := np.flatnonzero(smoothed[0])[-1])]:
        return False
    s, phi, spill = ([arb(x) for x in row.tolist()] for row in (centre.state, *smoothed))
    shift, spilt = [p - x for p, x in zip(phi, s, strict=True)], _squared_norm(smoothed[1])
    along = sum(x * d for x, d in zip(s, shift, strict=True))
    if not centre.is_near(sum(d * d for d in shift) + spilt, along, _squared_norm(smoothed), epsilon):
        return False
    marginal = phi[last] ** 2 + spilt
    total = sum(1 / centre.tau[i] for i in range(last) if phi[i] != 0) + phi[last] ** 2 / marginal / centre.tau[last]
    return _positive(lam - total) and all(
        _positive(lam * weight * marginal - g * g) for weight, g in zip(centre.tau, spill, strict=True)
    )


def _schmidt_excludes(centre: _Centre, witness: np.ndarray, epsilon: float, lam: Any) -> bool:
    s, w = ([arb(x) for x in row.tolist()] for row in (centre.state, witness))
    diagonal = [1 - lam * weight * x * x for weight, x in zip(centre.tau, w, strict=True)]
    if not all(map(_positive, diagonal)):
        return False
    ss, sw, ww = (sum(x * y / d for x, y, d in zip(*pair, diagonal, strict=True)) for pair in ((s, s), (s, w), (w, w)))
    return _positive(1 - (ss - sw * sw / (1 + ww)) / centre.norm - arb(epsilon) ** 2)


def _fits(state: np.ndarray, array: np.ndarray, schmidt_shape: tuple[int, ...]) -> bool:
    if not (np.isfinite(array).all() and array.any()):
        return False
    if array.ndim != 3:
        return state.ndim == 1 and array.shape == schmidt_shape and array.dtype.kind == state.dtype.kind == "f"
    if (size := array.shape[0] * array.shape[1]) > MAX_SIZE:
        raise ValueError(
            f"`rigorous=True` has a limit of dimension {MAX_SIZE} on the kept levels, and this proof keeps {size}. "
            "Call `verify()` without it."
        )
    return len(array) <= len(state) and array.shape[1] <= state.shape[1 if state.ndim == 3 else 0]


def proves(state: np.ndarray, smoothed: np.ndarray, witness: np.ndarray, epsilon: float, ends: Sequence[float]) -> bool:
    """Return whether the arrays of a reduced form prove that I_max lies between the two ends."""
    lower, upper = ends
    if not (_fits(state, smoothed, (2, len(state))) and (lower <= 0 or _fits(state, witness, (len(state),)))):
        return False
    if not (np.isfinite(state).all() and state.reshape(len(state), -1).any(axis=1).all() and upper >= 0):
        return False
    if state.ndim == 3 and len(state) * state.size > MAX_GRAM_WORK:
        raise ValueError(
            f"`rigorous=True` has a limit of {MAX_GRAM_WORK} on the levels of A times the entries of the state, which "
            f"has the shape {state.shape}. Call `verify()` without it."
        )
    attains = _factor_attains if smoothed.ndim == 3 else _schmidt_attains
    excludes = _factor_excludes if witness.ndim == 3 else _schmidt_excludes
    for precision in PRECISIONS:
        with _PRECISION_LOCK, ctx.workprec(precision):
            centre = _Centre(state)
            try:
                return attains(centre, smoothed, epsilon, 2 ** arb(upper or PRODUCT_BITS)) and (
                    lower <= 0 or excludes(centre, witness, epsilon, 2 ** arb(lower))
                )
            except _Undecided:
                continue
    return False
