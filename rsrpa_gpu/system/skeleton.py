"""A molecule as atoms and the bonds between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..units import BOHR_IN_ANGSTROM
from .bonds import LONGEST_JOIN, Ruling, angle_between, bond_reach, bonds_among, rulings_of
from .cell import pairs_within
from .distances import covalent_radii
from .geometry import DUMMY, Centre, formula_of


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Positions are in bohr. A ghost is a dummy, so that all atoms keep their numbers."""

    elements: Sequence[str]
    positions: np.ndarray
    partners: Sequence[Sequence[int]]

    @classmethod
    def of(cls, elements: Sequence[str], positions: np.ndarray, rulings: Sequence[Ruling] = ()) -> "Skeleton":
        bonds = bonds_among(elements, pairs_within(positions, bond_reach(elements, rulings)), rulings)
        partners: list[list[int]] = [[] for _ in elements]
        for atom, other in zip(bonds.centres.tolist(), bonds.points.tolist()):
            partners[atom].append(other)
        return cls(elements, positions, partners)

    @classmethod
    def of_centres(cls, centres: Sequence[Centre], part: str | None = None, join: str | None = None) -> "Skeleton":
        """`part` and `join` are the values of those flags."""
        elements = [DUMMY if centre.ghost else centre.element for centre in centres]
        positions = np.array([centre.position for centre in centres])
        if part is None and join is None:
            return cls.of(elements, positions)
        names = [
            set() if centre.ghost else {str(number), centre.label.lower(), centre.element.lower()}
            for number, centre in enumerate(centres, start=1)
        ]
        rulings = rulings_of(part, join, elements, names, pairs_within(positions, LONGEST_JOIN))
        return cls.of(elements, positions, rulings)

    @property
    def formula(self) -> str:
        return formula_of(self.elements)

    @cached_property
    def _radii(self) -> np.ndarray:
        return covalent_radii(self.elements) * BOHR_IN_ANGSTROM

    @property
    def bonds(self) -> list[tuple[int, int]]:
        return [(atom, other) for atom, own in enumerate(self.partners) for other in own if atom < other]

    def length(self, first: int, second: int) -> float:
        """In angstrom."""
        return float(np.linalg.norm(self.positions[first] - self.positions[second]) * BOHR_IN_ANGSTROM)

    def single_bond(self, first: int, second: int) -> float:
        """Return the sum of two atoms' covalent radii, in angstrom."""
        return float(self._radii[first] + self._radii[second])

    def excess(self, first: int, second: int) -> float:
        return self.length(first, second) - self.single_bond(first, second)

    def excesses_from(self, atom: int) -> np.ndarray:
        """Return the `excess` of the distance from this atom to every atom."""
        lengths = np.linalg.norm(self.positions - self.positions[atom], axis=1) * BOHR_IN_ANGSTROM
        return np.asarray(lengths - self._radii - self._radii[atom])

    def angle(self, first: int, apex: int, second: int) -> float:
        """In degrees."""
        return angle_between(*(self.positions[[first, second]] - self.positions[apex]))

    def elements_at(self, atom: int) -> list[str]:
        return [self.elements[other] for other in self.partners[atom]]

    def cut(self, is_cut: Callable[[int, int], bool]) -> "Skeleton":
        """Return it without the bonds for which `is_cut` holds in either direction."""
        partners = [
            [other for other in own if not (is_cut(atom, other) or is_cut(other, atom))]
            for atom, own in enumerate(self.partners)
        ]
        return Skeleton(self.elements, self.positions, partners)

    def only(self, atoms: Sequence[int]) -> "Skeleton":
        """Return the skeleton of these atoms, numbered anew."""
        numbers = {atom: number for number, atom in enumerate(atoms)}
        partners = [[numbers[other] for other in self.partners[atom] if other in numbers] for atom in atoms]
        return Skeleton([self.elements[atom] for atom in atoms], self.positions[list(atoms)], partners)

    def pieces(self) -> list[tuple[int, ...]]:
        """Return the atoms that bonds connect, in the order of their first atoms."""
        found = []
        seen = {atom for atom, element in enumerate(self.elements) if element == DUMMY}
        for start in range(len(self.elements)):
            if start in seen:
                continue
            seen.add(start)
            piece = [start]
            for atom in piece:
                piece += [other for other in self.partners[atom] if other not in seen]
                seen.update(self.partners[atom])
            found.append(tuple(sorted(piece)))
        return found
