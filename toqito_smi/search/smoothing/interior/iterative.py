"""Inverting H by conjugate gradients: six matrix products a step, and H is never formed."""

from collections.abc import Callable
from functools import partial

import numpy as np

from toqito_smi.control import Deadline
from toqito_smi.linalg import dagger, hermitian_part
from toqito_smi.search.newton.linear import ConjugateGradients, Operator
from toqito_smi.search.newton.loop import Effort
from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.system import Inverse, Scaling

Preconditioner = Callable[[Blocks, list[Scaling], float], tuple[list[np.ndarray], Operator]]
"""Gives a unitary for each group of blocks, and an approximate inverse of H in the basis that they turn to."""

MAX_STEPS = 10_000
"""Ordinary states need under 10 steps for one solve, and graded ones near the vanishing radius a few thousand."""

LEAST_PATIENCE, SQUARED_ENTRIES_PER_STEP = 60, 16_000
"""The steps for one solve at which an iterate costs half as much as a dense one. Later iterates need more still."""

PRODUCTS_PER_STEP = 50
"""An iterate's solves take about this many products of blocks for each step that one of them needs."""

KEPT_DIRECTIONS, KEPT_ENTRIES = 40, 2**22
"""With a dear preconditioner, kept directions save a third of the steps. These bound their cost and memory."""


def congruence(blocks: Blocks, left: list[np.ndarray], flat: np.ndarray, right: list[np.ndarray]) -> np.ndarray:
    """Return sym(left · flat · right), block by block."""
    parts = zip(left, blocks.split(flat), right, strict=True)
    return blocks.join([hermitian_part(first @ middle @ last) for first, middle, last in parts])


def patience_for(blocks: Blocks) -> int:
    """Return the steps after which a dense factorization would be cheaper."""
    return max(LEAST_PATIENCE, blocks.entries**2 // SQUARED_ENTRIES_PER_STEP)


def steps_worth(blocks: Blocks, work: float) -> int:
    """Return the steps for one solve at which the diagonal preconditioner costs as much as some other work."""
    product = sum(len(group) * group.shape[1] ** 3 for group in blocks.groups)
    if np.iscomplexobj(blocks.kept.factor):
        product *= 4
    return int(work / (PRODUCTS_PER_STEP * product)) + 1


def _operator(blocks: Blocks, scalings: list[Scaling], lam: float, scaled: list[np.ndarray]) -> Operator:
    """Return H, with these matrices in the place of R."""
    scaled_dagger = list(map(dagger, scaled))
    z_inverses, bs = [scaling.z_inverse for scaling in scalings], [scaling.b for scaling in scalings]

    def apply(y: np.ndarray) -> np.ndarray:
        dw = congruence(blocks, scaled, y, scaled_dagger)
        dt = congruence(blocks, z_inverses, dw - lam * blocks.cost(dw), bs)
        return y + congruence(blocks, scaled_dagger, dt - lam * blocks.product(dt), scaled)

    return apply


def diagonal(blocks: Blocks, scalings: list[Scaling], _lam: float) -> tuple[list[np.ndarray], Operator]:
    """Turn to a basis where the Kronecker part of H is nearly diagonal, and divide by that diagonal."""
    turns, diagonals = [], []
    for scaling in scalings:
        a, b = scaling.scaled_slack(scaling.z_inverse), scaling.scaled_slack(scaling.b)
        turn = np.linalg.eigh(sum(m / np.einsum("kii->k", m)[:, None, None] for m in (a, b)))[1]
        diagonal_a, diagonal_b = (abs(np.einsum("kij,kij->kj", turn.conj(), m @ turn)) for m in (a, b))
        turns.append(turn)
        diagonals.append(1 + hermitian_part(diagonal_a[:, :, None] * diagonal_b[:, None, :]))
    return turns, partial(np.multiply, 1 / blocks.join(diagonals))


def conjugate_gradients(
    blocks: Blocks,
    scalings: list[Scaling],
    lam: float,
    *,
    preconditioner: Preconditioner,
    patience: int,
    deadline: Deadline | Effort,
) -> Inverse:
    """Prepare conjugate gradients with one of the preconditioners."""
    turns, precondition = preconditioner(blocks, scalings, lam)
    apply = _operator(blocks, scalings, lam, [scaling.r @ turn for scaling, turn in zip(scalings, turns, strict=True)])
    turns_dagger = list(map(dagger, turns))
    capacity = 0 if preconditioner is diagonal else min(KEPT_DIRECTIONS, KEPT_ENTRIES // blocks.entries)
    solve = ConjugateGradients(apply, precondition, patience=patience, deadline=deadline, capacity=capacity)

    def inverse(residual: np.ndarray, accuracy: float) -> np.ndarray:
        residual = congruence(blocks, turns_dagger, residual, turns)
        y = solve(residual, lambda rest: bool(np.linalg.norm(rest) <= accuracy))
        return congruence(blocks, turns, y, turns_dagger)

    return inverse
