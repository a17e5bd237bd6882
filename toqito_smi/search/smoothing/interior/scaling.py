"""The part of a Newton step that acts within each block."""

import numpy as np

from toqito_smi.linalg import dagger, hermitian_part, inverse_cholesky
from toqito_smi.search.newton.pairs import nesterov_todd


class Scaling:
    """The factorizations of one group of blocks at one iterate.

    The pair (W, S) gets the Nesterov-Todd scaling R, with W = R V R† and R† S R = V diagonal. The pair (Z, Q) gets
    the HKM linearization, because it merges with that of X: a change dZ moves T by -sym(Z⁻¹ dZ B), B = 2 X X† + Q.
    """

    def __init__(self, matrices: list[np.ndarray], factor: np.ndarray, shift: np.ndarray, nu: float) -> None:
        """Factorize, or raise `LinAlgError` if rounding has pushed a matrix out of its cone."""
        w, k, self.q, s = matrices
        self.eye = np.eye(w.shape[-1])
        self.r, self.unscale, self.v = nesterov_todd(w, s)
        self.r_dagger = dagger(self.r)
        self.z = nu * self.eye + k
        self.whiten_z, self._whiten_q = inverse_cholesky(np.array([self.z, self.q]))
        self.z_inverse = dagger(self.whiten_z) @ self.whiten_z
        self.shift, self.x = shift, factor + shift
        self._x_dagger = dagger(self.x)
        self.b = 2 * self.x @ self._x_dagger + self.q
        self.stationarity = -(self.z @ shift + k @ factor)

    def witness_change(self, y: np.ndarray) -> np.ndarray:
        """Return dW = R y R†."""
        return hermitian_part(self.r @ y @ self.r_dagger)

    def scaled_slack(self, slack: np.ndarray) -> np.ndarray:
        """Return R† dS R."""
        return hermitian_part(self.r_dagger @ slack @ self.r)

    def slack_change(self, scaled: np.ndarray) -> np.ndarray:
        """Undo `scaled_slack`."""
        return hermitian_part(self.unscale @ scaled @ dagger(self.unscale))

    def response(
        self, dk: np.ndarray, dnu: float, stationarity: np.ndarray | float, centring: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the changes of Δ, Q and T that go with dK and dnu, given the right-hand sides of their equations."""
        force = stationarity - dk @ self.x
        if dnu:
            force, dk = force - dnu * self.shift, dk + dnu * self.eye
        dshift = self.z_inverse @ force
        dq = hermitian_part(centring - self.z_inverse @ dk @ self.q)
        moved = dshift @ self._x_dagger
        return dshift, dq, moved + dagger(moved) + dq

    def fastest_shrinkage(self, y: np.ndarray, scaled: np.ndarray, dz: np.ndarray, dq: np.ndarray) -> float:
        """Return the inverse of the step at which W, S, Z or Q would first become singular."""
        whiten = 1 / np.sqrt(self.v[:, :, None] * self.v[:, None, :])
        relative = [
            y * whiten,
            scaled * whiten,
            self.whiten_z @ dz @ dagger(self.whiten_z),
            self._whiten_q @ dq @ dagger(self._whiten_q),
        ]
        return -np.linalg.eigvalsh(np.array(relative)).min()
