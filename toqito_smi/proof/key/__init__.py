"""What a protocol and a separable state prove about a key. `docs/key.md` has the mathematics."""
