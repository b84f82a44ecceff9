"""Symmetry under the operations that map the Cartesian axes onto themselves.

Only these leave the integration grid unchanged, so only they hold to rounding in a calculation.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyscf import gto
from scipy.spatial import KDTree

from .molecule import Molecule
from .shells import function_atoms

_TOLERANCE = 1e-7  # bohr
_SIGNS = [np.array(signs) for signs in itertools.product((1, -1), repeat=3)]


@dataclass(frozen=True)
class Operation:
    """A symmetry operation of order two: function k becomes signs[k] times function images[k]."""

    images: np.ndarray
    signs: np.ndarray

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        return (self.signs[:, None] * coefficients)[self.images]

    def image(self, matrices: np.ndarray) -> np.ndarray:
        """Return the images of a stack of matrices over the functions."""
        return np.asarray((matrices * np.outer(self.signs, self.signs))[..., self.images[:, None], self.images])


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


def _frame_images(molecule: Molecule) -> dict[int, np.ndarray]:
    """Return where each centre goes, under the sign changes of the axes (by their index) that keep the centres.

    Ghosts count as atoms here, so this serves a complex and all its parts.
    """
    centred, atoms = molecule.positions - molecule.positions.mean(axis=0), molecule.atoms
    found = {0: np.arange(len(atoms))}  # the search would miss the identity where a ghost lies on an atom
    tree = KDTree(centred)
    for code, signs in enumerate(_SIGNS[1:], start=1):
        distances, images = tree.query(centred * signs)
        keeps_places = distances.max() <= _TOLERANCE and len(set(images)) == len(images)
        if keeps_places and all(
            (a.element, a.shells) == (atoms[k].element, atoms[k].shells) for a, k in zip(atoms, images)
        ):
            found[code] = images
    return found


def _turns_into(source: Molecule, target: Molecule, images: np.ndarray) -> bool:
    twins = (target.atoms[image] for image in images)
    return all((a.ghost, a.core_potential) == (b.ghost, b.core_potential) for a, b in zip(source.atoms, twins))


def _operations(molecule: Molecule) -> Iterator[tuple[int, np.ndarray, Operation]]:
    """Yield the `_frame_images`, each with its action on the functions."""
    mol = molecule.to_pyscf()
    starts, powers = mol.aoslice_by_atom()[:, 2:], _parities(mol)
    for code, images in _frame_images(molecule).items():
        functions = np.concatenate([np.arange(*starts[image]) for image in images])
        yield code, images, Operation(functions, (_SIGNS[code] ** powers).prod(axis=1))


def group_orders(parts: Sequence[Molecule]) -> list[int]:
    """Return the order of each one's subgroup of D2h, for parts of one complex."""
    frame = _frame_images(parts[0]).values()
    return [sum(_turns_into(part, part, images) for images in frame) for part in parts]


def generators(molecule: Molecule) -> list[Operation]:
    """Return independent operations that generate the molecule's subgroup of D2h."""
    found, group = [], {0}
    for code, images, operation in _operations(molecule):
        if code not in group and _turns_into(molecule, molecule, images):
            found.append(operation)
            group |= {code ^ member for member in group}
    return found


@dataclass(frozen=True)
class Orbits:
    """A group's action on the atoms. A gradient that has its symmetry needs the terms of one member of each orbit."""

    images: np.ndarray  # [operation, atom]
    signs: np.ndarray  # [operation, axis]

    @classmethod
    def of(cls, molecule: Molecule, is_kept: Callable[[Operation], bool]) -> "Orbits":
        """Return those of the group that the molecule's operations generate, as far as they are kept."""
        found, group = {}, {0}
        for code, images, operation in _operations(molecule):
            found[code] = images
            if code not in group and _turns_into(molecule, molecule, images) and is_kept(operation):
                group |= {code ^ member for member in group}
        return cls(np.array([found[code] for code in sorted(group)]), np.array(_SIGNS)[sorted(group)])

    @property
    def atom_weights(self) -> np.ndarray:
        """The size of each atom's orbit if it is the first of that, and else zero."""
        return np.bincount(self.images.min(axis=0), minlength=self.images.shape[1])

    @cached_property
    def pair_weights(self) -> np.ndarray:
        """The same for the pairs of atoms, in the lower triangle."""
        count, (first, second) = self.images.shape[1], np.tril_indices(self.images.shape[1])
        pairs = np.sort([self.images[:, first], self.images[:, second]], axis=0)
        return np.bincount((count * pairs[1] + pairs[0]).min(axis=0), minlength=count**2).reshape(count, count)

    def symmetric_part(self, mol: gto.Mole, coefficients: np.ndarray) -> np.ndarray:
        """Return that of some rows over functions on these atoms. A centre beyond the atoms stays in its place."""
        order, powers = np.argsort(function_atoms(mol), kind="stable"), _parities(mol)
        of_atoms, total = (
            np.split(order, np.cumsum(np.bincount(function_atoms(mol)))[:-1]),
            np.zeros(coefficients.shape),
        )
        for images, signs in zip(self.images, self.signs):
            places = np.concatenate([of_atoms[atom] for atom in (*images, *range(len(images), len(of_atoms)))])
            total[:, places] += (coefficients * (signs**powers).prod(axis=1))[:, order]
        return total / len(self.images)

    def symmetrised(self, gradient: np.ndarray) -> np.ndarray:
        return np.asarray((gradient[self.images] * self.signs[:, None]).mean(axis=0))


def mirror_images(parts: Sequence[Molecule]) -> dict[int, tuple[int, Operation]]:
    """For each part of one complex that is the image of an earlier one: the first such, and the operation."""
    operations, found = list(_operations(parts[0])), {}
    originals: dict[tuple[frozenset[int], int, int], int] = {}
    for second, part in enumerate(parts):
        real = part.real_atoms
        for _, images, operation in operations:
            first = originals.get((frozenset(images[real].tolist()), part.charge, part.spin))
            if first is not None and _turns_into(parts[first], part, images):
                found[second] = first, operation
                break
        else:
            originals[frozenset(real), part.charge, part.spin] = second
    return found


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
