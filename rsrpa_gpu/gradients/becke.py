"""The derivative of Becke's weights by the centres, which carry their points with them.

w = q P_owner / Σ_i P_i        P_i = Π_j s(ν_ij)        ν = μ + a_ij (1 - μ²)        μ_ij = (r_i - r_j) / R_ij
"""

import numpy as np
from pyscf import dft

from ..backend.base import Array, Backend
from ..runtime.threads import slices

#: Arrays over two centres and the points that are alive at once.
_ARRAYS = 8


class BeckeCells:
    """Points and results are on the side of the `backend`."""

    def __init__(self, grids: dft.Grids, backend: Backend) -> None:
        mol, self._backend = grids.mol, backend
        centres, count = mol.atom_coords(), mol.natm
        adjust = grids.radii_adjust(mol, grids.atomic_radii) if grids.radii_adjust else lambda i, j, mu: mu
        shifts = np.array([[adjust(i, j, 0.0) for j in range(count)] for i in range(count)])
        bonds = centres[:, None] - centres
        lengths = np.linalg.norm(bonds, axis=2)
        inverse = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        self._centres, self._bonds = backend.to_device(centres), backend.to_device(bonds * inverse[:, :, None])
        self._shifts, self._inverse = backend.to_device(shifts[:, :, None]), backend.to_device(inverse[:, :, None])

    def gradient(self, owner: int, points: Array, terms: Array) -> Array:
        """Return the gradient [centre, 3] of a sum whose `terms` are the owner's weights times fixed numbers."""
        step = self._backend.batch_bytes // (8 * _ARRAYS * len(self._centres) ** 2)
        gradient: Array = sum(
            self._of_few(owner, points[rows], terms[rows]) for rows in slices(len(terms), max(16, step))
        )
        gradient[owner] -= gradient.sum(axis=0)
        return gradient

    def _of_few(self, owner: int, points: Array, terms: Array) -> Array:
        xp, offsets = self._backend.xp, points - self._centres[:, None]
        distances = xp.sqrt((offsets * offsets).sum(axis=2))
        mu = (distances[:, None] - distances) * self._inverse
        bent = self._shifts * mu
        value, slope = mu + self._shifts - bent * mu, 1 - 2 * bent
        for _ in range(3):
            rest = 1 - value * value
            slope *= rest
            rest *= value / 2
            value += rest
        steps = xp.maximum(1 - value, 1e-16)  # twice s, which makes the diagonal 1, and no less than its rounding
        cells = steps.prod(axis=1)
        by_logarithm = -terms * cells / cells.sum(axis=0)
        by_logarithm[owner] += terms
        by_mu = slope / steps  # which will be divided by R_ij too
        by_mu *= -(1.5**3) * by_logarithm[:, None]
        by_mu *= self._inverse
        along, stretch = by_mu.sum(axis=0) - by_mu.sum(axis=1), xp.einsum("ijg,ijg->ij", by_mu, mu)
        gradient = xp.einsum("ig,igx->ix", along / distances, offsets)
        return gradient - xp.einsum("ij,ijx->ix", stretch + stretch.T, self._bonds)
