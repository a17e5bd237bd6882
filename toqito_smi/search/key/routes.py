"""Searching the steps before the hashing, by cheap estimates that do not depend on the number of copies."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from toqito_smi.control import Deadline
from toqito_smi.linalg import dagger, gram, inner, svd
from toqito_smi.proof.claims import Unproved
from toqito_smi.proof.key.steps import FILTER, RECURRENCE, ProtocolStep, locally, recurred
from toqito_smi.search.key.bases import MAX_PROJECTED_SIZE, correlated_bases, subspaces, support_of

MAX_APPROXIMATE_SIZE, MAX_RECURRENCE_SIDE, MOST_PROJECTIONS = 64, 6, 100
"""Limits that keep the search within seconds: on the dimension for cuts that are no blocks, on a side for the
recurrence, and on the pairs of subspaces."""

LEAST_SURVIVAL = 1e-14
"""A route that keeps fewer copies than this gives no key from 1e15."""

LEAST_NEGATIVITY = 1e-9
"""A state with a smaller negativity has a positive partial transpose, up to rounding. No step makes it distillable."""

FLATTENINGS = ((0.5, 1), (1.0, 1), (1.0, 40))
"""The filters that are tried, as the power of the marginals that each pass divides out, and the passes."""

MAX_ROUNDS, BEAM, ROUNDS_APART = 20, 4, 2
"""The most recurrences, the states that go on after each, and the rounds in which results are also kept apart."""

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

Frame = tuple[np.ndarray, np.ndarray]
"""A basis for each party, whose outcomes should agree."""


class Route(NamedTuple):
    """Steps, whose copies and errors are still open, with the state that they leave.

    `state` is written on the subspaces `spaces` of the two parties. `rate` is its coherent information, in bits.
    """

    steps: tuple[ProtocolStep, ...]
    state: np.ndarray
    spaces: Frame
    survival: float
    rate: float

    @property
    def merit(self) -> float:
        """The bits for each copy of the source if there are any, and else how far the state is from giving some."""
        return self.rate * (self.survival if self.rate > 0 else 1)

    def in_callers_basis(self) -> np.ndarray:
        """Return the state on the whole of A and B."""
        return locally(*self.spaces, self.state)


def _entropy(rows: np.ndarray) -> float:
    weights = np.linalg.eigvalsh(gram(rows if len(rows) <= rows.shape[1] else dagger(rows))).clip(1e-300)
    return float(-weights @ np.log2(weights))


def _route(steps: tuple[ProtocolStep, ...], branch: np.ndarray, spaces: Frame, before: float) -> Route:
    """Normalize a branch. Its rate is that of one-way hashing, with Eve given whatever purifies the state."""
    chance, (dim_a, dim_b) = inner(branch, branch), branch.shape[:2]
    state = branch / math.sqrt(chance or 1)
    marginal = max(_entropy(state.reshape(dim_a, -1)), _entropy(state.swapaxes(0, 1).reshape(dim_b, -1)))
    return Route(steps, state, spaces, before * chance, marginal - _entropy(state.reshape(dim_a * dim_b, -1)))


def _negativity(route: Route) -> float:
    dim_a, dim_b = route.state.shape[:2]
    rho = gram(route.state.reshape(dim_a * dim_b, -1)).reshape(dim_a, dim_b, dim_a, dim_b)
    return float(-np.linalg.eigvalsh(rho.swapaxes(1, 3).reshape(dim_a * dim_b, -1)).clip(max=0).sum())


def _filtered(state: np.ndarray, spaces: Frame, operators: Frame) -> Route:
    """Project on two subspaces, and apply an operator within each."""
    wholes = []
    for space, operator in zip(spaces, operators, strict=True):
        whole = space @ operator @ dagger(space)
        # The operators are proposals, so they may be tidied: to a projector on levels, if that is what they are.
        wholes.append(
            tidy if np.allclose(whole, tidy := np.diag(whole.diagonal().real.round()), rtol=0, atol=1e-15) else whole
        )
    branch = locally(operators[0] @ dagger(spaces[0]), operators[1] @ dagger(spaces[1]), state)
    return _route((ProtocolStep(FILTER, wholes[0], wholes[1], (), 0, 0.0),), branch, spaces, 1.0)


def projections(state: np.ndarray, deadline: Deadline) -> list[Route]:
    """Return the whole state, and the projections that keep the most key and the most entanglement."""
    supports, size = (support_of(state), support_of(state, 1)), state.shape[0] * state.shape[1]
    found = [_route((), locally(dagger(supports[0]), dagger(supports[1]), state), supports, 1.0)]
    sides = [subspaces(side, approximate=size <= MAX_APPROXIMATE_SIZE) for side in (state, state.swapaxes(0, 1))]
    cuts = []
    for a, b in list(product(*sides))[1 : MOST_PROJECTIONS if size <= MAX_PROJECTED_SIZE else 0]:
        if not deadline.passed:
            cuts.append(_filtered(state, (a, b), (np.eye(a.shape[1]), np.eye(b.shape[1]))))
    cuts = sorted((cut for cut in cuts if cut.survival > LEAST_SURVIVAL), key=lambda cut: cut.state.size)
    for merit in (lambda cut: cut.merit, lambda cut: cut.survival * _negativity(cut)) if cuts else ():
        merits = np.array([merit(cut) for cut in cuts])
        best = cuts[int(np.argmax(merits >= merits.max() - 1e-6 * abs(merits.max())))]  # The smallest among equals.
        found += [best] * all(best is not other for other in found)
    return found


def flattenings(source: np.ndarray, route: Route) -> Iterator[Route]:
    """Yield filters that make the marginals flatter. For two qubits the limit is Bell-diagonal."""
    for power, passes in FLATTENINGS:
        state, operators = route.state, [np.eye(side) for side in route.state.shape[:2]]
        for side in [0, 1] * passes:
            weights, vectors = np.linalg.eigh(gram(state.reshape(len(state), -1)))
            if weights[0] > LEAST_SURVIVAL:
                operator = (vectors * (weights * len(weights)) ** (-power / 2)) @ dagger(vectors)
                operators[side], state = operator @ operators[side], np.tensordot(operator, state, 1)
            state = state.swapaxes(0, 1) / np.linalg.norm(state)
        alice, bob = (operator / np.linalg.norm(operator, 2) for operator in operators)
        found = _filtered(source, route.spaces, (alice, bob))
        if LEAST_SURVIVAL < found.survival < 0.999 * route.survival:
            yield found


def _qubit_frames(state: np.ndarray) -> Iterator[Frame]:
    """Yield the three pairs of axes in which the correlation matrix is diagonal, each with real coherences."""
    rho = gram(state.reshape(4, -1)).reshape(2, 2, 2, 2)
    left, _, right = svd(np.einsum("abcd,ica,jdb->ij", rho, PAULIS, PAULIS).real)
    for axis in range(3):
        bases = []
        for axes in (left.T, right):
            z, x = (np.tensordot(axes[(axis + shift) % 3], PAULIS, 1) for shift in (0, 1))
            up = np.linalg.eigh(z)[1][:, 1]
            bases.append(np.array([up, x @ up]).T)
        yield bases[0], bases[1]


def frames(route: Route) -> list[Frame]:
    """Return pairs of bases of a state with equal sides, on its own subspaces."""
    state, size = route.state, len(route.state)
    if size == 2:
        return list(_qubit_frames(state))
    u, _, vh = svd(svd(state.reshape(size**2, -1), full_matrices=False)[0][:, 0].reshape(size, size))
    found = [(u, vh.T), correlated_bases(state), (dagger(route.spaces[0])[:, :size], dagger(route.spaces[1])[:, :size])]
    if route.steps and route.steps[-1].kind == RECURRENCE:
        found = [(dagger(route.spaces[0]) @ route.steps[-1].alice, dagger(route.spaces[1]) @ route.steps[-1].bob)]
    found = [
        pair for pair in found if all(np.allclose(gram(basis), np.eye(size), rtol=0, atol=1e-14) for basis in pair)
    ]
    fourier = np.fft.fft(np.eye(size)) / math.sqrt(size)
    return found + [(a @ fourier, b @ fourier.conj()) for a, b in found]


def _recurrences(route: Route, *, apart: bool) -> Iterator[Route]:
    size = len(route.state)
    options = [(frame, tuple(range(size))) for frame in frames(route)]
    if apart:  # After damping, the levels of the marginals tell which results are clean.
        a, b = (svd(m.reshape(size, -1))[0] for m in (route.state, route.state.swapaxes(0, 1)))
        pairs = [options[0][0], (a, b), (a, b[:, ::-1])] + [frame for frame, _ in options[1:] if size == 2]
        options += [(frame, results) for frame in pairs for results in ((0,), tuple(range(1, size)))]
    for (a, b), results in options:
        step = ProtocolStep(RECURRENCE, route.spaces[0] @ a, route.spaces[1] @ b, results, 0, 0.0)
        with suppress(Unproved):  # The state of two copies is too large.
            yield _route((*route.steps, step), recurred(route.state, a, b, results), route.spaces, route.survival / 2)


def _equal_sides(source: np.ndarray, route: Route) -> Route:
    """Cut the larger side down to the heaviest levels of its marginal."""
    size = min(route.state.shape[:2])
    if route.state.shape[:2] == (size, size):
        return route
    a, b = (space @ support_of(route.state, side)[:, :size] for side, space in enumerate(route.spaces))
    return _filtered(source, (a, b), (np.eye(a.shape[1]), np.eye(b.shape[1])))


def two_way_routes(source: np.ndarray, seeds: list[Route], deadline: Deadline) -> list[Route]:
    """Return the filtered states and the best few after each round of recurrence."""
    seeds = [
        seed
        for seed in seeds
        if min(seed.state.shape[:2]) <= MAX_RECURRENCE_SIDE and _negativity(seed) > LEAST_NEGATIVITY
    ]
    seeds = [_equal_sides(source, seed) for seed in seeds]
    seeds = [seed for seed in seeds if seed.state.shape[0] == seed.state.shape[1] > 1]
    beam = seeds + [flat for seed in seeds for flat in flattenings(source, seed)]
    found = list(beam)
    for count in range(MAX_ROUNDS):
        best = max((route.merit for route in found), default=0.0)
        # Even a perfect state after one more round would have to beat the best so far.
        beam = [r for r in beam if r.survival / 2 * math.log2(len(r.state)) > max(best, LEAST_SURVIVAL)]
        children = [
            child for route in beam if not deadline.passed for child in _recurrences(route, apart=count < ROUNDS_APART)
        ]
        distinct: dict[float, Route] = {}
        for child in sorted(children, key=lambda child: -child.survival):
            if child.survival > LEAST_SURVIVAL:
                distinct.setdefault(round(child.rate, 9), child)
        # The rate alone would lead a very noisy state to a dephased one, which has the rate 0 and no entanglement.
        negativities = {rate: _negativity(child) for rate, child in distinct.items()}
        entangled = [rate for rate in distinct if negativities[rate] > LEAST_NEGATIVITY]
        by_merit = sorted(entangled, key=lambda rate: -distinct[rate].merit)[: BEAM // 2]
        by_negativity = sorted(set(entangled) - set(by_merit), key=lambda rate: -negativities[rate])[: BEAM // 2]
        beam = [distinct[rate] for rate in by_merit + by_negativity]
        found += beam
    return found
