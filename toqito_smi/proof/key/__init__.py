"""What a protocol and a separable state prove about a key. `docs/proofs/key.md` has the mathematics."""
