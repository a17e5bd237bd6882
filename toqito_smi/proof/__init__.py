"""The trusted core: everything that decides a bound. It imports no search, no solver and no parser.

Read it in this order:

- `claims`: what a certificate claims, and `subjects`: the states that it is about.
- `allowances`: every allowance for rounding, with the error that it covers.
- `smoothing/`: I_max, D_max and the smooth entropies of one copy.
- `hypothesis/`: D_H and I_H of one copy.
- `copies/`: from one copy to many.
- `key/`: protocols, the ceiling on all of them, and keys from counts.
- `channel`: the smooth max-information of a channel.
"""
