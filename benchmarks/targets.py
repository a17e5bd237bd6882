"""Time single jobs: small sweeps, large states, keys, curves and the default BLAS threads."""

import argparse
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import measure
from benchmarks.states import dephased, random_state
from toqito_smi import (
    certify_smooth_max_mutual_information,
    one_shot_distillable_key_bound,
    smooth_max_mutual_information,
    smoothing_curve,
)


def _state(side: int, rank: int | None = None, seed: int = 0, **options: Any) -> np.ndarray:
    return random_state(np.random.default_rng([side, seed]), (side, side), rank, **options)


def _width(rho: np.ndarray, **options: Any) -> str:
    certificate = certify_smooth_max_mutual_information(rho, 0.1, **options)
    return f"width {certificate.upper - certificate.lower:.0e}"


def _jobs(largest: bool) -> Iterator[tuple[str, Callable[[], Any], int | None]]:
    """Yield a name, a call and the limit on BLAS threads."""
    qubits = [_state(2, seed=seed) for seed in range(30)]
    yield "30 states of 2×2", lambda: [smooth_max_mutual_information(rho, 0.1) for rho in qubits], 1
    for side in (4, 8, 16):
        yield f"{side}×{side}", partial(_width, _state(side)), 1
        yield f"{side}×{side}, default threads", partial(_width, _state(side)), None
    yield "16×16, real", partial(_width, _state(16, real=True)), 1
    yield "16×16, rank 4", partial(_width, _state(16, 4)), 1
    yield "16×16, classical A", partial(_width, dephased(_state(16), (16, 16), a=True, b=False)), 1
    if largest:
        yield "32×32, `tol=1e-4`", partial(_width, _state(32), tol=1e-4), 1
    for side, copies in ((2, 1), (3, 1), (2, 10**9), (4, 2), (4, 10**12)):
        key = partial(one_shot_distillable_key_bound, _state(side), 0.1, copies=copies)
        yield f"key, {side}×{side}, `copies={copies:_}`", key, 1
    rho, radii = _state(4), np.linspace(0.05, 0.19, 15)
    yield "15 radii of a 4×4 state, loop", lambda: [smooth_max_mutual_information(rho, e) for e in radii], 1
    yield "15 radii of a 4×4 state, `smoothing_curve`", partial(smoothing_curve, rho, radii), 1


def main() -> None:
    """Print one row for each job."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip-largest", action="store_true", help="leave out the 32x32 state, which takes minutes")
    largest = not parser.parse_args().skip_largest
    print("| job | seconds | MB | result |\n|---|---|---|---|")
    for name, call, threads in _jobs(largest):
        outcome = measure(call, 1200, threads)
        note = outcome.failure or (outcome.result if isinstance(outcome.result, str) else "")
        print(f"| {name} | {outcome.seconds:.3g} | {outcome.megabytes:.0f} | {note} |", flush=True)
    print("\n| state | time in calls of `numpy.linalg.eigh` |\n|---|---|")
    for side in (8, 12, 16):
        rho = _state(side)
        unit = min(measure(partial(timeit.repeat, partial(np.linalg.eigh, rho), number=1, repeat=20), 60).result)
        print(f"| {side}×{side} | {measure(partial(_width, rho), 600).seconds / unit:.0f} |", flush=True)


if __name__ == "__main__":
    main()
