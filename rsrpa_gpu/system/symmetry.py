"""Symmetry under the operations that map the Cartesian axes onto themselves.

Only these leave the integration grid unchanged, so only they hold to rounding in a calculation.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pyscf import gto
from scipy.spatial.distance import cdist

from .molecule import Molecule

_TOLERANCE = 1e-7  # bohr
_SIGNS = [np.array(signs) for signs in itertools.product((1, -1), repeat=3)]


@dataclass(frozen=True)
class Operation:
    """A symmetry operation of order two: function k becomes signs[k] times function images[k]."""

    images: np.ndarray
    signs: np.ndarray

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        return (self.signs[:, None] * coefficients)[self.images]


def standard_orientation(molecule: Molecule) -> Molecule:
    """Put a linear molecule on the z axis. Any other stays as it is."""
    centred = molecule.positions - molecule.positions.mean(axis=0)
    axis = np.linalg.svd(centred, full_matrices=False)[2][0]
    heights = centred @ axis
    if np.abs(centred - np.outer(heights, axis)).max() > _TOLERANCE:
        return molecule
    return molecule.moved_to(np.outer(heights if heights[0] <= heights[-1] else -heights, (0, 0, 1)))


def is_axial(mol: gto.Mole) -> bool:
    """Say whether each function has a definite angular momentum about the z axis."""
    return not (mol.cart or mol.atom_coords()[:, :2].any())


def _atom_images(source: Molecule, target: Molecule, matrix: np.ndarray) -> np.ndarray | None:
    """Return where each atom goes if `matrix`, about the centroid, turns `source` into `target`."""
    centred = source.positions - source.positions.mean(axis=0)
    distances = cdist(centred @ matrix, centred)
    images = distances.argmin(axis=1)
    if distances.min(axis=1).max() > _TOLERANCE or len(set(images)) < len(images):
        return None
    for atom, image in zip(source.atoms, images):
        twin = target.atoms[image]
        if (atom.element, atom.ghost, atom.shells, atom.core_potential) != (
            twin.element,
            twin.ghost,
            twin.shells,
            twin.core_potential,
        ):
            return None
    return images


def _operations_between(source: Molecule, target: Molecule, mol: gto.Mole) -> Iterator[tuple[int, Operation]]:
    """Yield the sign changes of the axes, by their index, that turn `source` into `target`."""
    starts = mol.aoslice_by_atom()[:, 2:]
    powers = _parities(mol)
    for code, signs in enumerate(_SIGNS):
        images = _atom_images(source, target, np.diag(signs))
        if images is not None:
            functions = np.concatenate([np.arange(*starts[image]) for image in images])
            yield code, Operation(functions, (signs**powers).prod(axis=1))


def generators(molecule: Molecule) -> list[Operation]:
    """Return independent operations that generate the molecule's subgroup of D2h."""
    found, group = [], {0}
    for code, operation in _operations_between(molecule, molecule, molecule.to_pyscf()):
        if code not in group:
            found.append(operation)
            group |= {code ^ member for member in group}
    return found


def equivalence(first: Molecule, second: Molecule) -> Operation | None:
    """Return an operation that turns one fragment, ghosts included, into another of the same complex."""
    if (first.charge, first.spin) != (second.charge, second.spin):
        return None
    return next((operation for _, operation in _operations_between(first, second, first.to_pyscf())), None)


def angular_labels(mol: gto.Mole) -> np.ndarray:
    """Return (l, m) of each spherical function, with m < 0 for the sine type."""
    labels = []
    for shell in range(mol.nbas):
        momentum = mol.bas_angular(shell)
        order = (1, -1, 0) if momentum == 1 else range(-momentum, momentum + 1)
        labels += [(momentum, m) for m in order] * mol.bas_nctr(shell)
    return np.array(labels)


def _parities(mol: gto.Mole) -> np.ndarray:
    """Return, for each function, powers of x, y and z that have its parities."""
    if not mol.cart:
        momentum, m = angular_labels(mol).T
        return np.column_stack([abs(m) - (m < 0), m < 0, momentum - abs(m)])
    powers = []
    for shell in range(mol.nbas):
        total = mol.bas_angular(shell)
        components = [(x, y, total - x - y) for x in range(total, -1, -1) for y in range(total - x, -1, -1)]
        powers += components * mol.bas_nctr(shell)
    return np.array(powers)


class AxialAverage:
    """Averages matrices over rotations about the z axis and reflections in planes that contain it."""

    def __init__(self, mol: gto.Mole) -> None:
        m = angular_labels(mol)[:, 1]
        self._pairs = [(np.flatnonzero(m == k), np.flatnonzero(m == -k)) for k in range(m.max() + 1)]

    def __call__(self, matrices: np.ndarray) -> np.ndarray:
        result = np.zeros(matrices.shape)
        for cosine, sine in self._pairs:
            mean = (matrices[..., cosine[:, None], cosine] + matrices[..., sine[:, None], sine]) / 2
            result[..., cosine[:, None], cosine] = result[..., sine[:, None], sine] = mean
        return result

    def leaves(self, matrices: np.ndarray) -> bool:
        """Say whether the matrices are axially symmetric already."""
        return bool(np.abs(self(matrices) - matrices).max() <= 1e-6 * min(1, np.abs(matrices).max()))
