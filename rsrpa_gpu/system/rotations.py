"""The symmetry number: how many rotations take a molecule into itself, isotopes included."""

import numpy as np
from scipy.spatial.distance import cdist

from .molecule import Molecule

#: In bohr. An optimised complex is no more symmetric than this.
_TOLERANCE = 0.05


def _frame(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    normal = np.cross(first, second)
    axes = np.array([first, normal, np.cross(first, normal)])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))


def symmetry_number(molecule: Molecule, is_linear: bool) -> int:
    """A rotation is fixed by where it takes two atoms, so all places of a well-chosen pair are tried."""
    masses, elements = molecule.masses, np.array([atom.element for atom in molecule.atoms])
    offsets = molecule.positions - masses @ molecule.positions / masses.sum()
    alike = (np.abs(masses[:, None] - masses) < 1e-3) & (elements[:, None] == elements)

    def images(moved: np.ndarray) -> tuple[int, ...] | None:
        """Return the atom at each of some moved positions, if the best rotation takes each to its own."""
        nearest = np.where(alike, cdist(moved, offsets), np.inf).argmin(axis=1)
        left, _, right = np.linalg.svd(offsets.T @ offsets[nearest])
        left[:, 2] *= np.sign(np.linalg.det(left @ right))
        misses = np.linalg.norm(offsets @ left @ right - offsets[nearest], axis=1)
        return tuple(nearest.tolist()) if misses.max() < _TOLERANCE and len(set(nearest)) == len(nearest) else None

    if len(offsets) == 1:
        return 1
    if is_linear:
        return len({images(offsets), images(-offsets)} - {None})
    radii, distances = np.linalg.norm(offsets, axis=1), cdist(offsets, offsets)
    first = int(radii.argmax())
    second = int(np.linalg.norm(np.cross(offsets[first], offsets), axis=1).argmax())
    places = [np.flatnonzero(alike[atom] & (np.abs(radii - radii[atom]) < 2 * _TOLERANCE)) for atom in (first, second)]
    own = offsets @ _frame(offsets[first], offsets[second]).T
    pairs = ((i, j) for i in places[0] for j in places[1] if i != j)
    fitting = ((i, j) for i, j in pairs if abs(distances[i, j] - distances[first, second]) < 2 * _TOLERANCE)
    return len({images(own @ _frame(offsets[i], offsets[j])) for i, j in fitting} - {None})
