"""The trade-off between the two errors of a quantum hypothesis test, from tests that can really be performed."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from toqito_smi.convergence import Bracket
from toqito_smi.linalg import MACHINE_EPSILON, rounding, row_weights
from toqito_smi.proof.hypothesis.frames import Frame
from toqito_smi.states.ensemble import Ensemble
from toqito_smi.states.reduction import ReducedState
from toqito_smi.states.spectrum import State
from toqito_smi.states.truncation import MAX_KEPT_SIZE, KeptState, TooLarge, check_kept_size, levels_needed

NEGLIGIBLE_AMPLITUDE = 1e-11
"""The amplitude of the levels that are dropped, relative to the smaller of epsilon and 1 - epsilon."""

ACCURACY = 1e-11
"""The relative excess of the type II error at which the search stops. It is worth 1.4e-11 bits."""

ROUNDING = 1e-9
"""The bits added to an upper bound from a search that is cut short."""

MAX_TESTS = 2000
"""A guard against rounding that keeps finding gains. One value needs about 20 to 50 tests."""


class Test(NamedTuple):
    """The chances that a test rejects rho, accepts rho and accepts sigma. The first two each keep their digits."""

    miss: float
    hit: float
    false_hit: float


def _extra_misses(first: Test, second: Test) -> float:
    return second.miss - first.miss if first.miss + second.miss < 1 else first.hit - second.hit


def kept_for_tests(state: ReducedState, epsilon: float) -> KeptState:
    """Drop levels so light that no test can tell: their amplitude moves a chance by under 1e-10 of either error."""
    allowed = (NEGLIGIBLE_AMPLITUDE * epsilon * (1 - epsilon)) ** 2
    marginal_a, marginal_b = (weights[: levels_needed(weights, allowed)] for weights in state.marginals)
    check_kept_size(len(marginal_a) * len(marginal_b), MAX_KEPT_SIZE)
    return KeptState(state.amplitudes, marginal_a, marginal_b)


class Tradeoff:
    """The least type II error as a function of the type I error: a convex curve, approached from above.

    Mixing two tests gives the chord between them. The Neyman-Pearson test at the chord's slope is the point
    farthest below it, so that test both bounds the chord's error and splits it.
    """

    def __init__(self, of_rho: Frame, of_sigma: Frame, size: int) -> None:
        """Start from the projector on the support of rho and the projector on the kernel of sigma."""
        self._of_rho, self._of_sigma, self._slack = of_rho, of_sigma, rounding(size)
        self._tests = [Test(0.0, 1.0, of_rho.overlap), Test(of_sigma.overlap, of_sigma.outside, 0.0)]

    @classmethod
    def of_states(cls, rho: State, sigma: State) -> "Tradeoff":
        """Test one state against another."""
        return cls(Frame.of_states(rho, sigma), Frame.of_states(sigma, rho), len(rho.vectors))

    @classmethod
    def against_product(cls, kept: KeptState, marginal_b: State | None = None) -> "Tradeoff":
        """Test a state against rho_A ⊗ rho_B, or against rho_A ⊗ `marginal_b`."""
        if marginal_b is None:
            marginal_b = State(kept.marginal_b, np.eye(kept.dim[1]), 0.0)
        weights = np.outer(kept.marginal_a, marginal_b.weights).ravel()
        order = np.argsort(-weights, kind="stable")
        vectors = np.kron(np.eye(kept.dim[0]), marginal_b.vectors)
        return cls.of_states(State.of_factor(kept.factor), State(weights[order], vectors[:, order], 0.0))

    @classmethod
    def of_ensemble(cls, ensemble: Ensemble) -> "Tradeoff":
        """Test a classical-quantum state against the product of its marginals, block by block."""
        blocks = ensemble.resolved()
        blocks = blocks[blocks.any(axis=(1, 2))][:, blocks.any(axis=(0, 2))]
        joint = row_weights(blocks)
        if joint.size * blocks.shape[1] > MAX_KEPT_SIZE**2:
            raise TooLarge(
                f"Alice's outcome and Bob, made from `rho`, have {len(blocks)} blocks of dimension {blocks.shape[1]}, "
                f"above the limit of {MAX_KEPT_SIZE**2} entries. Pass `copies` above 1, or truncate the state."
            )
        product = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        return cls(Frame.of_blocks(blocks, product), Frame(product, blocks), joint.size)

    def _best_test(self, slope: float) -> Test:
        """Return the test that minimizes false_hit + slope miss."""
        if slope >= 1:
            (miss, hit), (_, false_hit) = self._of_rho.split(1 / slope)
        else:
            (false_hit, _), (hit, miss) = self._of_sigma.split(slope)
        return Test(miss, hit, false_hit)

    def _chord(self, epsilon: float) -> tuple[int, float]:
        """Return the chord that spans `epsilon`, by its first test, and its type II error there."""
        target = Test(epsilon, 1 - epsilon, 0.0)
        index = sum(_extra_misses(test, target) > 0 for test in self._tests[1:-1])
        left, right = self._tests[index : index + 2]
        before, after = max(_extra_misses(left, target), 0.0), max(_extra_misses(target, right), 0.0)
        return index, (after * left.false_hit + before * right.false_hit) / (before + after)

    def _splits(self, low: float, high: float, accuracy: float) -> Iterator[tuple[float, Test]]:
        """Refine, and yield each new test with the slope at which it is the best."""
        index = self._chord(low)[0]
        for _ in range(MAX_TESTS):
            index = max(index, self._chord(low)[0])
            last, least = self._chord(high)
            if index > last:
                return
            left, right = self._tests[index : index + 2]
            slope = (left.false_hit - right.false_hit) / _extra_misses(left, right)
            test = self._best_test(slope) if slope > 0 else left
            before, after = _extra_misses(left, test), _extra_misses(test, right)
            gain = right.false_hit + slope * after - test.false_hit
            if before > 0 and after > 0 and gain > max(accuracy * least, 4 * MACHINE_EPSILON * test.false_hit):
                self._tests.insert(index + 1, test)
                yield slope, test
            else:
                index += 1

    def refine(self, low: float, high: float, accuracy: float) -> None:
        """Split the chords over [low, high] until each is within `accuracy` of the curve, relative to its end."""
        for _ in self._splits(low, high, accuracy):
            pass

    def estimate(self, epsilons: np.ndarray) -> np.ndarray:
        """Return D_H in bits from the tests found so far, for values of epsilon that are not close to 1."""
        misses, _, false_hits = np.transpose(self._tests)
        return -np.log2(np.interp(epsilons, misses, false_hits).clip(MACHINE_EPSILON**4))

    def _bits(self, epsilon: float) -> float:
        return max(0.0, -math.log2(self._chord(epsilon)[1] * (1 + self._slack)))

    def bracket(self, epsilon: float, enough: Callable[[Bracket], object]) -> Bracket:
        """Return D_H in bits as both ends, rounded down, or else the first bracket on the way that is `enough`."""
        last, target = self._tests[-1], Test(epsilon, 1 - epsilon, 0.0)
        if _extra_misses(target, last) <= self._slack**2 + self._slack * min(last.miss, last.hit):
            return Bracket(math.inf, math.inf)
        upper = math.inf
        for slope, test in self._splits(epsilon, epsilon, ACCURACY) if epsilon > 0 else ():
            if (tangent := test.false_hit - slope * _extra_misses(test, target)) > 0:
                upper = min(upper, ROUNDING - math.log2(tangent))
            if enough(found := Bracket(self._bits(epsilon), upper)):
                return found
        return Bracket(self._bits(epsilon), self._bits(epsilon))

    def relative_entropy(self, epsilon: float) -> float:
        """Return D_H in bits, rounded down."""
        return self.bracket(epsilon, lambda _: False).lower
