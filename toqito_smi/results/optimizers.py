"""The states, tests and channels behind a value, rebuilt from its evidence in the caller's basis."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, polar

from toqito_smi.inputs.arrays import MAX_SIZE
from toqito_smi.linalg import apply_local, dagger, gram, inner, read_only, squared_norm, trace_out_a, trace_out_b
from toqito_smi.proof.channel import Channel, Simulation
from toqito_smi.proof.claims import Claim
from toqito_smi.proof.copies.evidence import TensorPower
from toqito_smi.proof.hypothesis.channel import BestInput, output_state
from toqito_smi.proof.hypothesis.minimax import WorstMarginal, lower_bound, mended, support_bounds
from toqito_smi.proof.key.source import MeasuredState
from toqito_smi.proof.problems import I_MAX, About, Task, Tau
from toqito_smi.proof.smoothing import entropy, schmidt
from toqito_smi.proof.smoothing.evidence import Smoothing
from toqito_smi.proof.smoothing.tables import Tables, least_multiple
from toqito_smi.proof.subjects import Bipartite, Distribution, Pair, heaviest_first, tensor_power
from toqito_smi.proof.types.evidence import Types
from toqito_smi.states.amplitudes import KeptState, Schmidt
from toqito_smi.states.spectrum import State

Matrices = dict[str, np.ndarray]


def state_of(factor: np.ndarray) -> np.ndarray:
    """Return the state with this factor."""
    return gram(factor / np.linalg.norm(factor))


def hypotheses(subject: Any, claim: Claim) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the caller's state, with the fixed side (its rho_A or the normalized sigma) and its rho_B."""
    states = [np.diag(f**2) if f.ndim == 1 else gram(f) for f in subject.factors(claim.problem)]
    if claim.problem.about is About.PAIR:
        rho, sigma = states
        return rho, sigma, np.ones((1, 1))
    (rho,) = states
    return rho, trace_out_b(rho, subject.dimensions()), trace_out_a(rho, subject.dimensions())


def _of_simulation(subject: Channel, claim: Claim, evidence: Simulation) -> Matrices:
    sigma = state_of(evidence.sigma)
    dim_in, _ = subject.dimensions()
    if claim.epsilon == 1:
        return {"channel": np.kron(np.eye(dim_in), sigma), "sigma": sigma}
    return {"channel": gram(evidence.smoothed.reshape(dim_in * len(sigma), -1)), "sigma": sigma}


def _of_table(subject: Distribution, claim: Claim, evidence: Tables) -> Matrices:
    problem, roots = claim.problem, evidence.smoothed
    tau = subject.fixed_side(problem)
    if not problem.best_sigma:
        return {"state": np.diag(roots.ravel() ** 2 / (roots**2).sum())}
    multiple = 1.0 if problem.keeps_marginal else least_multiple(subject.chances, roots, claim.epsilon)
    caps = (roots / np.sqrt(np.where(tau > 0, tau, np.inf))).max(axis=0)
    sigma = (roots.sum(axis=0) if problem.about is About.PURIFIER else caps) ** 2
    return {"state": np.diag(multiple * roots.ravel() ** 2), "sigma": np.diag(sigma / sigma.sum())}


def _of_pure_partial(subject: Bipartite, upper: float) -> Matrices:
    """Keep the share x_i <= 1 of the heaviest Schmidt amplitudes, with Σ x_i = sqrt(lam), against sigma ∝ x.

    What a level of A has lost is paired with the part of sigma on the other levels of B.
    """
    amplitudes = subject.state
    eye = np.eye(len(amplitudes))
    kept = (2 ** (upper / 2) - np.arange(len(amplitudes))).clip(0, 1)
    others = kept * (1 - eye)
    rest = (amplitudes**2 * (1 - kept**2))[:, None] * others / others.sum(axis=1, keepdims=True).clip(1)
    factor = np.hstack([(eye * kept * amplitudes).reshape(-1, 1), np.diag(np.sqrt(rest.ravel()))[:, rest.ravel() > 0]])
    state = gram(apply_local(subject.basis_a, subject.basis_b, factor))
    return {"state": state, "sigma": state_of(subject.basis_b * np.sqrt(kept))}


def _in_callers_basis(subject: Bipartite | Pair, factor: np.ndarray) -> np.ndarray:
    if isinstance(subject, Pair):
        return subject.basis[:, : len(factor)] @ factor[:, 0]
    return apply_local(subject.basis_a[:, : factor.shape[0]], subject.basis_b[:, : factor.shape[1]], factor)


def _with_best_sigma(subject: Bipartite, claim: Claim, evidence: Smoothing) -> Matrices:
    """Scale the smoothed state down to the least trace that has the fidelity, as `entropy.upper_bound` does."""
    centre = subject.centre(claim.problem)
    x, root, epsilon = evidence.smoothed, evidence.sigma, claim.epsilon
    if not claim.problem.keeps_marginal:
        _, unsmoothed = entropy.plain_bounds(centre, epsilon)
        if unsmoothed < entropy.upper_bound(centre, x, root, epsilon):
            x = subject.form.tensor
            root = np.diag(np.sqrt(centre.weights_b))
        block = centre.block(x.shape)
        x = x * np.sqrt(1 - epsilon**2) / inner(block, x.reshape(len(block), -1)[:, : block.shape[1]])
    if claim.problem.about is not About.PURIFIER:
        return {
            "state": gram(_in_callers_basis(subject, x)),
            "sigma": state_of(subject.basis_b[:, : len(root)] @ root),
        }
    # The evidence is about A and the purifier, and its first columns are B. The sigma_B of the largest fidelity is
    # what B holds once the witness has accepted the other two.
    x = x[:, :, : subject.basis_b.shape[1]]
    witness = evidence.witness
    shared = np.s_[: min(len(x), len(witness)), : min(x.shape[1], witness.shape[1])]
    seen = np.tensordot(x[shared], witness[shared].conj(), ((0, 1), (0, 1)))
    if not seen.any():
        seen = x.reshape(-1, x.shape[2]).T
    return {"state": gram(_in_callers_basis(subject, x.swapaxes(1, 2))), "sigma": state_of(subject.basis_b @ seen)}


def of_smoothing(subject: Any, claim: Claim, evidence: Any, upper: float) -> Matrices:
    """Return the matrices that attain the end of the bracket which a smoothed state proves."""
    problem = claim.problem
    if isinstance(subject, Channel):
        return _of_simulation(subject, claim, evidence)
    if claim.epsilon == 1:  # The ball holds the product, and for the entropies the zero matrix.
        _, tau, sigma = hypotheses(subject, claim)
        product = np.kron(tau, sigma)
        return {"state": np.zeros_like(product) if problem.tau is Tau.IDENTITY else product, "sigma": sigma}
    if isinstance(subject, Distribution):
        found = _of_table(subject, claim, evidence)
    elif isinstance(evidence, Types):
        found = _of_pure_partial(subject, upper)
    elif problem.best_sigma:
        found = _with_best_sigma(subject, claim, evidence)
    else:
        factor = schmidt.smoothed_factor(evidence.smoothed) if evidence.smoothed.ndim == 2 else evidence.smoothed
        found = {"state": state_of(_in_callers_basis(subject, factor))}
    if problem.best_sigma and problem.tau is Tau.MARGINAL and not problem.keeps_marginal:
        # The optimized I_max is defined with states, so the room below lam rho_A ⊗ sigma fills up the trace.
        _, tau, _ = hypotheses(subject, claim)
        room = 2**upper * np.kron(tau, found["sigma"]) - found["state"]
        if (lacking := 1 - np.trace(found["state"]).real) > 0:
            found["state"] += room * lacking / max(np.trace(room).real, lacking)
    return found


class _Projector(NamedTuple):
    """A test by its orthonormal columns, with its errors under rho and under sigma."""

    vectors: np.ndarray
    miss: float
    false_hit: float


def _projectors_near(rho: np.ndarray, sigma: np.ndarray, basis: np.ndarray, epsilon: float) -> Iterator[_Projector]:
    """Yield the projectors on the vectors of a basis that favour rho most, where their misses cross epsilon."""
    of_rho, of_sigma = (np.einsum("ik,ik->k", basis.conj(), state @ basis).real.clip(0) for state in (rho, sigma))
    order = np.argsort(np.arctan2(of_rho, of_sigma), kind="stable")
    misses = np.append(0, np.cumsum(of_rho[order]))
    crossing = int(misses.searchsorted(epsilon))
    for rejected in range(max(crossing - 2, 0), min(crossing + 2, len(misses))):
        yield _Projector(basis[:, order[rejected:]], misses[rejected], of_sigma[order[rejected:]].sum())


def _of_slopes(factor: np.ndarray, sigma: np.ndarray, slopes: np.ndarray, epsilon: float) -> np.ndarray:
    """Return the best mixture of two projectors, each on the likeliest eigenvectors of s rho - sigma for some s."""
    rho = gram(factor)
    support = State.of_factor(factor).vectors
    projectors = [_Projector(support, 0.0, inner(support, sigma @ support)), _Projector(support[:, :0], 1.0, 0.0)]
    if epsilon:
        for matrix in (sigma, *(slope * rho - sigma for slope in slopes)):
            projectors += _projectors_near(rho, sigma, np.linalg.eigh(matrix).eigenvectors, epsilon)

    def share_of_strict(lax: _Projector, strict: _Projector) -> float:
        return (epsilon - lax.miss) / (strict.miss - lax.miss)

    def false_hit(lax: _Projector, strict: _Projector) -> float:
        share = share_of_strict(lax, strict)
        return (1 - share) * lax.false_hit + share * strict.false_hit

    pairs = itertools.product(projectors, repeat=2)
    around = [(lax, strict) for lax, strict in pairs if lax.miss <= epsilon <= strict.miss and lax.miss < strict.miss]
    lax, strict = min(around, key=lambda pair: false_hit(*pair))
    share = share_of_strict(lax, strict)
    return (1 - share) * gram(lax.vectors) + share * gram(strict.vectors)


def _against_every_sigma(kept: KeptState, rarer: np.ndarray, epsilon: float) -> np.ndarray:
    """Return the better of the two tests that `minimax` judges."""
    if 0 < epsilon < 1 and rarer.size:
        by_support, _ = support_bounds(kept, epsilon)
        if lower_bound(kept, rarer, epsilon) >= by_support:
            rarer = rarer / np.sqrt(max(squared_norm(rarer), 1))
            return mended(np.eye(kept.size), gram(rarer), np.linalg.norm(dagger(rarer) @ kept.factor) ** 2, epsilon, 0)
    return (1 - epsilon) * gram(State.of_factor(kept.factor).vectors)


def _turned(left: np.ndarray, right: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return apply_local(left, right, dagger(apply_local(left, right, matrix)))


def _of_best_input(subject: Channel, epsilon: float, evidence: BestInput) -> Matrices:
    """Return omega transposed as the input, and turn the test to the state sqrt(omega) J sqrt(omega)."""
    test = _against_every_sigma(output_state(subject.factor, evidence.root), evidence.rarer, epsilon)
    turn, _ = polar(evidence.root, side="left")
    test = _turned(turn, np.eye(len(evidence.sigma)), test)
    return {"input": state_of(evidence.root.conj()), "sigma": state_of(evidence.sigma), "test": test}


def _of_worst_marginal(subject: Any, epsilon: float, evidence: WorstMarginal) -> Matrices:
    if isinstance(subject, Distribution):
        chances, rarer = subject.chances, evidence.rarer
        test = mended(1.0, rarer, float((chances * rarer).sum()), epsilon, 0) if epsilon else 1.0
        return {
            "sigma": np.diag(evidence.sigma / evidence.sigma.sum()),
            "test": np.diag((test * (chances > 0)).ravel()),
        }
    kept = subject.kept_for_tests(epsilon)
    test = _against_every_sigma(kept, evidence.rarer, epsilon)
    basis_a = subject.basis_a[:, : kept.dim[0]]
    basis_b = subject.basis_b[:, : kept.dim[1]]
    root = evidence.sigma if epsilon else np.linalg.eigh(kept.weighted_marginal(test)).eigenvectors[:, -1:]
    return {"sigma": state_of(basis_b @ root), "test": _turned(basis_a, basis_b, test)}


def of_bobs_view(subject: MeasuredState, slopes: np.ndarray, epsilon: float) -> np.ndarray:
    """Return the test of I_H(X;B), on Alice's outcome and Bob."""
    bob = subject.ensembles.bob
    factor = block_diag(*bob.in_callers_basis())
    dim = bob.outcomes, len(factor) // bob.outcomes
    rho = gram(factor)
    return _of_slopes(factor, np.kron(trace_out_b(rho, dim), trace_out_a(rho, dim)), slopes, epsilon)


def of_test(subject: Any, claim: Claim, evidence: Any) -> Matrices:
    """Return the test that attains the lower end, with what the upper end chose."""
    if isinstance(subject, Channel):
        return _of_best_input(subject, claim.epsilon, evidence)
    if isinstance(evidence, WorstMarginal) and claim.epsilon < 1:
        return _of_worst_marginal(subject, claim.epsilon, evidence)
    rho, tau, marginal_b = hypotheses(subject, claim)
    if claim.epsilon == 1:
        return {"sigma": marginal_b, "test": 0 * rho}
    factor, *_ = subject.factors(claim.problem)
    factor = np.diag(factor) if factor.ndim == 1 else factor
    return {"test": _of_slopes(factor, np.kron(tau, marginal_b), evidence.slopes, claim.epsilon)}


def _names(claim: Claim, evidence: Any, upper: float) -> tuple[str, ...]:
    problem = claim.problem
    if claim.copies > 1 or (problem.about is About.CHANNEL and isinstance(evidence, Types)):
        return ()
    if problem.task is Task.DIFFERENCE:
        return "state", "test"
    if problem.about is About.CHANNEL:
        return ("input", "sigma", "test") if problem.is_test else ("channel", "sigma")
    if problem.about is About.PAIR and not problem.is_test and upper == math.inf:  # No state in the ball is feasible.
        return ()
    optimizer = "test" if problem.is_test else "state"
    return ("sigma", optimizer) if problem.best_sigma else (optimizer,)


def _written_out(subject: Any, claim: Claim) -> Any:
    """Return the tensor power with the bases of all copies, whose columns follow the order of its levels."""
    copies = claim.copies
    power = subject.power(copies)
    if isinstance(subject, Pair):
        order = np.argsort(-tensor_power(subject.weights, copies), kind="stable")
        return replace(power, basis=reduce(np.kron, [subject.basis] * copies)[:, order])
    if not isinstance(subject, Bipartite):
        return power
    basis_a, basis_b = (reduce(np.kron, [basis] * copies) for basis in (subject.basis_a, subject.basis_b))
    if claim.problem.about is not About.PURIFIER:  # There B is the last axis, which keeps its order.
        levels_b = subject.state if isinstance(subject.form, Schmidt) else subject.state.swapaxes(0, 1)
        basis_b = basis_b[:, heaviest_first(levels_b, copies)]
    return replace(power, basis_a=basis_a[:, heaviest_first(subject.state, copies)], basis_b=basis_b)


class Optimizers(Mapping[str, np.ndarray]):
    """Read-only matrices by name. They are built when the first is asked for."""

    def __init__(self, subject: Any, claim: Claim, evidence: Any, upper: float) -> None:
        """Take the parts of a certificate, and the upper end that they prove."""
        self._subject, self._claim, self._upper = subject, claim, upper
        is_power = isinstance(evidence, TensorPower)
        self._evidence = evidence.evidence if is_power else evidence
        self._names = _names(claim._replace(copies=1) if is_power else claim, self._evidence, upper)

    @cached_property
    def _matrices(self) -> dict[str, np.ndarray]:
        subject, claim, evidence = self._subject, self._claim, self._evidence
        if (size := math.prod(subject.dimensions()) ** claim.copies) > MAX_SIZE:
            raise ValueError(
                f"The `optimizers` would be matrices of dimension {size}, above the limit of {MAX_SIZE}. `save` the "
                "certificate, and read their factors or tables from the file."
            )
        if claim.copies > 1:
            subject = _written_out(subject, claim)
            claim = claim._replace(copies=1)
        if claim.problem.task is Task.DIFFERENCE:
            leak = Claim(I_MAX, claim.epsilon_eve)
            found = of_smoothing(evidence.eves_view, leak, evidence.leak, self._upper)
            found["test"] = of_bobs_view(subject, evidence.gain.slopes, claim.epsilon)
        elif claim.problem.is_test:
            found = of_test(subject, claim, evidence)
        else:
            found = of_smoothing(subject, claim, evidence, self._upper)
        return {name: read_only(found[name]) for name in self._names}

    def __getitem__(self, name: str) -> np.ndarray:
        """Return one matrix."""
        if name not in self:
            raise KeyError(f"{name!r} is none of this certificate's optimizers, which are {list(self)}.")
        return self._matrices[name]

    def __contains__(self, name: object) -> bool:
        """Answer without building anything."""
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        """Yield the names."""
        return iter(self._names)

    def __len__(self) -> int:
        """Count the names."""
        return len(self._names)

    def __repr__(self) -> str:
        """Show the names."""
        return f"Optimizers({', '.join(map(repr, self))})"
