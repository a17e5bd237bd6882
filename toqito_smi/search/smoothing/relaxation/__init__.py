r"""A convex relaxation in the state's own rank, derived in `docs/iteration.md`.

    minimize lam  with  X† (tau ⊗ sigma)⁻¹ X <= lam I,  Q = sigma - Tr_A X X† >= 0,  ‖X - L‖² + Tr Q <= radius²

Its unknowns have the size of the rank and of B, and not that of the state. With Tr Q >= 0 in place of Q >= 0 it is
the smooth min-entropy, and with d_B = 1 the smooth max-relative entropy.
"""
