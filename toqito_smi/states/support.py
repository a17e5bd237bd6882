"""One state seen from the support of another."""

import numpy as np

from toqito_smi.linalg import dagger, inner, rounding
from toqito_smi.states.local_bases import levels_of
from toqito_smi.states.spectrum import State


def in_eigenbasis(rho: State, sigma: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return sigma's eigenvectors and those further levels that rho reaches, rho's factor on them, and sigma's weights.

    A weight outside the support that the inputs' rounding explains counts as zero: noise of size c in sigma tilts an
    eigenvector of eigenvalue w by about c / w.
    """
    factor, basis = rho.factor, sigma.vectors
    inside = dagger(basis) @ factor
    outside = factor - basis @ inside
    tilt = sigma.cutoff * np.linalg.norm(inside / sigma.weights[:, None]) + rho.cutoff / np.sqrt(rho.weights[-1])
    noise = min((tilt + rounding(len(factor))) ** 2, max(rho.cutoff, sigma.cutoff, rounding(0) ** 2))
    if len(inside) < len(factor) and inner(outside, outside) > noise:
        further = levels_of(outside).resolved(0).basis[:, : len(factor) - len(inside)]
        for _ in range(2):  # A faint part needs a second pass to be orthogonal to the support.
            further = np.linalg.qr(further - sigma.vectors @ (dagger(sigma.vectors) @ further)).Q
        basis, inside = np.hstack([basis, further]), np.vstack([inside, dagger(further) @ outside])
    return basis, inside / np.linalg.norm(inside), np.pad(sigma.weights, (0, len(inside) - len(sigma.weights)))
