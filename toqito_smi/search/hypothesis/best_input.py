"""The program of `minimax.py` for a channel, whose input is free too.

On the Choi state, the two outcomes of a test sum to Ω ⊗ I in the place of I. Here Ω is the input state times its
dimension. It is no unknown of its own, since the outcomes hold it. Its one new condition is Tr_out Z' ∝ I.
"""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from toqito_smi.linalg import dagger, hermitian_part
from toqito_smi.search.hypothesis.minimax import Minimax, MinimaxEquations, Tests
from toqito_smi.search.newton.images import Form, Images, by_images, matrices_of
from toqito_smi.search.newton.linear import coordinates, factorized


def on_input(program: Minimax, basis: np.ndarray) -> Images:
    """Return the map from Ω to Ω ⊗ I, in a basis whose columns are given in the eigenbasis of the Choi state."""
    levels = (program.vectors @ basis).reshape(*program.dim, -1).swapaxes(0, 1)
    return Images(levels, np.arange(coordinates(program.dim[0], np.iscomplexobj(levels)).count))


class InputEquations(MinimaxEquations):
    """The conditions near one iterate. A step is that for a fixed input, corrected by the best change of Ω."""

    @staticmethod
    def work(program: Minimax) -> float:
        """Add the forms that hold Ω."""
        size, count = len(program.weights), program.dim[0] ** 2
        return 2 * MinimaxEquations.work(program) + 2 * count * (count + program.count) * size**2

    def prepare(self) -> "InputEquations":
        """Factorize the equations for a fixed input, and then their Schur complement for Ω.

        In the basis of the test's response, the rejection takes the share `damping` of a change of Ω ⊗ I.
        """
        super().prepare()
        program, passing = self.program, self.passing
        self._plain = on_input(program, np.eye(len(program.weights)))
        self._scaled = scaled = on_input(program, dagger(np.linalg.inv(self.basis)))
        (with_sigma,) = by_images([Form(program.images(self.basis), scaled, passing)])
        rarer = self.damping if program.epsilon <= 0.5 else -passing  # The room follows the rarer outcome.
        with_slope = scaled.adjoint(rarer * (dagger(self.basis) * program.weights @ self.basis))
        self._coupling = np.vstack([with_sigma, with_slope, np.zeros_like(with_slope)])
        (schur,) = matrices_of([Form(scaled, scaled, passing)])
        schur += self._coupling.T @ self.inverse(self._coupling)
        trace = scaled.on_b.of(np.eye(program.dim[0]))  # That of Ω is fixed.
        self._input_inverse = factorized(np.block([[schur, trace[:, None]], [trace, 0]]))
        return self

    def solve(self, residuals: Sequence[Any], mu: float, predictor: Tests | None, weight: float) -> Tests:
        """Return the step that also makes Tr_out Z' a multiple of I."""
        fixed = super().solve(residuals, mu, predictor, weight)
        # After the step, Z - Z' has an even marginal. So either serves, and the smaller has less rounding.
        smaller = self.point.z + fixed.z if self.program.epsilon <= 0.5 else self.point.other_z + fixed.other_z
        unevenness = self._plain.adjoint(smaller)
        change = self._input_inverse(np.r_[unevenness, 0])[:-1]
        accept, reject = (
            hermitian_part(self.basis @ (share * self._scaled(change)) @ dagger(self.basis))
            for share in (self.passing, self.damping)
        )
        correction = self.completed(accept, reject, self._coupling @ change)
        step = Tests._make(map(operator.add, fixed, correction))
        # The rarer outcome's response is huge, and would magnify rounding. The equation gives the same change.
        defect, *_ = residuals
        difference = self.program.product(step.sigma, step.m) + defect
        if self.program.epsilon <= 0.5:
            return step._replace(other_z=step.z - difference)
        return step._replace(z=step.other_z + difference)
