"""The unknowns of the relaxation, the bases in which they are held, and where they start."""

from typing import NamedTuple

import numpy as np

from toqito_smi.linalg import dagger, hermitian_part, inverse_cholesky, row_weights, svd

DAMPING_FLOORS = np.geomspace(1e-40, 1e-3, 75)
"""The start damps the levels of A below one of these shares of the heaviest. That lowers its lam at little cost."""

FIRST_MARGIN = 1.25
"""The first lam is this many times what its X needs, which puts it well inside the cone."""


class Iterate(NamedTuple):
    """The unknowns, or a change of them. X and V have the axes (B, A, column).

    X = (tau ⊗ sigma) V is one more equation, so that no other is worse than bilinear in sigma. The complementary
    pairs are (N, S), (sigma, U), (Y, Q) with Y = nu I - M, and (nu, room).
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
    lam: float


class Frame(NamedTuple):
    """The program, and the bases of an iterate: the true X is `root` X `turn`†, and `centre` is L `turn`."""

    tau: np.ndarray
    radius: float
    pinned: bool
    centre: np.ndarray
    root: np.ndarray
    turn: np.ndarray


def on_b(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Apply a matrix to the first axis."""
    return (matrix @ array.reshape(len(array), -1)).reshape(array.shape)


def on_columns(array: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply the last axis by a matrix, from the right."""
    return (array.reshape(-1, len(matrix)) @ matrix).reshape(array.shape)


def b_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Tr_A[left right†]."""
    return left.reshape(len(left), -1) @ dagger(right.reshape(len(right), -1))


def column_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left† right."""
    return dagger(left.reshape(-1, left.shape[2])) @ right.reshape(-1, right.shape[2])


def diagonalized(point: Iterate, frame: Frame) -> tuple[Iterate, Frame, np.ndarray]:
    """Change to the bases in which sigma = I, and N and Y are diagonal. Return the diagonal of Y as well."""
    root = np.linalg.cholesky(point.sigma)
    y = point.nu * dagger(frame.root) @ frame.root - point.m
    vectors, singular, _ = svd(dagger(root) @ np.linalg.cholesky(y))
    root = root @ vectors
    inverse = dagger(vectors) @ inverse_cholesky(point.sigma)
    n, turn = np.linalg.eigh(point.n)
    point = point._replace(
        x=on_columns(on_b(inverse, point.x), turn),
        v=on_columns(on_b(dagger(root), point.v), turn),
        n=np.diag(n),
        s=hermitian_part(dagger(turn) @ point.s @ turn),
        sigma=np.eye(len(root)),
        u=hermitian_part(dagger(root) @ point.u @ root),
        m=hermitian_part(dagger(root) @ point.m @ root),
        q=hermitian_part(inverse @ point.q @ dagger(inverse)),
    )
    frame = frame._replace(centre=on_columns(frame.centre, turn), root=frame.root @ root, turn=frame.turn @ turn)
    return point, frame, singular**2


def first_iterate(factor: np.ndarray, tau: np.ndarray, radius: float, pinned: bool) -> tuple[Iterate, Frame]:
    """Start from L with its lightest levels of A damped, as far as a quarter of the ball pays for."""
    centre = np.ascontiguousarray(factor.swapaxes(0, 1))
    dim_b, _, rank = centre.shape
    weights = row_weights(centre).sum(axis=0)
    floors = DAMPING_FLOORS[:, None] * tau.max()
    affordable = (floors / (tau + floors)) ** 2 @ weights <= radius**2 / 4
    floor = floors[max(np.count_nonzero(affordable) - 1, 0)]
    x = centre * (tau / (tau + floor))[:, None]
    eye = np.eye(dim_b)
    q = radius**2 / (4 * dim_b) * eye
    sigma = hermitian_part(b_product(x, x)) + q
    if not pinned:
        sigma = (sigma + sigma.trace().real / dim_b * eye) / 2
    whiten = inverse_cholesky(sigma)
    inverse = dagger(whiten) @ whiten
    v = on_b(inverse, x) / tau[:, None]
    values, vectors = np.linalg.eigh(column_product(x, v))
    lam = FIRST_MARGIN * values[-1]
    mu = 1 / (1 / (lam - values)).sum()
    n, s = ((vectors * d) @ dagger(vectors) for d in (mu / (lam - values), lam - values))
    cost = hermitian_part(b_product(on_columns(v, n), v * tau[:, None]))
    u = mu * inverse
    m = cost + u
    top = np.linalg.eigvalsh(m)[-1]
    if not pinned:
        m = top * eye
        u = m - cost
    nu = max(2 * top, 4 * mu * dim_b / radius**2)
    q = hermitian_part(mu * np.linalg.inv(nu * eye - m))
    point = Iterate(x, v, n, s, sigma, u, m, q, nu, mu / nu, lam)
    return point, Frame(tau, radius, pinned, centre, eye, np.eye(rank))
