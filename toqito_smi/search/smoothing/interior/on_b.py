"""A preconditioner for H that adds an exact solve for the witnesses I ⊗ m to the diagonal one.

A(I ⊗ m) = (1 - lam) I ⊗ m, so H is far below its diagonal on these when lam is near 1, as it is in a wide ball. With
J m = R⁻¹ (I ⊗ m) R⁻†, the correction is J (J* H J)⁻¹ J*, and

    J* H J m = Tr_A[G (I ⊗ m) G + (1 - lam)² sym(Z⁻¹ (I ⊗ m) B)],    G = R⁻† R⁻¹.
"""

import numpy as np

from toqito_smi.linalg import dagger, gram
from toqito_smi.search.newton.linear import Operator, coordinates, factorized
from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.iterative import congruence, diagonal
from toqito_smi.search.smoothing.interior.system import Scaling

MAX_ENTRIES = 2**24
"""The most entries in the images of all matrices on B, and in the terms that sum to them: 270 MB each if complex."""


def suits(blocks: Blocks) -> bool:
    """Return whether the system on B is small enough to be formed."""
    dim_a, dim_b = blocks.kept.dim
    return blocks.coupled.shape[1] * dim_b * max(dim_b, 3 * dim_a**2) <= MAX_ENTRIES


def work(blocks: Blocks) -> float:
    """Count the multiplications for the system on B."""
    return (blocks.coupled.shape[1] // (1 if np.iscomplexobj(blocks.kept.factor) else 2)) ** 3


def _system(blocks: Blocks, scalings: list[Scaling], lam: float, used: np.ndarray) -> np.ndarray:
    """Return J* H J in the coordinates on B that the blocks allow."""
    dim = blocks.kept.dim
    g = blocks.join([gram(s.unscale) for s in scalings])
    z = blocks.join([s.z_inverse for s in scalings]) * (1 - lam * blocks.kept.marginal_a.sum()) ** 2 / 2
    b = blocks.join([s.b for s in scalings])

    def by_level(*flats: np.ndarray) -> np.ndarray:
        """Give matrices the axes (column on B, row on B, all the rest)."""
        stack = np.array([blocks.full(flat).reshape(*dim, *dim) for flat in flats])
        return stack.transpose(4, 2, 0, 1, 3).reshape(dim[1], dim[1], -1)

    on_b = coordinates(dim[1], np.iscomplexobj(g))
    rows, columns, weights = on_b.terms(used)
    images = (2 * weights[:, None, None] * by_level(g, z, b)[rows]) @ dagger(by_level(g, b, z)[columns])
    return on_b.of_hermitian_part(images, used)


def with_solve_on_b(blocks: Blocks, scalings: list[Scaling], lam: float) -> tuple[list[np.ndarray], Operator]:
    """Return a unitary for each group of blocks, and the approximate inverse of H in the basis that they turn to."""
    turns, divide = diagonal(blocks, scalings, lam)
    unscale = [scaling.unscale @ turn for scaling, turn in zip(scalings, turns, strict=True)]
    unscale_dagger, on_b = list(map(dagger, unscale)), coordinates(blocks.kept.dim[1], np.iscomplexobj(unscale[0]))
    used = on_b.among(*blocks.marginal_levels)
    inverse = factorized(_system(blocks, scalings, lam, used))

    def apply(flat: np.ndarray) -> np.ndarray:
        traced, solved, spread = np.zeros((on_b.size,) * 2, flat.dtype), np.zeros(on_b.count), np.zeros_like(flat)
        traced[blocks.marginal_levels] = congruence(blocks, unscale, flat, unscale_dagger)[blocks.coupled].sum(axis=0)
        solved[used] = inverse(on_b.of(traced)[used])
        spread[blocks.coupled] = on_b.matrix(solved)[blocks.marginal_levels]
        return divide(flat) + congruence(blocks, unscale_dagger, spread, unscale)

    return turns, apply
