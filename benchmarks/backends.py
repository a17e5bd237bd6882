"""Count how often `method="sdp"` closes on the sweep's states up to 3⊗3, with each installed backend."""

import warnings
from itertools import count, islice

from benchmarks.records import write_rows
from benchmarks.sweep import draw
from toqito_smi import certify_smooth_max_mutual_information

STATES = 200


def main() -> None:
    """Print each bracket that stays open, and record the counts."""
    warnings.simplefilter("ignore")
    cases, rows = list(islice((case for case in map(draw, count()) if max(case[2]) <= 3), STATES)), []
    for solver in ("qics", "cvxopt"):
        found = [certify_smooth_max_mutual_information(*case, method="sdp", solver=solver) for case in cases]
        print(*(result for result in found if not result.converged), sep="\n")
        counts = {"verify": sum(r.verify() for r in found), "close": sum(r.converged for r in found)}
        rows.append({"solver": solver, "states": STATES, **counts, "widest": max(r.upper - r.lower for r in found)})
    write_rows("backends", rows)


if __name__ == "__main__":
    main()
