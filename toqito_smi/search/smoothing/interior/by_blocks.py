"""The inverse of H for a state with many small blocks, such as one with a classical side.

Only T_B ties the blocks together. With D = I + sym(a · b) within each block, and the maps J1 m = R⁻¹ (I ⊗ m) R⁻† and
J2 t = lam R† (tau ⊗ t) R from matrices on B, H y = h reads

    y = D⁻¹ (h + J2 t) + (I - D⁻¹) J1 m,    m = J2* y,    t = J1* (D - I) (y - J1 m).

So each block is inverted alone, and one system on B is left. It loses digits that conjugate gradients restore.
"""

import numpy as np

from toqito_smi.linalg import dagger
from toqito_smi.search.newton.linear import Operator, factorized
from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.system import Scaling

MAX_WORK = 3e10
"""The most multiplications for one iterate, which take a few seconds."""

LEAST_ADVANTAGE = 4
"""A dense factorization is more accurate, so it stays unless it takes this many times the work."""


def work(blocks: Blocks) -> float:
    """Return the multiplications for one iterate."""
    on_b = blocks.coupled.shape[1]
    within = sum(len(group) * (group.shape[1] ** 6 + 2 * group.shape[1] ** 4 * on_b) for group in blocks.groups)
    return within + 3 * blocks.entries * on_b**2 + 3 * on_b**3


def suits(blocks: Blocks) -> bool:
    """Return whether inverting block by block is affordable, and much cheaper than inverting the whole."""
    return work(blocks) <= min(MAX_WORK, blocks.entries**3 / LEAST_ADVANTAGE)


def _congruent(factors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return F† M F for each block's F and its Hermitian Ms, as rows of Re + Im: orthonormal real coordinates."""
    groups, count, size, _ = matrices.shape
    half = dagger((matrices.reshape(groups, -1, size) @ factors).reshape(matrices.shape))
    whole = (half.reshape(groups, -1, size) @ factors).reshape(groups, count, -1)
    return whole.real + whole.imag


def _within_blocks(scaling: Scaling) -> np.ndarray:
    """Return D⁻¹ for each block of a group, in those coordinates."""
    a, b = scaling.scaled_slack(scaling.z_inverse), scaling.scaled_slack(scaling.b)
    tensor = (np.einsum("gik,glj->gijkl", a, b) + np.einsum("gik,glj->gijkl", b, a)) / 2
    matrix = (tensor.real + tensor.imag.swapaxes(3, 4)).reshape(len(a), a[0].size, -1) + np.eye(a[0].size)
    scale = np.einsum("gii->gi", matrix) ** -0.5
    scales = scale[:, :, None] * scale[:, None, :]
    return np.linalg.inv(matrix * scales) * scales


def by_blocks(blocks: Blocks, scalings: list[Scaling], lam: float) -> tuple[list[np.ndarray], Operator]:
    """Return the approximate inverse of H, with the identity as the change of basis for each group."""
    rows, columns = blocks.marginal_levels
    count = len(rows)
    dim_b = blocks.kept.dim[1]
    mirrored = np.searchsorted(rows * dim_b + columns, columns * dim_b + rows)
    basis = np.eye(count) * (0.5 + 0.5j) + np.eye(count)[mirrored] * (0.5 - 0.5j)
    spread = np.zeros((count, blocks.entries), complex)  # I ⊗ e, for each coordinate e on B.
    spread[:, blocks.coupled] = basis[:, None, :]
    tau = blocks.kept.marginal_a[blocks.rows // dim_b]
    inverses = list(map(_within_blocks, scalings))
    maps = []
    solved = []
    for scaling, inverse, places in zip(scalings, inverses, blocks.split(np.arange(blocks.entries)), strict=True):
        ones = spread[:, places].transpose(1, 0, 2, 3)
        parts = _congruent(scaling.unscale, ones), _congruent(scaling.r, ones * (lam * tau[places])[:, None])
        both = np.ascontiguousarray(np.concatenate(parts, axis=1).swapaxes(1, 2))
        images = inverse @ both
        images[:, :, :count] = both[:, :, :count] - images[:, :, :count]
        maps.append(both.reshape(-1, 2 * count))
        solved.append(images.reshape(-1, 2 * count))
    j, responses = np.concatenate(maps), np.concatenate(solved)  # [J1, J2] and [(I - D⁻¹) J1, D⁻¹ J2].
    mixed = j[:, count:].T @ responses[:, :count] - np.eye(count)
    on_b = factorized(
        np.block([[-j[:, :count].T @ responses[:, :count], mixed.T], [mixed, j[:, count:].T @ responses[:, count:]]])
    )

    def apply(flat: np.ndarray) -> np.ndarray:
        residual = flat.real + flat.imag
        inverted = (
            inverse @ part.reshape(len(part), -1, 1)
            for inverse, part in zip(inverses, blocks.split(residual), strict=True)
        )
        y = blocks.join(list(inverted)) - responses @ on_b(residual @ responses)
        mirror = blocks.join([stack.swapaxes(1, 2) for stack in blocks.split(y)])
        return (y + mirror) / 2 + 0.5j * (y - mirror) if np.iscomplexobj(flat) else (y + mirror) / 2

    return [np.broadcast_to(scaling.eye, scaling.r.shape) for scaling in scalings], apply
