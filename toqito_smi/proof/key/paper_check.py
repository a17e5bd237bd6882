"""Rechecking the paper's bound from the measured state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from toqito_smi.proof.allowances import EXACTNESS, LENGTH_BITS, LN2, RECHECK
from toqito_smi.proof.claims import MAX_COPIES, PRIVATE, Record, is_count, require
from toqito_smi.proof.copies.renyi import Information
from toqito_smi.proof.hypothesis.comparison import Comparison
from toqito_smi.proof.hypothesis.neyman_pearson import slope_bounds
from toqito_smi.proof.key.paper import Choice, many_copies_choice
from toqito_smi.proof.key.security import error_budget
from toqito_smi.proof.key.source import MeasuredState


@dataclass(frozen=True, eq=False)
class PaperProof(Record):
    """The measured state, with the slopes of Bob's test for one copy, or the distances of two orders for more."""

    source: MeasuredState
    parameters: np.ndarray

    def backs(self, claimed: Choice, epsilon: float, copies: int, rate: float, eves_view: Any) -> bool:
        """Return whether the four parts of a bound are on their safe sides, and the Devetak-Winter rate is right.

        For one copy, I_max has a certificate of its own, and `eves_view` is the state that it is about.
        """
        self.source.check(PRIVATE)
        require(is_count(copies, 1, MAX_COPIES) and (copies > 1) == (eves_view is None))
        budget, (bob, eve) = error_budget(epsilon), map(Information, self.source.ensembles)
        if copies == 1:
            require(self.source.is_eves_view(eves_view))
            miss = claimed.parameters.errors(budget)[0]
            gain = slope_bounds(Comparison.of_ensemble(bob.ensemble), self.parameters, miss, RECHECK)[0]
            found, allowance = Choice.of(claimed.parameters, budget, gain, claimed.leak), 0.0
        else:
            found = many_copies_choice((bob, eve), budget, copies, claimed.parameters, tuple(self.parameters.tolist()))
            allowance = RECHECK * (copies * min(bob.error, eve.error) + LENGTH_BITS)
        return (
            claimed.gain <= found.gain + allowance
            and claimed.leak >= found.leak - allowance
            and np.allclose(claimed[3:], found[3:], rtol=0, atol=LENGTH_BITS)
            and abs(rate - (bob.mean - eve.mean) / LN2) <= EXACTNESS
        )
