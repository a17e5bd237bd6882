"""Starting the general iteration from the middle of the relaxation's path."""

import numpy as np

from toqito_smi.linalg import dagger, gram, inverse_cholesky
from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.point import Point
from toqito_smi.search.smoothing.relaxation.equations import Equations
from toqito_smi.search.smoothing.relaxation.iterate import Frame, Iterate
from toqito_smi.search.smoothing.relaxation.proposals import state_factor, witness_factor


def continued(blocks: Blocks, iterate: Iterate, frame: Frame) -> Point | None:
    """Spread the multiplier U evenly over the levels of A, which makes W positive, and centre S and Q on it."""
    system = Equations(iterate, frame)
    point, kept = system.point, blocks.kept
    if point.lam <= 1:
        return None
    x, root, witness = state_factor(system, point.x), system.frame.root, witness_factor(system)
    inverse = np.linalg.inv(root)
    u, m = (dagger(inverse) @ part @ inverse for part in (point.u, point.m))
    w = point.nu * gram(witness) + np.kron(np.diag(1 / (kept.marginal_a * point.lam * kept.dim[0])), u)
    w, k = (matrix[blocks.rows, blocks.columns] for matrix in (w, w - np.kron(np.eye(kept.dim[0]), m)))

    def centred(flat: np.ndarray) -> np.ndarray:
        return system.mu / kept.dim[0] * blocks.join([gram(dagger(inverse_cholesky(m))) for m in blocks.split(flat)])

    try:
        matrices = np.array([w, k, centred(k + point.nu * blocks.identity), centred(w)])
    except np.linalg.LinAlgError:
        return None
    return Point(matrices, blocks.shifts_to(x), point.nu, system.mu / kept.dim[0] / point.nu, point.lam)
