"""Independent computations, written from the definitions. Nothing here imports the package."""

import math

import mpmath
import numpy as np
import picos
import scipy.linalg
import scipy.optimize
from scipy.optimize import brentq
from scipy.special import logsumexp
from scipy.stats import binom

mpmath.mp.dps = 60


def marginals(rho, dim):
    tensor = rho.reshape(*dim, *dim)
    return np.einsum("abcb->ac", tensor), np.einsum("abad->bd", tensor)


def factor_of(rho):
    weights, vectors = np.linalg.eigh(rho)
    return (vectors * np.sqrt(weights.clip(0)))[:, weights > 1e-14]


def fidelity(rho, sigma):
    return np.linalg.norm(factor_of(rho).conj().T @ factor_of(sigma), "nuc") ** 2


def entropy(rho):
    weights = np.linalg.eigvalsh(rho)
    return -sum(weight * np.log2(weight) for weight in weights if weight > 1e-15)


def mutual_information(rho, dim):
    return sum(map(entropy, marginals(rho, dim))) - entropy(rho)


def water_filling(weights, epsilon):
    """Return log2(n c) for the least cap c on a distribution within the ball around `weights`."""
    weights = np.sort(np.clip(weights, 0, None))[::-1]

    def overlap(cap):
        for capped in range(len(weights) + 1):
            rest, left = weights[capped:], max(1 - capped * cap, 0)
            if rest.sum() < 1e-14 or rest[0] * left / rest.sum() <= cap:
                return np.sqrt(cap * weights[:capped]).sum() + np.sqrt(left * rest.sum())

    needed, flat = np.sqrt(1 - epsilon**2), 1 / len(weights)
    if overlap(flat) >= needed:
        return 0.0
    return np.log2(brentq(lambda cap: overlap(cap) - needed, flat, weights[0], xtol=1e-15) / flat)


def classical_test(p, q, epsilon):
    """Return D_H of two distributions by the Neyman-Pearson lemma, in 60 digits."""
    p, q = (np.array([mpmath.mpf(x) for x in weights]) / mpmath.fsum(weights) for weights in (p, q))
    missing, error = 1 - mpmath.mpf(epsilon), 0
    for hit, false_hit in sorted((pair for pair in zip(p, q, strict=True) if pair[0]), key=lambda x: x[1] / x[0]):
        share = min(max(missing, 0) / hit, 1)
        missing, error = missing - share * hit, error + share * false_hit
    return float(-mpmath.log(error, 2)) if error > 1e-50 else np.inf


def precise(matrix):
    return mpmath.matrix(np.asarray(matrix).tolist())


def _trace(matrix):
    return mpmath.fsum(matrix[i, i] for i in range(matrix.rows)).real


def precise_state(factor):
    rho = precise(factor) * precise(factor).H
    return rho / _trace(rho)


def precise_test(rho, sigma, epsilon):
    """Return D_H of two 60-digit states from the dual problem, by a golden-section search."""

    def dual(log_mu):
        mu = mpmath.exp(log_mu)
        return mu * (1 - mpmath.mpf(epsilon)) - sum(max(x, 0) for x in mpmath.eigh(mu * rho - sigma, True))

    low, high, golden = mpmath.mpf(-50), mpmath.mpf(50), (mpmath.sqrt(5) - 1) / 2
    left, right = high - golden * (high - low), low + golden * (high - low)
    at_left, at_right = dual(left), dual(right)
    for _ in range(75):
        if at_left < at_right:
            low, left, at_left = left, right, at_right
            at_right = dual(right := low + golden * (high - low))
        else:
            high, right, at_right = right, left, at_left
            at_left = dual(left := high - golden * (high - low))
    return float(-mpmath.log(max(at_left, at_right), 2))


def precise_margins(certificate, ket, slack):
    """Return, in 60 digits, the numbers that are not negative if a certificate is a proof about the caller's ket.

    All of it runs on every level, in the caller's basis. The bases must be square. `slack` loosens the bounds and
    the radius, since the ket and the bases agree with the reduced state only to rounding.
    """

    def exact(matrix):
        return np.array(precise(matrix).tolist(), dtype=object)

    def adjoint(matrix):
        return exact(precise(matrix).H.tolist())

    def spectrum(matrix):
        return mpmath.eigh(precise(matrix), True)

    def on_b(matrix):
        return np.trace(matrix.reshape(*dim, *dim), axis1=0, axis2=2)

    def unitary(basis):
        for _ in range(2):
            basis = basis @ (3 * np.eye(len(basis)) - adjoint(basis) @ basis) / 2
        return basis

    def expanded(factor):
        return np.kron(basis_a[:, : factor.shape[0]], basis_b[:, : factor.shape[1]]) @ exact(
            factor.reshape(-1, factor.shape[2])
        )

    form, dim, epsilon = certificate.reduced, certificate.dim, mpmath.mpf(certificate.epsilon)
    basis_a, basis_b, eye = unitary(exact(form.basis_a)), unitary(exact(form.basis_b)), np.eye(dim[0] * dim[1])
    centre, smoothed, witness = exact(ket.reshape(len(eye), -1)), expanded(form.smoothed), expanded(form.witness)
    rho, state, witness = (factor @ adjoint(factor) for factor in (centre, smoothed, witness))
    overlap = sum(mpmath.sqrt(abs(x)) for x in spectrum(adjoint(centre) @ state @ centre))
    fidelity, rho = overlap**2 / (np.trace(rho) * np.trace(state)).real, rho / np.trace(rho)
    marginal_a = np.trace(rho.reshape(*dim, *dim), axis1=1, axis2=3)

    def cost(matrix):
        return on_b(np.kron(marginal_a, np.eye(dim[1])) @ matrix)

    lam, dropped = 2 ** mpmath.mpf(certificate.lower - slack), basis_a[:, len(form.witness) :]
    if dropped.size:
        others = dropped @ adjoint(dropped)
        witness = witness + np.kron(others, cost(witness)) * (lam / (1 - lam * np.trace(others @ marginal_a).real))
    k = witness - np.kron(np.eye(dim[0]), cost(witness)) * lam
    product = np.kron(marginal_a, on_b(state)) * 2 ** mpmath.mpf(certificate.upper + slack)
    return {
        "the state is in the ball": epsilon**2 * (1 + slack) - (1 - fidelity),
        "the upper bound is attained": min(spectrum(product - state)) + 1e-45,
        "I + K is positive": min(spectrum(eye + k)),
        "the lower bound is excluded": _trace(precise(rho @ k) * precise(eye + k) ** -1) - epsilon**2,
    }


def pure_value(weights, epsilon):
    """Return I_max of a pure state by filling the heaviest Schmidt levels first, in 60 digits."""
    weights = sorted((mpmath.mpf(weight) for weight in weights if weight), reverse=True)
    missing, lam = (1 - mpmath.mpf(epsilon) ** 2) * mpmath.fsum(weights), 0
    for weight in weights:
        share = min(max(missing, 0) / weight, 1)
        missing, lam = missing - share * weight, lam + share / weight
    return float(mpmath.log(max(lam * mpmath.fsum(weights), 1), 2))


def clipped(matrix):
    factor = factor_of((matrix + matrix.conj().T) / 2)
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def binomial_test(flip, copies, epsilon):
    """Return D_H of coins with this chance of a flip against fair coins: accept the fewest flips first."""
    most = int(binom.isf(epsilon, copies, flip))
    counts = np.arange(max(most - 3000, 0), most + 1)
    shares = np.where(counts < most, 1, 1 - (epsilon - binom.sf(most, copies, flip)) / binom.pmf(most, copies, flip))
    return -logsumexp(binom.logpmf(counts, copies, 0.5), b=shares) / np.log(2)


def precise_renyi(state, dim):
    """Return functions of the order for the Petz and the sandwiched divergence from the product, in nats."""

    def spectrum(matrix):
        values, vectors = mpmath.eigh((matrix + matrix.H) / 2)
        return [max(value, 0) for value in values], vectors

    def power(values, vectors, exponent):
        return vectors * mpmath.diag([value**exponent for value in values]) * vectors.H

    rho, product = precise_state(factor_of(state)), precise(np.kron(*marginals(state, dim)))
    first, second = spectrum(rho), spectrum(product / _trace(product))

    def petz(order):
        return mpmath.log(_trace(power(*first, order) * power(*second, 1 - order))) / (order - 1)

    def sandwiched(order):
        side = power(*second, (1 - order) / (2 * order))
        return mpmath.log(sum(value**order for value in spectrum(side * rho * side)[0])) / (order - 1)

    return petz, sandwiched


def _minimum(objective, constraints):
    problem = picos.Problem()
    problem.set_objective("min", objective)
    problem.add_list_of_constraints(constraints)
    return problem.solve(solver="cvxopt", primals=None).value


def _state_near(rho, root_fidelity):
    factor = factor_of(rho)
    state, x = picos.HermitianVariable("state", len(rho)), picos.ComplexVariable("x", factor.shape)
    block = picos.block([[picos.I(factor.shape[1]), x.H], [x, state]])
    return state, [block >> 0, (x | picos.Constant(factor)).real >= root_fidelity]


def sdp_test(rho, sigma, epsilon):
    test = picos.HermitianVariable("test", len(rho))
    constraints = [test >> 0, test << picos.I(len(rho)), (test | rho).real >= 1 - epsilon]
    return -np.log2(_minimum((test | sigma).real, constraints))


def sdp_optimized_test(rho, dim, epsilon):
    """Maximize the dual of the type II error over sigma_B as well."""
    mu, z = picos.RealVariable("mu", lower=0), picos.HermitianVariable("z", len(rho))
    sigma = picos.HermitianVariable("sigma", dim[1])
    product = picos.Constant(marginals(rho, dim)[0]) @ sigma
    constraints = [z >> 0, z + product - mu * picos.Constant(rho) >> 0, sigma >> 0, sigma.tr.real == 1]
    return -np.log2(-_minimum(z.tr.real - (1 - epsilon) * mu, constraints))


def sdp_max_relative_entropy(rho, sigma, epsilon):
    """Solve on the support of sigma, outside which the program has no interior."""
    support = np.linalg.qr(factor_of(sigma))[0]
    rho, sigma = (support.conj().T @ matrix @ support for matrix in (rho, sigma))
    lam, (state, ball) = picos.RealVariable("lam"), _state_near(rho, np.sqrt(1 - epsilon**2))
    return np.log2(_minimum(lam, [*ball, state.tr.real == 1, lam * picos.Constant(sigma) - state >> 0]))


def sdp_min_entropy(rho, dim, epsilon):
    sigma, (state, ball) = picos.HermitianVariable("sigma", dim[1]), _state_near(rho, np.sqrt(1 - epsilon**2))
    return -np.log2(_minimum(sigma.tr.real, [*ball, state.tr.real <= 1, picos.I(dim[0]) @ sigma - state >> 0]))


def sdp_max_entropy(rho, dim):
    """Maximize the fidelity with I ⊗ sigma_B, which uses no duality."""
    root_fidelity, sigma = picos.RealVariable("root"), picos.HermitianVariable("sigma", dim[1])
    state, ball = _state_near(rho, root_fidelity)
    return 2 * np.log2(-_minimum(-root_fidelity, [*ball, state << picos.I(dim[0]) @ sigma, sigma.tr.real == 1]))


def measured(rho, dim, effects=None):
    """Return (rho_XB, its dimensions) and (rho_XE, its dimensions), with E the purification."""
    effects = [np.diag(row) for row in np.eye(dim[0])] if effects is None else effects
    ket = factor_of(rho).reshape(*dim, -1)
    results = []
    for subscripts in ("ca,abe,cde->bd", "ca,abe,cbf->ef"):
        blocks = [np.einsum(subscripts, effect, ket, ket.conj()) for effect in effects]
        state = sum(np.kron(np.diag(row), block) for row, block in zip(np.eye(len(blocks)), blocks, strict=True))
        results.append((state, (len(blocks), len(blocks[0]))))
    return results


def binomial_types(chance, copies):
    """Return the numbers of successes that matter, and the logarithms of their chances."""
    reach = int(40 * np.sqrt(copies * chance * (1 - chance))) + 60
    counts = np.arange(max(int(copies * chance) - reach, 0), min(int(copies * chance) + reach, copies) + 1)
    return counts, binom.logpmf(counts, copies, chance)


def coins_value(flip, copies, epsilon):
    """Return the smooth D_max of biased coins from fair ones, by capping and refilling each number of flips."""
    counts = np.arange(copies + 1)
    own, fair = binom.logpmf(counts, copies, flip), binom.logpmf(counts, copies, 0.5)

    def excess(log_lam):
        def filled(lift):
            return np.minimum(fair + log_lam, own + lift)

        lift = 0 if logsumexp(filled(0)) >= 0 else brentq(lambda x: logsumexp(filled(x)), 0, 9 * copies, xtol=1e-14)
        distance = ((np.exp(filled(lift) / 2) - np.exp(own / 2)) ** 2).sum()
        return distance * (1 - distance / 4) - epsilon**2

    return brentq(excess, 1e-6, (own - fair).max(), xtol=1e-10) / np.log(2)


def sdp_variant(rho, dim, epsilon, *, keep_marginal):
    """Return the optimized or the partially smoothed I_max."""
    marginal = marginals(rho, dim)[0]
    sigma, (state, ball) = picos.HermitianVariable("sigma", dim[1]), _state_near(rho, np.sqrt(1 - epsilon**2))
    # With a trace of 1, T_A <= rho_A is an equality. The millionth gives the program an interior.
    rules = [state.tr.real == 1, picos.Constant(marginal) @ sigma - state >> 0]
    rules += [state.partial_trace(1, list(dim)) << picos.Constant(marginal * (1 + 1e-6))] * keep_marginal
    return np.log2(_minimum(sigma.tr.real, ball + rules))


def spin_blocks(qubit, copies):
    """Yield the multiplicity and the block of each total spin in a power of a real qubit of full rank."""
    weights, vectors = np.linalg.eigh(qubit)
    logarithm = (vectors * np.log(weights)) @ vectors.T
    for singlets in range(copies // 2 + 1):
        size = copies - 2 * singlets
        ones = np.arange(size + 1)
        hops = logarithm[0, 1] * np.sqrt(ones[1:] * (size - ones[:-1]))
        generator = (
            np.diag((size - ones) * logarithm[0, 0] + ones * logarithm[1, 1]) + np.diag(hops, 1) + np.diag(hops, -1)
        )
        count = math.comb(copies, singlets) - (math.comb(copies, singlets - 1) if singlets else 0)
        yield count, weights.prod() ** singlets * scipy.linalg.expm(generator)


def qubits_test(rho, sigma, copies, epsilon):
    """Return D_H of many real qubits. The least type II error is the most of t (1 - eps) - Tr(t rho - sigma)_+."""
    blocks = list(zip(spin_blocks(rho, copies), spin_blocks(sigma, copies), strict=True))

    def loss(log_slope):
        slope = np.exp(log_slope)
        excess = sum(count * np.linalg.eigvalsh(slope * a - b).clip(0).sum() for (count, a), (_, b) in blocks)
        return excess - slope * (1 - epsilon)

    start = min(np.arange(-3.0 * copies, 20), key=loss)
    return -np.log2(-scipy.optimize.minimize_scalar(loss, bounds=(start - 1, start + 1), method="bounded").fun)
