"""Time the published algorithm on QICS against the default method, on five random 4⊗4 states."""

from functools import partial

import numpy as np

from benchmarks.measure import measure
from benchmarks.published import with_picos
from benchmarks.records import write_rows
from benchmarks.states import random_state
from toqito_smi import smooth_max_mutual_information


def main() -> None:
    """Print the median and the range of the ratio, and record each state."""
    small, rows = random_state(np.random.default_rng(0), (2, 2)), []
    contenders = {"paper s": partial(with_picos, solver="qics"), "auto s": smooth_max_mutual_information}
    for run in contenders.values():  # Load and compile everything before the first fork.
        run(small, 0.1, (2, 2))
    for seed in range(5):
        case = random_state(np.random.default_rng(seed), (4, 4)), 0.1, (4, 4)
        seconds = {name: measure(partial(run, *case), 120).seconds for name, run in contenders.items()}
        rows.append({"seed": seed, **seconds, "ratio": seconds["paper s"] / seconds["auto s"]})
    write_rows("headline", rows)
    print("least, median and largest ratio:", np.percentile([row["ratio"] for row in rows], [0, 50, 100]).round())


if __name__ == "__main__":
    main()
