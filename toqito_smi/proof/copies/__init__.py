"""What one copy proves about many. `docs/proofs/copies.md` has the mathematics."""
