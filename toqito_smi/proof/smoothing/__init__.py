"""What a smoothed state and a witness prove. `docs/proofs/smoothing.md` has the mathematics."""
