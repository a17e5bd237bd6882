"""I_max as a hypothesis test on A and the purifier R.

Let lam* be the least chance that a test accepts (1 / tau) ⊗ sigma_R, for the worst state sigma_R, if it rejects rho_AR
with a chance of at most eps². Then lam* <= lam <= lam* + 1 for the smoothed state's own marginal. With the best sigma_B
in its place, only lam <= lam* holds.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from toqito_smi.linalg import dagger, full_spectrum, rounding
from toqito_smi.proof.allowances import LEAST_WEIGHT, LN2, SCALAR_SHARE, TAIL_BITS, amplitude_error
from toqito_smi.proof.claims import ANY_NUMBER, Claim, Ends, Evidence, require
from toqito_smi.proof.copies.formulas import chernoff_error
from toqito_smi.proof.copies.spectrum import TEST_CEILINGS, Argument, Spectrum
from toqito_smi.proof.hypothesis.comparison import Comparison
from toqito_smi.proof.problems import D_MAX, I_MAX, PARTIAL, SMOOTHED, About, Problem
from toqito_smi.proof.subjects import Subject
from toqito_smi.states.local_bases import levels_of

MAX_PURIFIER, MAX_ENTRIES = 256, 2**18
"""The most levels of R and entries of the purification, at which one bound takes about a second."""


class Complement:
    """rho_AR by its spectrum, and the inverse of the fixed side."""

    def __init__(self, subject: Subject, problem: Problem) -> None:
        """Decompose the purification between AR and B."""
        tensor, self._tau, self.spread = subject.tripartite(problem)
        require(tensor.shape[2] <= MAX_PURIFIER and tensor.size <= MAX_ENTRIES and self._tau.min() >= LEAST_WEIGHT**0.5)
        levels = levels_of(tensor.swapaxes(1, 2).reshape(-1, tensor.shape[1])).above(0)
        self._vectors = levels.basis.reshape(len(tensor), tensor.shape[2], -1)
        self._amplitudes = levels.amplitudes / np.linalg.norm(levels.amplitudes)

    def moment(self, order: float) -> np.ndarray:
        """Return a factor of M = Tr_A[(tau^(a - 1) ⊗ I) rho_AR^a]."""
        return np.hstack(list(self._vectors * self._amplitudes**order * self._tau[:, None, None] ** ((order - 1) / 2)))

    def least_error(self, order: float, claim: Claim) -> float:
        """Bound ln lam* from above. By Hölder's inequality, no sigma_R of all copies has a Q above ‖M‖_(1/a) a copy."""
        require(0 < order < 1)
        singular, size = np.linalg.svd(self.moment(order), compute_uv=False), self._vectors[:, :, 0].size
        log_norm = order * float(logsumexp(2 / order * np.log(singular + claim.share * rounding(size) * singular[0])))
        log_norm += claim.share * (2 * self.spread + SCALAR_SHARE * abs(log_norm))
        return chernoff_error(log_norm, order, claim.error, claim.copies, claim.share * 2 * amplitude_error(size))

    def against(self, root: np.ndarray) -> Spectrum:
        """Return rho_AR beside (1 / tau) ⊗ sigma_R, for sigma_R ∝ root root†."""
        require(root.shape == (self._vectors.shape[1],) * 2 and np.isfinite(root).all() and root.any())
        weights, vectors = full_spectrum(root / np.linalg.norm(root))
        factor = (dagger(vectors) @ self._vectors * self._amplitudes).reshape(-1, len(self._amplitudes))
        return Spectrum(Comparison.of_factor(factor, np.outer(1 / self._tau, weights).ravel()))


@dataclass(frozen=True, eq=False)
class ComplementTest(Evidence):
    """The order of the Chernoff bound on lam*, which gives an upper end."""

    PROVES = SMOOTHED - {PARTIAL}
    COPIES = ANY_NUMBER

    order: float

    def bounds(self, subject: Subject, claim: Claim) -> Ends:
        """Return the upper end."""
        require(0 < claim.epsilon < 1)
        nats = Complement(subject, claim.problem).least_error(self.order, claim)
        # A subnormalized state below lam sigma fills up for nothing. One's own marginal on B costs the 1.
        if not (claim.problem.best_sigma or claim.problem.about is About.PAIR):
            nats = float(np.logaddexp(0, nats))
        return -math.inf, nats / LN2 + claim.share * TAIL_BITS


@dataclass(frozen=True, eq=False)
class ComplementFloor(Evidence):
    """A factor of sigma_R, and an argument that bounds D_H against it from above, which gives a lower end."""

    PROVES = frozenset({I_MAX, D_MAX})
    COPIES = ANY_NUMBER

    sigma: np.ndarray
    name: str
    parameters: np.ndarray

    def bounds(self, subject: Subject, claim: Claim) -> Ends:
        """Return the lower end."""
        require(0 < claim.epsilon < 1 and self.name in TEST_CEILINGS)
        require(self.parameters.ndim == 1 and np.isrealobj(self.parameters))
        complement, argument = Complement(subject, claim.problem), Argument(self.name, tuple(self.parameters.tolist()))
        bits = complement.against(self.sigma).bits(claim.error, claim.copies, argument, 2 * claim.share)
        return -bits - claim.share * 2 * claim.copies * complement.spread / LN2, math.inf
