"""Bonds to hydrogen. X-rays find the electrons and not the proton, so they make these about 0.1 angstrom too short."""

from collections.abc import Iterator
from dataclasses import replace

from ..system.skeleton import Skeleton
from .packing import Packing
from .shapes import Shape

#: In angstrom: mean lengths from neutron diffraction. See docs/crystals.md.
_STANDARD = {"B": 1.18, "C": 1.083, "N": 1.009, "O": 0.983, "S": 1.34}
#: In angstrom: no true bond is shorter. That of a free water molecule has 0.957, and that of ethyne 1.06.
_SHORTEST = {"B": 1.12, "C": 1.04, "N": 0.985, "O": 0.955, "S": 1.30}


def _bonds(molecule: Skeleton) -> Iterator[tuple[int, int, float]]:
    """Yield each hydrogen that has a standard bond, its partner, and the bond's length in angstrom."""
    for atom, (element, partners) in enumerate(zip(molecule.elements, molecule.partners)):
        if element == "H" and len(partners) == 1 and molecule.elements[partners[0]] in _STANDARD:
            yield atom, partners[0], molecule.length(atom, partners[0])


def short_bond_notes(packing: Packing) -> list[str]:
    molecules = map(packing.skeleton, packing.shares)
    bonds = [(length, one.elements[partner]) for one in molecules for _, partner, length in _bonds(one)]
    short = [(length, element) for length, element in bonds if length < _SHORTEST[element]]
    if not short:
        return []
    length, element = min(short)
    return [
        f"Bonds to hydrogen are too short, as from X-rays: one to {element} has {length:.2f} angstrom, against a "
        f"standard {_STANDARD[element]:.2f}. That can cost from a few kJ/mol to tens. Use --standard-hydrogens."
    ]


def with_standard_hydrogens(packing: Packing) -> Packing:
    """Move each hydrogen along its bond."""
    molecules, moved = [], 0.0
    for index, molecule in enumerate(packing.molecules):
        positions = molecule.positions.copy()
        for hydrogen, partner, length in _bonds(packing.skeleton(index)):
            standard = _STANDARD[molecule.elements[partner]]
            positions[hydrogen] += (standard / length - 1) * (positions[hydrogen] - positions[partner])
            moved = max(moved, abs(standard - length))
        molecules.append(Shape(molecule.numbers, positions))
    note = f"Bonds to hydrogen were set to standard lengths, which changed them by up to {moved:.3f} angstrom."
    return replace(packing, molecules=tuple(molecules), notes=(*packing.notes, note))
