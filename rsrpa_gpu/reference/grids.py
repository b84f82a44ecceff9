"""Integration grids: PySCF's in general, and a product grid for molecules on the z axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyscf import dft, gto
from pyscf.dft import gen_grid

from ..system.geometry import ATOMIC_NUMBERS
from ..system.molecule import from_pyscf
from ..system.symmetry import angular_labels

#: A ghost this close to another centre, in bohr, gets no points: the space could not be divided between them.
_MERGE_DISTANCE = 0.2
#: The radial and angular points of the coarse grid, for the first three rows of elements and for the rest.
_COARSE = ((20, 86), (30, 110), (40, 110), (55, 194))
#: The same beside a fine grid of level 0 or 1.
_COARSEST = ((15, 50), (22, 110), (32, 110), (45, 110))


def _atoms_with_points(mol: gto.Mole) -> list[int]:
    kept = from_pyscf(mol).real_atoms
    distances = gto.inter_distance(mol)
    for index in range(mol.natm):
        if index not in kept and distances[index, kept].min() > _MERGE_DISTANCE:
            kept.append(index)
    return sorted(kept)


def grid_centres(mol: gto.Mole) -> gto.Mole:
    """Return the molecule without the ghosts that sit on top of another centre."""
    molecule, kept = from_pyscf(mol), _atoms_with_points(mol)
    if len(kept) == mol.natm:
        return mol
    return replace(molecule, atoms=tuple(molecule.atoms[index] for index in kept)).to_pyscf()


def standard_points(mol: gto.Mole, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights of PySCF's grid."""
    grids = dft.Grids(grid_centres(mol))
    grids.level, grids.verbose = level, 0
    grids.build(with_non0tab=False)
    return grids.coords, grids.weights


def _point_count(grids: dft.Grids) -> int:
    mol = grids.mol
    table = grids.gen_atomic_grids(mol)
    return sum(len(table[mol.atom_symbol(index)][1]) for index in range(mol.natm))


def standard_point_count(mol: gto.Mole, level: int) -> int:
    return _point_count(dft.Grids(mol).set(level=level, verbose=0))


def coarse_sizes(mol: gto.Mole, level: int) -> dict[str, tuple[int, int]]:
    """Return the `atom_grid` that goes with a fine grid's level. On it the potential's response is right to 1e-3."""
    table, numbers = _COARSE if level > 1 else _COARSEST, (ATOMIC_NUMBERS[a.element] for a in from_pyscf(mol).atoms)
    return {mol.atom_symbol(k): table[np.searchsorted((2, 10, 18), number)] for k, number in enumerate(numbers)}


def coarse_point_count(mol: gto.Mole, level: int) -> int:
    return _point_count(dft.Grids(mol).set(atom_grid=coarse_sizes(mol, level), verbose=0))


def coarse_points(mol: gto.Mole, level: int) -> tuple[np.ndarray, np.ndarray]:
    centres = grid_centres(mol)
    grids = dft.Grids(centres).set(atom_grid=coarse_sizes(centres, level), verbose=0).build(with_non0tab=False)
    return grids.coords, grids.weights


def _half_plane_table(grids: dft.Grids, level: int) -> dict[str, tuple[np.ndarray, ...]]:
    centres, table = grids.mol, {}
    for index in range(centres.natm):
        number = gto.charge(centres.atom_pure_symbol(index).removeprefix("GHOST-").removeprefix("X-"))
        radii, steps = grids.radi_method(40 + 20 * level + 3 * min(number, 18), number, index)
        # Close to a nucleus the density is nearly spherical.
        shares = np.select([radii < 0.1, radii < 0.6], [0.25, 0.5], 1.0)
        shells = [_shells(radii[shares == s], steps[shares == s], int(s * (16 + 7 * level))) for s in (0.25, 0.5, 1.0)]
        table[centres.atom_symbol(index)] = tuple(map(np.concatenate, zip(*shells)))
    return table


def _partition(
    grids: dft.Grids, table: dict[str, tuple[np.ndarray, ...]], joined: bool
) -> tuple[np.ndarray, np.ndarray]:
    scheme = grids.radii_adjust, grids.atomic_radii, grids.becke_scheme
    return gen_grid.get_partition(grids.mol, table, *scheme, concat=joined)


def half_plane_points(mol: gto.Mole, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points with y = 0 whose weights stand for whole rings around the z axis.

    So few are needed that the grid can be finer than PySCF's at the same level.
    """
    grids = dft.Grids(grid_centres(mol))
    return _partition(grids, _half_plane_table(grids, level), True)


def _shells(radii: np.ndarray, steps: np.ndarray, angles: int) -> tuple[np.ndarray, np.ndarray]:
    cosines, weights = np.polynomial.legendre.leggauss(angles)
    directions = np.column_stack([np.sqrt(1 - cosines**2), 0 * cosines, cosines])
    return (radii[:, None, None] * directions).reshape(-1, 3), np.outer(2 * np.pi * radii**2 * steps, weights).ravel()


def revolve(points: np.ndarray, weights: np.ndarray, mol: gto.Mole) -> tuple[np.ndarray, np.ndarray]:
    """Spread half-plane points over enough angles to integrate a product of two functions exactly."""
    count = 4 * (int(angular_labels(mol)[:, 0].max()) // 2 + 4)
    angles = 2 * np.pi * np.arange(count) / count
    radius, height = points[:, :1], points[:, 2:]
    ring = np.broadcast_arrays(radius * np.cos(angles), radius * np.sin(angles), height)
    return np.stack(ring, axis=-1).reshape(-1, 3), np.repeat(weights / count, count)


@dataclass(frozen=True)
class AtomicGrids:
    """The fine grid, by the centre with which its points move."""

    grids: dft.Grids
    atoms: list[int]  # the centres' indices in the molecule
    points: Sequence[np.ndarray]
    weights: Sequence[np.ndarray]

    @classmethod
    def of(cls, mol: gto.Mole, level: int, axial: bool, revolved: bool) -> "AtomicGrids":
        """An `axial` grid is a half plane, unless it is `revolved`."""
        grids = dft.Grids(grid_centres(mol)).set(level=level, verbose=0)
        table = _half_plane_table(grids, level) if axial else grids.gen_atomic_grids(grids.mol)
        pieces = (revolve(*piece, mol) if revolved else piece for piece in zip(*_partition(grids, table, False)))
        return cls(grids, _atoms_with_points(mol), *zip(*pieces))
