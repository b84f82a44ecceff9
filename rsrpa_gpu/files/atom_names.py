"""The element of an atom that has only a name. CA may be carbon or calcium, and its bond lengths tell which."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..system.cell import Neighbours, pairs_within
from ..system.distances import covalent_radii
from ..system.geometry import ATOMIC_NUMBERS, Centre, Geometry
from ..system.species import ION_RESIDUES

#: Force fields and crystallographers add letters to these symbols, as in CA, HG and OW.
_ORGANIC = ("H", "C", "N", "O", "S", "P")
#: In capitals too, these are likelier the element of both letters.
_COMMON = ("Cl", "Si", "Se")
#: No heavier element is in any structure, so Hs and SG are a hydrogen and a sulfur atom.
_HEAVIEST = 98
#: In bohr: the longest bond that tells an element.
REACH = 6.5
#: A shortest contact beyond this multiple of the covalent radii is no bond.
_UNBONDED = 1.3
#: By this much, in the logarithm of a bond's length, the less likely reading of a name must fit better.
_BETTER = 0.1

#: The elements that a name may stand for, the likeliest first.
Readings = tuple[str, ...]


def _is_element(symbol: str) -> bool:
    return 0 < ATOMIC_NUMBERS.get(symbol, 0) <= _HEAVIEST or symbol in ("D", "T")


def readings(name: str, residue: str = "", formula: Collection[str] = ()) -> Readings:
    """Return those of a name such as C12A, 1HB or Wat. An atom that is its own residue is an ion."""
    letters = re.match(r"[0-9]*([A-Za-z]*)", name.strip())[1]  # type: ignore[index]
    long = letters[:2].capitalize()
    short = letters[:1].upper()
    if letters.upper() in ION_RESIDUES:
        ion = ION_RESIDUES[letters.upper()]
        found = [ion] if residue.strip().upper() == letters.upper() else [short, ion]
    elif letters.upper() in ("WAT", "WATER"):
        found = ["O"]
    elif letters.capitalize() == long == residue.strip(" +-0123456789").capitalize() and _is_element(long):
        found = [long]
    elif short in _ORGANIC and letters[:2] != long and long not in _COMMON:
        found = [short, long]
    else:
        found = [long, short] if short in (*_ORGANIC, "B", "F", "I") or not _is_element(long) else [long]
    found = list(dict.fromkeys(filter(_is_element, found)))
    if not found:
        raise InputError(f"the atom name {name.strip()[:20]!r} names no element. Name it by its symbol.")
    return tuple([element for element in found if element in formula] or found)


def _radii(symbols: Sequence[str]) -> np.ndarray:
    return covalent_radii(["H" if symbol in ("D", "T") else symbol for symbol in symbols])


def _best(own: Readings, distances: np.ndarray, radii: np.ndarray) -> str:
    """Choose by the shortest contact to neighbours of these `radii`. An atom without bonds is an ion or a noble gas."""
    stretches = np.array([(distances / (radii + radius)).min(initial=np.inf) for radius in _radii(own)])
    if stretches.min() > _UNBONDED:
        return next((element for element in own if element not in _ORGANIC), own[0])
    misfits = np.abs(np.log(stretches.clip(1e-3, None))) + _BETTER * np.arange(len(own))
    return own[int(misfits.argmin())]


def by_bond_lengths(choices: Sequence[Readings], pairs: Neighbours) -> list[str]:
    """Return the reading of each atom that fits its distances to the others, of which `pairs` has those in REACH."""
    chosen = [min(own, key=len) for own in choices]
    distances = pairs.distances
    for _ in range(2):  # the second time, the neighbours are known
        radii = _radii(chosen)
        for atom in (atom for atom, own in enumerate(choices) if len(own) > 1):
            is_own = pairs.centres == atom
            chosen[atom] = _best(choices[atom], distances[is_own], radii[pairs.points[is_own]])
    return chosen


def in_molecule(choices: Sequence[Readings], positions: np.ndarray) -> list[str]:
    """The same for atoms without periodic images, at `positions` in bohr."""
    if all(len(own) == 1 for own in choices) or not (np.abs(positions) < 1e6).all():
        return [own[0] for own in choices]
    return by_bond_lengths(choices, pairs_within(positions, REACH))


def with_settled_elements(centres: Sequence[Centre], choices: Sequence[Readings]) -> list[Centre]:
    """Correct centres that have been made from the first of their readings."""
    symbols = in_molecule(choices, np.array([centre.position for centre in centres]))
    return [
        centre if symbol == own[0] else replace(centre, element=symbol, label=symbol)
        for centre, symbol, own in zip(centres, symbols, choices)
    ]


def noting_no_hydrogen(geometry: Geometry) -> Geometry:
    elements = {centre.element for centre in geometry.centres}
    if "H" not in elements and len(geometry.centres) > 2 and elements & {"C", "N", "O"}:
        return geometry.noting("The file has no hydrogen atoms. Check that the molecule has none.")
    return geometry
