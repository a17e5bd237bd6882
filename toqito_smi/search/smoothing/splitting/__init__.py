"""A first-order iteration on the relaxation, for marginals that are not steep. `docs/iteration.md` derives it."""
