"""Searching the steps before the hashing, by cheap estimates that do not depend on the number of copies."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from toqito_smi.control import Deadline
from toqito_smi.linalg import dagger, gram, inner, svd
from toqito_smi.proof.allowances import UNDERFLOW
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

LEAST_FILTERING = 1e-3
"""A flattening that drops less than this share of the copies has found the marginals flat already."""

TIE, ROUNDING = 1e-6, 1e-15
"""Merits within the first share count as equal. Entries within the second of a projector's are taken to be those."""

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

    def on_whole_spaces(self, frame: Frame) -> Frame:
        """Return bases of the two subspaces as columns on the whole of A and B."""
        alice, bob = (space @ basis for space, basis in zip(self.spaces, frame, strict=True))
        return alice, bob

    def on_subspaces(self, frame: Frame) -> Frame:
        """Undo `on_whole_spaces`."""
        alice, bob = (dagger(space) @ basis for space, basis in zip(self.spaces, frame, strict=True))
        return alice, bob


def _entropy(rows: np.ndarray) -> float:
    weights = np.linalg.eigvalsh(gram(rows if len(rows) <= rows.shape[1] else dagger(rows))).clip(UNDERFLOW)
    return float(-weights @ np.log2(weights))


def _route(steps: tuple[ProtocolStep, ...], branch: np.ndarray, spaces: Frame, before: float) -> Route:
    """Normalize a branch. Its rate is that of one-way hashing, with Eve given whatever purifies the state."""
    dim_a, dim_b = branch.shape[:2]
    chance = inner(branch, branch)
    state = branch / math.sqrt(chance or 1)
    marginal = max(_entropy(state.reshape(dim_a, -1)), _entropy(state.swapaxes(0, 1).reshape(dim_b, -1)))
    return Route(steps, state, spaces, before * chance, marginal - _entropy(state.reshape(dim_a * dim_b, -1)))


def _negativity(route: Route) -> float:
    dim_a, dim_b = route.state.shape[:2]
    rho = gram(route.state.reshape(dim_a * dim_b, -1)).reshape(dim_a, dim_b, dim_a, dim_b)
    return float(-np.linalg.eigvalsh(rho.swapaxes(1, 3).reshape(dim_a * dim_b, -1)).clip(max=0).sum())


def _tidied(operator: np.ndarray) -> np.ndarray:
    """Return a projector on levels, if that is what a proposed operator is up to rounding."""
    projector = np.diag(operator.diagonal().real.round())
    return projector if np.allclose(operator, projector, rtol=0, atol=ROUNDING) else operator


def _filtered(state: np.ndarray, spaces: Frame, operators: Frame | None = None) -> Route:
    """Project on two subspaces, and apply an operator within each."""
    a, b = spaces
    on_a, on_b = operators or (np.eye(a.shape[1]), np.eye(b.shape[1]))
    step = ProtocolStep(FILTER, _tidied(a @ on_a @ dagger(a)), _tidied(b @ on_b @ dagger(b)), (), 0, 0.0)
    return _route((step,), locally(on_a @ dagger(a), on_b @ dagger(b), state), spaces, 1.0)


def _first_best(routes: list[Route], merit: Callable[[Route], float]) -> Route:
    merits = np.array([merit(route) for route in routes])
    return routes[int(np.argmax(merits >= merits.max() - TIE * abs(merits.max())))]


def projections(state: np.ndarray, deadline: Deadline) -> list[Route]:
    """Return the whole state, and the smallest projections that keep the most key and the most entanglement."""
    a, b = support_of(state), support_of(state, 1)
    whole = _route((), locally(dagger(a), dagger(b), state), (a, b), 1.0)
    size = state.shape[0] * state.shape[1]
    if size > MAX_PROJECTED_SIZE:
        return [whole]
    of_a, of_b = (subspaces(side, approximate=size <= MAX_APPROXIMATE_SIZE) for side in (state, state.swapaxes(0, 1)))
    pairs = islice(product(of_a, of_b), 1, MOST_PROJECTIONS)  # The first is the whole state.
    cuts = [_filtered(state, spaces) for spaces in pairs if not deadline.passed]
    cuts = sorted((cut for cut in cuts if cut.survival > LEAST_SURVIVAL), key=lambda cut: cut.state.size)
    if not cuts:
        return [whole]
    for_key = _first_best(cuts, lambda cut: cut.merit)
    for_entanglement = _first_best(cuts, lambda cut: cut.survival * _negativity(cut))
    return distinct([whole, for_key, for_entanglement])


def distinct(routes: list[Route]) -> list[Route]:
    """Leave out the repeats of a route."""
    return [route for index, route in enumerate(routes) if not any(route is other for other in routes[:index])]


def flattenings(source: np.ndarray, route: Route) -> Iterator[Route]:
    """Yield filters that make the marginals flatter. For two qubits the limit is Bell-diagonal."""
    for power, passes in FLATTENINGS:
        state = route.state
        operators = [np.eye(side) for side in state.shape[:2]]
        for _, side in product(range(passes), range(2)):  # The side whose turn it is has the first axis.
            weights, vectors = np.linalg.eigh(gram(state.reshape(len(state), -1)))
            if weights.min() > LEAST_SURVIVAL:
                operator = (vectors * (weights * len(weights)) ** (-power / 2)) @ dagger(vectors)
                operators[side] = operator @ operators[side]
                state = np.tensordot(operator, state, 1)
            state = state.swapaxes(0, 1) / np.linalg.norm(state)
        alice, bob = (operator / np.linalg.norm(operator, 2) for operator in operators)
        found = _filtered(source, route.spaces, (alice, bob))
        if LEAST_SURVIVAL < found.survival < (1 - LEAST_FILTERING) * route.survival:
            yield found


def _qubit_basis(axes: np.ndarray, axis: int) -> np.ndarray:
    """Return the eigenbasis of one of three orthogonal Bloch axes, in which the next one is real."""
    z, x = (np.tensordot(axes[(axis + shift) % 3], PAULIS, 1) for shift in (0, 1))
    up = np.linalg.eigh(z).eigenvectors[:, -1]
    return np.array([up, x @ up]).T


def _qubit_frames(state: np.ndarray) -> list[Frame]:
    """Return the three pairs of axes in which the correlation matrix is diagonal."""
    rho = gram(state.reshape(4, -1)).reshape(2, 2, 2, 2)
    left, _, right = svd(np.einsum("abcd,ica,jdb->ij", rho, PAULIS, PAULIS).real)
    return [(_qubit_basis(left.T, axis), _qubit_basis(right, axis)) for axis in range(3)]


def _is_unitary(basis: np.ndarray) -> bool:
    return np.allclose(gram(basis), np.eye(len(basis)), rtol=0, atol=10 * ROUNDING)


def frames(route: Route) -> list[Frame]:
    """Return pairs of bases of a state with equal sides, on its own subspaces, and their Fourier transforms."""
    state = route.state
    size = len(state)
    if size == 2:
        return _qubit_frames(state)
    if route.steps and (last := route.steps[-1]).kind == RECURRENCE:
        found = [route.on_subspaces((last.alice, last.bob))]
    else:
        heaviest = svd(state.reshape(size**2, -1), full_matrices=False).U[:, 0]
        u, _, vh = svd(heaviest.reshape(size, size))
        first_a, first_b = (np.eye(len(space), size) for space in route.spaces)
        found = [(u, vh.T), correlated_bases(state), route.on_subspaces((first_a, first_b))]
    found = [frame for frame in found if all(map(_is_unitary, frame))]
    fourier = np.fft.fft(np.eye(size)) / math.sqrt(size)
    return found + [(a @ fourier, b @ fourier.conj()) for a, b in found]


def _recurrences(route: Route, *, apart: bool) -> Iterator[Route]:
    """Yield a recurrence in each frame. With `apart`, some also keep only the result 0, or only the others."""
    size = len(route.state)
    own = frames(route)
    options = [(frame, tuple(range(size))) for frame in own]
    if apart:  # After damping, the levels of the marginals tell which results are clean.
        a, b = (svd(side.reshape(size, -1)).U for side in (route.state, route.state.swapaxes(0, 1)))
        first, *others = own
        pairs = [first, (a, b), (a, b[:, ::-1]), *(others if size == 2 else [])]
        options += product(pairs, [(0,), tuple(range(1, size))])
    for frame, results in options:
        step = ProtocolStep(RECURRENCE, *route.on_whole_spaces(frame), results, 0, 0.0)
        with suppress(Unproved):  # The state of two copies is too large.
            yield _route((*route.steps, step), recurred(route.state, *frame, results), route.spaces, route.survival / 2)


def _equal_sides(source: np.ndarray, route: Route) -> Route:
    """Cut the larger side down to the heaviest levels of its marginal."""
    size = min(route.state.shape[:2])
    if route.state.shape[:2] == (size, size):
        return route
    a, b = (support_of(route.state, side)[:, :size] for side in (0, 1))
    return _filtered(source, route.on_whole_spaces((a, b)))


def _most_promising(routes: list[Route]) -> list[Route]:
    """Return those that go on to the next round: half by their merit, and half by their entanglement.

    The rate alone would lead a very noisy state to a dephased one, which has the rate 0 and no entanglement.
    """
    by_rate: dict[float, Route] = {}  # Of the routes to one state, that which keeps the most copies.
    for route in sorted(routes, key=lambda route: -route.survival):
        if route.survival > LEAST_SURVIVAL:
            by_rate.setdefault(round(route.rate, 9), route)
    negativities = {rate: _negativity(route) for rate, route in by_rate.items()}
    entangled = [rate for rate in by_rate if negativities[rate] > LEAST_NEGATIVITY]
    by_merit = sorted(entangled, key=lambda rate: -by_rate[rate].merit)[: BEAM // 2]
    by_negativity = sorted(set(entangled) - set(by_merit), key=lambda rate: -negativities[rate])[: BEAM // 2]
    return [by_rate[rate] for rate in by_merit + by_negativity]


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
        apart = count < ROUNDS_APART
        children = [child for route in beam if not deadline.passed for child in _recurrences(route, apart=apart)]
        beam = _most_promising(children)
        found += beam
    return found
