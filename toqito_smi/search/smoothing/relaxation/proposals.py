"""From an iterate of the relaxation to the factors that the judge reads."""

import numpy as np

from toqito_smi.linalg import dagger, gram, hermitian_part, positive_factor
from toqito_smi.search.smoothing.clipping import within
from toqito_smi.search.smoothing.judge import Judge
from toqito_smi.search.smoothing.relaxation.completion import filling
from toqito_smi.search.smoothing.relaxation.equations import Equations
from toqito_smi.search.smoothing.relaxation.iterate import b_product, on_b, on_columns


def on_kept_levels(system: Equations, columns: np.ndarray) -> np.ndarray:
    """Return columns that are held like X as a matrix on the kept levels."""
    return on_b(system.frame.root, columns).swapaxes(0, 1).reshape(-1, columns.shape[2])


def state_factor(system: Equations, x: np.ndarray) -> np.ndarray:
    """Return an X on the kept levels, lined up with the state's factor."""
    return on_kept_levels(system, on_columns(x, dagger(system.frame.turn)))


def witness_factor(system: Equations) -> np.ndarray:
    """Return a factor of the witness V N V† / (lam nu) on the kept levels."""
    point = system.point
    factor = on_b(np.linalg.inv(dagger(system.frame.root)), point.v) * np.sqrt(
        point.n.diagonal() / (point.lam * point.nu)
    )
    return factor.swapaxes(0, 1).reshape(-1, len(point.n))


def feasible_x(system: Equations, lam: float) -> np.ndarray:
    """Return the iterate's X, cut down to lam."""
    x, scale = system.point.x, np.sqrt(system.frame.tau)[:, None]
    return scale * within((x / scale).reshape(-1, x.shape[2]), lam).reshape(x.shape)


def offer_completed(judge: Judge, system: Equations) -> None:
    """Offer the witness, and X X† filled up to the marginal sigma."""
    point, tau = system.point, system.frame.tau
    judge.offer_witness(witness_factor(system))
    scale, accuracy = np.sqrt(tau)[:, None], max(judge.tol, system.gap / point.lam) / 20
    lam = max(point.lam, 1 / tau.sum()) * (1 + accuracy)
    x = feasible_x(system, lam)
    missing = gram(positive_factor(system.missing_marginal + hermitian_part(b_product(point.x - x, point.x + x))))
    fill = scale * filling(x / scale, tau, missing, lam * (1 + accuracy), accuracy).reshape(*x.shape[:2], -1)
    judge.offer_state_near(np.hstack([state_factor(system, x), on_kept_levels(system, fill)]), lam, accuracy)
