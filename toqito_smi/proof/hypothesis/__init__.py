"""What a hypothesis test proves. `docs/proofs/hypothesis.md` has the mathematics."""
