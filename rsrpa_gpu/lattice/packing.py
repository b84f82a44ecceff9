"""The whole molecules of a cell, and their neighbours in the crystal."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..errors import InputError
from ..system.bonds import LONGEST_JOIN, Ruling, bond_reach, bonds_among, rulings_of
from ..system.cell import Cell, Neighbours, neighbours
from ..system.distances import SHORTEST_BOND, covalent_radii
from ..system.skeleton import Skeleton
from ..units import BOHR_IN_ANGSTROM
from .primitive import symmetrised
from .shapes import Shape


class Place(NamedTuple):
    """A molecule of the crystal: that of the cell with this index, moved by a lattice vector."""

    molecule: int
    shift: np.ndarray


@dataclass(frozen=True)
class Packing:
    """A crystal as a lattice of molecules."""

    vectors: np.ndarray
    molecules: tuple[Shape, ...]
    #: One molecule of each set that symmetry relates, by its index, with the set's part of all molecules.
    shares: dict[int, float]
    space_group: str = "P1"
    name: str = ""
    notes: tuple[str, ...] = ()
    rulings: tuple[Ruling, ...] = ()

    def skeleton(self, index: int) -> Skeleton:
        molecule = self.molecules[index]
        return Skeleton.of(molecule.elements, molecule.positions, self.rulings)

    @property
    def volume(self) -> float:
        return float(abs(np.linalg.det(self.vectors)))

    def at(self, place: Place) -> Shape:
        return self.molecules[place.molecule].shifted(place.shift)

    def around(self, index: int, reach: float) -> list[Place]:
        """Return the other molecules whose centres are within `reach` of this one's."""
        centres = np.array([molecule.centre for molecule in self.molecules])
        found = neighbours(centres[[index]], centres, self.vectors, reach)
        others = found.where((found.points != index) | found.periods.any(axis=1))
        return [Place(*pair) for pair in zip(others.points.tolist(), others.periods @ self.vectors)]

    @property
    def widest(self) -> float:
        """Twice the largest distance of an atom from its molecule's centre."""
        return 2 * max(float(np.linalg.norm(molecule.offsets, axis=1).max()) for molecule in self.molecules)


def _pairs(cell: Cell, reach: float) -> Neighbours:
    return neighbours(cell.positions, cell.positions, cell.vectors, reach).between_distinct_atoms()


def crystal_rulings(cell: Cell, part: str | None, join: str | None) -> tuple[Ruling, ...]:
    """Return those of --part and --join. Each holds for all pairs of its elements and its length."""
    if part is None and join is None:
        return ()
    elements = Shape(cell.numbers, cell.positions).elements
    sites = cell.sites or list(enumerate(elements, start=1))
    names = [{str(number), label.lower(), element.lower()} for (number, label), element in zip(sites, elements)]
    rulings = rulings_of(part, join, elements, names, _pairs(cell, LONGEST_JOIN))
    return tuple({replace(ruling, atoms=None, length=round(ruling.length, 3)) for ruling in rulings})


def _bonds(cell: Cell, rulings: Sequence[Ruling]) -> Neighbours:
    """Return each bond in both directions. Atoms that overlap are refused."""
    elements = Shape(cell.numbers, cell.positions).elements
    radii = covalent_radii(elements)
    pairs = _pairs(cell, bond_reach(elements, rulings))
    sums = radii[pairs.centres] + radii[pairs.points]
    if (overlaps := pairs.where(pairs.distances < SHORTEST_BOND * sums)).centres.size:
        raise InputError(
            f"atoms of {elements[overlaps.centres[0]]} and {elements[overlaps.points[0]]} are only "
            f"{overlaps.distances[0] * BOHR_IN_ANGSTROM:.2f} angstrom apart, as from disorder or from an atom that "
            "is listed twice. Give one ordered arrangement, with each atom once."
        )
    return bonds_among(elements, pairs, rulings)


def _periods_of_molecule(start: int, bonds: Neighbours) -> dict[int, np.ndarray]:
    """Follow the bonds from an atom. Return the atoms reached, each with the periods that bring it to that one."""
    periods, queue = {start: np.zeros(3, dtype=int)}, [start]
    for atom in queue:
        own = bonds.where(bonds.centres == atom)
        for other, period in zip(own.points.tolist(), own.periods + periods[atom]):
            if other not in periods:
                periods[other] = period
                queue.append(other)
            elif (periods[other] != period).any():
                raise InputError(
                    "its bonds run on through the crystal: it is a network or a polymer, and has no molecules to "
                    "expand in. Use a periodic program. If a short contact joins its molecules, name it with --part."
                )
    return periods


def packing_of(cell: Cell, use_symmetry: bool = True, rulings: tuple[Ruling, ...] = ()) -> Packing:
    """Join the molecules that the cell's faces cut. Without symmetry, the cell is kept as it is."""
    bonds = _bonds(cell, rulings)
    labels = np.arange(len(cell.numbers))
    space_group = "P1"
    if use_symmetry:
        cell, labels, space_group = symmetrised(cell)
        bonds = _bonds(cell, rulings)
    molecules, orbits, left = [], [], set(range(len(cell.numbers)))
    while left:
        periods = _periods_of_molecule(min(left), bonds)
        atoms = list(periods)
        left -= periods.keys()
        molecules.append(Shape(cell.numbers[atoms], cell.positions[atoms] + list(periods.values()) @ cell.vectors))
        orbits.append(int(labels[atoms].min()))
    shares = {orbits.index(orbit): size / len(orbits) for orbit, size in Counter(orbits).items()}
    return Packing(cell.vectors, tuple(molecules), shares, space_group, cell.name, cell.notes, rulings)


def compound(molecule: Skeleton) -> Hashable:
    """Return what molecules with the same bonds share: how many bonds each atom is from the others, by element."""
    bonded = np.zeros((len(molecule.elements),) * 2, dtype=bool)
    for bond in molecule.bonds:
        bonded[bond] = True
    steps = shortest_path(bonded, directed=False, unweighted=True).tolist()
    return tuple(sorted(tuple(sorted(zip(row, molecule.elements))) for row in steps))
