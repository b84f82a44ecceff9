"""A model of the stiffness between molecules: a spring for each pair of their atoms,

    k = k₀ (r₀ / r)⁹        r₀ is the sum of the van der Waals radii

It softens with distance as dispersion does, so its steps are a fixed part of the distance however weak the force.
"""

from collections.abc import Sequence

import numpy as np
from pyscf.data.radii import VDW
from scipy.spatial.distance import cdist

from ..numerics.svd import thin_svd
from ..system.geometry import ATOMIC_NUMBERS

#: In Eh/bohr², at r₀. It is near that of Ar2, and of a pair of carbon atoms.
_STIFFNESS = 7e-4
#: An atom of these is softer by this factor, and a pair by the product.
_SOFT = {"H": 0.45, "He": 0.45, "Ne": 0.8}
#: No contact is stiffer than a bond.
_STIFFEST = 0.3
#: The stiffness across a pair's line, as a part of that along it.
_ACROSS = 0.01


class Contacts:
    """`molecules` has, for each atom, the number of its molecule."""

    def __init__(self, symbols: Sequence[str], molecules: np.ndarray) -> None:
        radii = VDW[[min(ATOMIC_NUMBERS[symbol], len(VDW) - 1) for symbol in symbols]]
        softness = np.array([_SOFT.get(symbol, 1.0) for symbol in symbols])
        self.molecules, self._is_contact = molecules, molecules[:, None] != molecules
        self._reach, self._stiffness = radii[:, None] + radii, _STIFFNESS * np.outer(softness, softness)

    def stretch(self, positions: np.ndarray) -> np.ndarray:
        """Return r / r₀ of each pair, and infinity within a molecule."""
        return np.where(self._is_contact, cdist(positions, positions) / self._reach, np.inf)

    def hessian(self, positions: np.ndarray) -> np.ndarray:
        count, lines = len(positions), positions[:, None] - positions
        lines /= np.linalg.norm(lines, axis=2, keepdims=True) + np.eye(count)[..., None]
        springs = np.minimum(self._stiffness * self.stretch(positions) ** -9, _STIFFEST)
        blocks = -springs[..., None, None] * (lines[..., None] * lines[..., None, :] + _ACROSS * np.eye(3))
        blocks[range(count), range(count)] = -blocks.sum(axis=1)
        return np.asarray(blocks.swapaxes(1, 2).reshape(3 * count, 3 * count))

    def widest_gap(self, positions: np.ndarray) -> float:
        """Return the largest r / r₀ that must be bridged to join all molecules into one complex."""
        stretch, joined, widest = self.stretch(positions), self.molecules == self.molecules[0], 0.0
        while not joined.all():
            gaps = np.where(joined, np.inf, stretch[joined].min(axis=0))
            widest = max(widest, float(gaps.min()))
            joined |= self.molecules == self.molecules[gaps.argmin()]
        return widest


def rigid_motions(positions: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return orthonormal columns for the translations and rotations of some atoms as one body."""
    offsets = positions - positions[members].mean(axis=0)
    motions = [np.broadcast_to(axis, positions.shape) for axis in np.eye(3)]
    motions += [np.cross(axis, offsets) for axis in np.eye(3)]
    vectors, norms, _ = thin_svd((np.array(motions) * members[:, None]).reshape(6, -1).T)
    return np.asarray(vectors[:, norms > 1e-5])


def overall_motions(positions: np.ndarray) -> np.ndarray:
    """Return the `rigid_motions` of all atoms together."""
    return rigid_motions(positions, np.ones(len(positions), dtype=bool))
