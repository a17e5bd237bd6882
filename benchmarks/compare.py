"""Run the published algorithm and each method side by side, print the table and draw the scaling plot."""

import argparse
import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import product

import numpy as np
import picos
from matplotlib.figure import Figure

from benchmarks.measure import Outcome, measure
from benchmarks.published import with_picos, with_scs
from benchmarks.states import Dims, random_state
from toqito_smi import certify_smooth_max_mutual_information, smooth_max_mutual_information

SIDES = (2, 3, 4, 6, 8, 12, 16)
EPSILONS = (1e-3, 0.1, 0.3)
RANKS = (None, 2)

CONTENDERS: dict[str, Callable[[np.ndarray, float, Dims], float]] = {
    "paper, CVXOPT": partial(with_picos, solver="cvxopt"),
    "paper, QICS": partial(with_picos, solver="qics"),
    "paper, SCS": with_scs,
    **{
        method: partial(smooth_max_mutual_information, method=method)
        for method in ("seesaw", "sdp", "newton", "gradient", "auto")
    },
}


def _bracket(rho: np.ndarray, epsilon: float, dim: Dims) -> tuple[float, float]:
    certificate = certify_smooth_max_mutual_information(rho, epsilon, dim, tol=1e-7)
    return certificate.lower, certificate.upper


def _cell(outcome: Outcome, bracket: Callable[[], Outcome]) -> str:
    """Show seconds, megabytes, and how far the value lies above (+) or below (-) the proved bracket."""
    if outcome.failure:
        return outcome.failure
    error = outcome.result - np.clip(outcome.result, *bracket().result)
    seconds = f"{outcome.seconds:.2g}" if outcome.seconds < 10 else f"{outcome.seconds:.0f}"
    return f"{seconds} / {outcome.megabytes:.0f} / {f'{error:+.0e}'.replace('e-0', 'e-') if error else 0}"


def _plot(seconds: dict[str, dict[int, float]], path: str) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for name, times in seconds.items():
        sizes = [side**2 for side in times]
        ax.loglog(sizes, list(times.values()), "s--" if name.startswith("paper") else "o-", markersize=4, label=name)
    ax.set_xticks([side**2 for side in SIDES], [f"{side}×{side}" for side in SIDES])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="dimensions of A and B", ylabel="time (s)", title=r"Random full-rank states, $\varepsilon$ = 0.1")
    figure.legend(loc="outside right center")
    figure.savefig(path, dpi=120)


def main() -> None:
    """Run every case. After a timeout, or a failure at 6x6 or above, a contender skips the rest of that series."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=30, help="seconds for one call")
    parser.add_argument("--largest", type=int, default=SIDES[-1], help="the largest dimension of one side")
    parser.add_argument("--plot", default="docs/images/scaling.png")
    arguments = parser.parse_args()

    warnings.simplefilter("ignore")
    for run in CONTENDERS.values():  # Load and compile everything before the first fork.
        small = random_state(np.random.default_rng(0), (2, 2))
        try:
            run(small, 0.1, (2, 2))
        except (ArithmeticError, ValueError, picos.SolutionFailure):
            continue

    seconds: dict[str, dict[int, float]] = {name: {} for name in CONTENDERS}
    for rank, epsilon in product(RANKS, EPSILONS):
        print(f"\n### {f'Rank {rank}' if rank else 'Full rank'}, ε = {epsilon:g}\n")
        print("| state |", " | ".join(CONTENDERS), "|\n" + "|---" * (len(CONTENDERS) + 1) + "|")
        retired = set()
        for side in (side for side in SIDES if side <= arguments.largest):
            dim = (side, side)
            case = random_state(np.random.default_rng(side), dim, rank), epsilon, dim
            bracket, cells = cache(partial(measure, partial(_bracket, *case), 1800)), []
            for name, run in CONTENDERS.items():
                outcome = Outcome(failure="–") if name in retired else measure(partial(run, *case), arguments.limit)
                cells.append(_cell(outcome, bracket))
                if outcome.failure == "timeout" or (outcome.failure and side >= 6):
                    retired.add(name)
                if not outcome.failure and rank is None and epsilon == 0.1:
                    seconds[name][side] = outcome.seconds
            print(f"| {side}×{side} |", " | ".join(cells), "|", flush=True)
    _plot(seconds, arguments.plot)


if __name__ == "__main__":
    main()
