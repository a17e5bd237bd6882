"""Keeping the best smoothed state and the best witness that any method proposes."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from toqito_smi.convergence import Bracket
from toqito_smi.inputs.bipartite import BipartiteState
from toqito_smi.linalg import add_to_diagonal, gram, rounding
from toqito_smi.smoothing.proof import WitnessBound, retract, upper_bound

ADMIXTURES = (1e-12, 1e-10, 1e-8, 1e-6)
"""Weights of rho_A ⊗ I/d_B, relative to epsilon², that can lift a nearly singular T_B above a solver's noise."""

SCALE_RANGE = 30.0
"""How far, in natural logarithms, the search for a witness's best multiple looks to either side."""


class Judge:
    """The best proved bracket so far, with the arrays behind it.

    Proposals are factors on the reduced space. They need not be feasible: a poor one just proves less.
    """

    def __init__(
        self,
        state: BipartiteState,
        epsilon: float,
        tol: float,
        callback: Callable[[Bracket], object] | None = None,
    ) -> None:
        """Start from the bracket [0, inf]."""
        self.state, self.reduced, self.epsilon, self.tol = state, state.reduced, epsilon, tol
        self.lower, self.upper = 0.0, math.inf
        size = len(state.factor)
        self.smoothed_state = np.zeros((size, size))
        self.witness = np.zeros((size, size))
        self.witness_bound: Callable[[float], float] = lambda _: 0.0
        self.history: list[Bracket] = []
        self._slack = rounding(size)
        self._callback = callback

    @property
    def gap(self) -> float:
        """The width of the bracket, in bits."""
        return self.upper - self.lower

    @property
    def closed(self) -> bool:
        """Whether the bracket is within the tolerance."""
        return self.gap <= self.tol

    def offer_state(self, factor: np.ndarray) -> float:
        """Judge the state factor factor†, whose first columns should line up with those of rho's factor."""
        if not (np.isfinite(factor).all() and factor.any()):
            return math.inf
        state = gram(self.reduced.expand(retract(self.reduced.factor, factor, self.epsilon)))
        bound = upper_bound(self.reduced, state, self._slack)
        if bound < self.upper or not self.smoothed_state.any():
            self.upper, self.smoothed_state = bound, state
        return bound

    def offer_noisy_state(self, factor: np.ndarray) -> None:
        """Judge a state, and then versions of it with a better conditioned marginal on B."""
        dim_b = self.reduced.dim[1]
        flat = np.diag(np.sqrt(np.repeat(self.reduced.marginal_a / dim_b, dim_b)))
        self.offer_state(factor)
        for weight in ADMIXTURES:
            if not self.closed:
                self.offer_state(np.hstack([factor, self.epsilon * math.sqrt(weight) * flat]))

    def offer_witness(self, factor: np.ndarray) -> float:
        """Judge the witness factor factor†. Its scale matters."""
        witness = add_to_diagonal(gram(self.reduced.expand(factor)), 2 * self._slack)
        if not np.isfinite(witness).all():
            return 0.0
        try:
            proves = WitnessBound(self.reduced, witness, self._slack)
        except np.linalg.LinAlgError:
            return 0.0
        bound = proves(self.epsilon)
        if bound > self.lower:
            self.lower, self.witness, self.witness_bound = bound, witness, proves
        return bound

    def offer_unscaled_witness(self, factor: np.ndarray) -> None:
        """Judge the best multiple of a witness."""
        norm = np.linalg.norm(factor)
        if not 0 < norm < math.inf:
            return

        def loss(log_scale: float) -> float:
            return -self.offer_witness(factor * (math.exp(log_scale / 2) / norm))

        # The bound is unimodal where it is positive and flat elsewhere, so a coarse scan must find that part first.
        start = min(np.linspace(-SCALE_RANGE, SCALE_RANGE, 41), key=loss)
        reach = SCALE_RANGE / 20
        minimize_scalar(
            lambda shift: loss(start + shift), bounds=(-reach, reach), method="bounded", options={"xatol": 1e-9}
        )

    def report(self) -> None:
        """Record the bracket and hand it to the callback, if it is new."""
        bracket = Bracket(self.lower, self.upper)
        if not self.history or bracket != self.history[-1]:
            self.history.append(bracket)
            if self._callback is not None:
                self._callback(bracket)
