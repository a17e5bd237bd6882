"""The block structure that the smoothed state and the witness inherit from rho."""

import numpy as np

from toqito_smi.linalg import aligned, component_labels, dagger, group_by_size, pad_columns, svd
from toqito_smi.states.amplitudes import KeptState

LINK_CUTOFF = 1e-10
"""Entries of rho below this, relative to rho_A ⊗ rho_B, link nothing. The proof still sees them."""

ENTRY_NOISE, NOISE_SHARE = 1e-13, 1e-8
"""Nor does rounding noise, which hides a symmetry on the light levels, unless a row of it exceeds this share of the
squared radius. So little moves a value by a hundredth of the default tolerance."""

CHEAP_ENTRIES = 2048
"""Blocks with no more entries than this are quick as they are, and no noise is set aside."""

BLOCK_SEARCH_SIZE = 9
"""Below this size, handling several blocks costs more than it saves."""

AMPLITUDE_CUTOFF = 1e-14
"""A block's singular values below this are rounding noise, and are left out of its factor."""


def _closed_labels(linked: np.ndarray, dim: tuple[int, int]) -> np.ndarray:
    """Find the finest blocks that hold the `linked` entries of rho and are kept by T -> rho_A ⊗ T_B.

    Pinching to such blocks fixes rho and commutes with that map, so it takes optimal points to optimal points.
    """
    dim_a, dim_b = dim
    while True:
        labels = component_labels(linked)
        together = labels[:, None] == labels
        rows = labels.reshape(dim_a, dim_b)
        linked = together | np.kron(np.eye(dim_a, dtype=bool), (rows[:, :, None] == rows[:, None, :]).any(axis=0))
        if (linked == together).all():
            return labels


def _find_blocks(kept: KeptState, radius: float) -> tuple[np.ndarray, bool]:
    """Label each level with its block, and tell whether setting noise aside has split any."""
    if kept.size < BLOCK_SEARCH_SIZE:
        return np.zeros(kept.size, dtype=int), False
    roots = np.sqrt(kept.product)
    whitened = kept.factor / roots[:, None]
    entries = abs(whitened @ dagger(whitened))
    strict = _closed_labels(entries > LINK_CUTOFF, kept.dim)
    if (np.bincount(strict) ** 2).sum() <= CHEAP_ENTRIES:
        return strict, False
    noise = min(ENTRY_NOISE, NOISE_SHARE * radius**2 / kept.size)
    labels = _closed_labels(entries > LINK_CUTOFF + noise / np.outer(roots, roots), kept.dim)
    return labels, bool(labels.max() > strict.max())


class Blocks:
    """Block-diagonal matrices on the reduced space, stored as one flat vector of the blocks' entries.

    Blocks of one size form a group, which NumPy handles as a stack. This covers a classical register on either
    side, classical states, and phase symmetries such as those of pure states. `is_blurred` tells
    whether rounding noise had to be set aside to find them.
    """

    def __init__(self, kept: KeptState, radius: float) -> None:
        """Find the blocks that hold for balls of at least this radius, or use a single one."""
        labels, self.is_blurred = _find_blocks(kept, radius)
        self.kept = kept
        self.groups = group_by_size(labels)
        self._shapes = [(*indices.shape, indices.shape[1]) for indices in self.groups]
        ends = np.cumsum([np.prod(shape) for shape in self._shapes]).tolist()
        self._slices = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self.entries: int = ends[-1]
        self.rows = self.join([np.broadcast_to(g[:, :, None], s) for g, s in self._layout()])
        self.columns = self.join([np.broadcast_to(g[:, None, :], s) for g, s in self._layout()])
        self.identity = (self.rows == self.columns).astype(kept.factor.dtype)

        # Column e of `coupled` lists, for each level of A, where the entry e of a matrix on B is stored.
        (a, b), (other_a, other_b) = divmod(self.rows, kept.dim[1]), divmod(self.columns, kept.dim[1])
        order = np.lexsort((other_b, b, a))
        self.coupled = order[(a == other_a)[order]].reshape(kept.dim[0], -1)
        self.marginal_levels = b[self.coupled[0]], other_b[self.coupled[0]]

        self.factors, self._column_bases = [], []
        for indices in self.groups:
            u, singular, vh = svd(kept.factor[indices], full_matrices=False)
            rank = max(np.count_nonzero(singular.max(axis=0) > AMPLITUDE_CUTOFF), 1)
            solid = singular[:, :rank] > AMPLITUDE_CUTOFF
            self.factors.append(u[:, :, :rank] * (singular[:, :rank] * solid)[:, None, :])
            self._column_bases.append(vh[:, :rank] * solid[:, :, None])

    def _layout(self) -> list[tuple[np.ndarray, tuple[int, ...]]]:
        return list(zip(self.groups, self._shapes, strict=True))

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """View a flat vector as one stack per group."""
        if len(self._shapes) == 1:
            return [flat.reshape(self._shapes[0])]
        return [flat[part].reshape(shape) for part, shape in zip(self._slices, self._shapes, strict=True)]

    @staticmethod
    def join(stacks: list[np.ndarray]) -> np.ndarray:
        """Flatten one stack per group into one vector."""
        return stacks[0].ravel() if len(stacks) == 1 else np.concatenate([stack.ravel() for stack in stacks])

    def full(self, flat: np.ndarray) -> np.ndarray:
        """Return the full matrix with these blocks."""
        matrix = np.zeros((self.kept.size,) * 2, flat.dtype)
        matrix[self.rows, self.columns] = flat
        return matrix

    def moved_factor(self, shifts: list[np.ndarray]) -> np.ndarray:
        """Return rho's factor after adding a shift to each block's factor."""
        if self.is_blurred:  # Leave out what links the blocks, and line the rest up with rho's factor.
            moved = [f + shift for f, shift in zip(self.factors, shifts, strict=True)]
            whole = self.full(self.join([np.pad(x, ((0, 0), (0, 0), (0, x.shape[1] - x.shape[2]))) for x in moved]))
            return aligned(whole, pad_columns(self.kept.factor, len(whole)))
        moved = self.kept.factor.copy()
        for indices, shift, basis in zip(self.groups, shifts, self._column_bases, strict=True):
            moved[indices] += shift @ basis
        return moved

    def shifts_to(self, moved: np.ndarray) -> list[np.ndarray]:
        """Undo `moved_factor`, as far as the blocks allow."""
        shift = moved - self.kept.factor
        return [shift[indices] @ dagger(basis) for indices, basis in zip(self.groups, self._column_bases, strict=True)]

    def product(self, flat: np.ndarray) -> np.ndarray:
        """Map T to rho_A ⊗ T_B."""
        image = np.zeros(self.entries, flat.dtype)
        image[self.coupled] = self.kept.marginal_a[:, None] * flat[self.coupled].sum(axis=0)
        return image

    def cost(self, flat: np.ndarray) -> np.ndarray:
        """Map W to I ⊗ Tr_A[(rho_A ⊗ I) W], the adjoint of `product`."""
        image = np.zeros(self.entries, flat.dtype)
        image[self.coupled] = self.kept.marginal_a @ flat[self.coupled]
        return image
