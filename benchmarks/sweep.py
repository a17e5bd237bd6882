"""Count how many certificates verify and how many converge, over sizes, ranks, spectra and epsilon."""

import argparse
import math
import time
import warnings

import numpy as np
from scipy.stats import unitary_group

from benchmarks.states import Dims, dephased, random_state, vanishing_radius
from toqito_smi import certify_smooth_max_mutual_information

DECAYS = (1, 1, 0.3, 0.1, 1e-2, 1e-3)
LEAST_WEIGHT = 1e-6
"""The least weight that the decay gives a level. Low rank makes some levels lighter still."""

WELL_CONDITIONED = 1e-8
"""The counts are split by whether rho_A ⊗ rho_B has a positive eigenvalue below this."""


def draw(seed: int) -> tuple[np.ndarray, float, Dims]:
    """Draw a state from 2x2 to 5x5, real or complex, with 0 to 2 classical sides, and half the time turn it."""
    rng = np.random.default_rng(seed)
    dim = (int(rng.integers(2, 6)), int(rng.integers(2, 6)))
    rank = rng.choice([1, 2, rng.integers(1, dim[0] * dim[1]), dim[0] * dim[1]])
    decay = max(rng.choice(DECAYS), LEAST_WEIGHT ** (1 / (max(dim) - 1)))
    rho = random_state(rng, dim, rank, decay, real=rng.random() < 0.3)
    rho = dephased(rho, dim, a=rng.random() < 0.2, b=rng.random() < 0.2)
    if rng.random() < 0.5:
        turn = np.kron(*(unitary_group.rvs(d, random_state=rng) for d in dim))
        rho = turn @ rho @ turn.conj().T
    shares = [10 ** rng.uniform(-8, -1), rng.random(), rng.random(), 1 - 10 ** rng.uniform(-4, -1)]
    return rho, rng.choice(shares) * vanishing_radius(rho, dim), dim


def _least_eigenvalue(rho: np.ndarray, dim: Dims) -> float:
    spectra = [np.linalg.eigvalsh(np.trace(rho.reshape(dim * 2), axis1=side, axis2=side + 2)) for side in (0, 1)]
    return math.prod(spectrum[spectrum > 1e-14].min() for spectrum in spectra)


def main() -> None:
    """Print the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    results: dict[bool, list[tuple[bool, float, float]]] = {True: [], False: []}
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.states):
        rho, epsilon, dim = draw(seed)
        start = time.perf_counter()
        certificate = certify_smooth_max_mutual_information(rho, epsilon, dim)
        seconds, width = time.perf_counter() - start, certificate.upper - certificate.lower
        results[_least_eigenvalue(rho, dim) >= WELL_CONDITIONED].append((certificate.verify(), width, seconds))
    print("| least eigenvalue | states | verify | within 1e-6 | within 1e-5 | widest | median s | slowest s |")
    print("|---" * 8 + "|")
    for conditioned, rows in results.items():
        if rows:
            verified, widths, times = np.transpose(rows)
            print(
                f"| {'at least' if conditioned else 'below'} {WELL_CONDITIONED:g} | {len(rows)} | {verified.sum():.0f} "
                f"| {(widths <= 1e-6).sum()} | {(widths <= 1e-5).sum()} | {widths.max():.1e} "
                f"| {np.median(times):.2g} | {times.max():.2g} |"
            )


if __name__ == "__main__":
    main()
