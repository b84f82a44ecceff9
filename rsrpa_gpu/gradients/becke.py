"""The derivative of Becke's weights by the centres, which carry their points with them.

w = q P_owner / Σ_i P_i        P_i = Π_j s(ν_ij)        ν = μ + a_ij (1 - μ²)        μ_ij = (r_i - r_j) / R_ij
"""

import numpy as np
from pyscf import dft


class BeckeCells:
    def __init__(self, grids: dft.Grids) -> None:
        mol = grids.mol
        self._centres, count = mol.atom_coords(), mol.natm
        adjust = grids.radii_adjust(mol, grids.atomic_radii) if grids.radii_adjust else lambda i, j, mu: mu
        self._shifts = np.array([[adjust(i, j, 0.0) for j in range(count)] for i in range(count)])[:, :, None]
        self._bonds = self._centres[:, None] - self._centres
        lengths = np.linalg.norm(self._bonds, axis=2)
        self._inverse = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)

    def gradient(self, owner: int, points: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Return the gradient [centre, 3] of a sum whose `terms` are the owner's weights times fixed numbers."""
        offsets = points - self._centres[:, None]
        distances = np.linalg.norm(offsets, axis=2)
        mu = (distances[:, None] - distances) * self._inverse[:, :, None]
        value, slope = mu + self._shifts * (1 - mu * mu), 1 - 2 * self._shifts * mu
        for _ in range(3):
            square = value * value
            slope *= 1.5 * (1 - square)
            value *= 1.5 - 0.5 * square
        steps = np.maximum(1 - value, 1e-100)  # twice s, which makes the diagonal 1
        cells = steps.prod(axis=1)
        by_logarithm = -terms * cells / cells.sum(axis=0)
        by_logarithm[owner] += terms
        by_mu = -by_logarithm[:, None] * slope / steps * self._inverse[:, :, None]  # divided by R_ij
        along = by_mu.sum(axis=0) - by_mu.sum(axis=1)
        stretch = np.einsum("ijg,ijg->ij", by_mu, mu) * self._inverse
        gradient = np.einsum("ig,igx->ix", along / distances, offsets)
        gradient -= np.einsum("ij,ijx->ix", stretch + stretch.T, self._bonds)
        gradient[owner] -= gradient.sum(axis=0)
        return np.asarray(gradient)
