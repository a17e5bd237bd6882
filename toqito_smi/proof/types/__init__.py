"""Exact values of many copies, by sums over types. `docs/proofs/types.md` has the mathematics.

`letters` finds the table that one copy is equivalent to. `counting` makes the table of all copies, `curves`
holds the closed forms on it, and `evidence` says which of them a problem takes.
"""
