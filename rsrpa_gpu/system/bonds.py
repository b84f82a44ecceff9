"""Which atoms are bonded, in a molecule or a crystal. A hydrogen or halogen bond is none, however short it is."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM
from .cell import Neighbours
from .distances import covalent_radii
from .elements import HALOGENS, is_metal
from .geometry import DUMMY

#: Lengths here are a bond's excess over the sum of the covalent radii, in angstrom. Atoms are bonded up to this one.
#: A factor on that sum would either break the bond of F2, or join the molecules of solid iodine.
LONGEST_EXCESS = 0.4
#: A proton whose two bonds differ by less than this is shared, and joins its partners.
_SHARED = 0.02
#: A halogen bond has at least this excess, and at least so much more than the bond that lies opposite.
_HALOGEN_BOND = 0.1
#: The two bonds of an ion such as I3- may differ by this.
_TRIHALIDE = 0.25
#: In degrees. A halogen bond is straighter than this.
_STRAIGHT = 150.0
#: In bohr: how closely a pair matches the length of a ruling, and the longest pair that may be joined.
_SAME_LENGTH = 0.015 / BOHR_IN_ANGSTROM
LONGEST_JOIN = 6.0 / BOHR_IN_ANGSTROM


@dataclass(frozen=True)
class Ruling:
    """The user's word on the pairs of two elements that have a certain length, in bohr."""

    is_bond: bool
    elements: frozenset[str]
    length: float
    #: In a crystal this is None, and the ruling holds for the pair's images too.
    atoms: frozenset[int] | None = None

    def covers(self, elements: Sequence[str], pairs: Neighbours) -> np.ndarray:
        covered = np.abs(pairs.distances - self.length) < _SAME_LENGTH
        for index in np.flatnonzero(covered):
            atoms = {int(pairs.centres[index]), int(pairs.points[index])}
            covered[index] = {elements[atom] for atom in atoms} == self.elements and self.atoms in (None, atoms)
        return np.asarray(covered)


def bond_reach(elements: Sequence[str], rulings: Sequence[Ruling] = ()) -> float:
    """Return the distance, in bohr, beyond which none of these atoms are bonded."""
    natural = 2 * covalent_radii(elements).max() + LONGEST_EXCESS / BOHR_IN_ANGSTROM
    return float(max([natural, *(ruling.length + _SAME_LENGTH for ruling in rulings)]))


def excesses(elements: Sequence[str], pairs: Neighbours) -> np.ndarray:
    """Return by how many angstrom each pair is longer than the sum of its covalent radii."""
    radii = covalent_radii(elements)
    return np.asarray((pairs.distances - radii[pairs.centres] - radii[pairs.points]) * BOHR_IN_ANGSTROM)


def angle_between(first: np.ndarray, second: np.ndarray) -> float:
    """In degrees."""
    cosine = first @ second / np.linalg.norm(first) / np.linalg.norm(second)
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def _hydrogen_bonds(partners: list[str], excess: np.ndarray) -> np.ndarray:
    """Say which of a hydrogen's partners only accept it. Between borons it is a bridge, and bonded to all."""
    if partners.count("B") > 1:
        return np.zeros(len(partners), dtype=bool)
    return np.asarray(excess > excess.min() + _SHARED)


def _halogen_bonds(partners: list[str], excess: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Say which of a halogen's partners only gives it a lone pair. In doubt, that is not the other halogen."""
    if len(partners) != 2 or angle_between(*offsets) < _STRAIGHT:
        return np.zeros(len(partners), dtype=bool)
    is_halogen = np.isin(partners, HALOGENS)
    looseness = excess + np.where(is_halogen, 0.0, _HALOGEN_BOND)
    margin = _TRIHALIDE if is_halogen.all() else _HALOGEN_BOND
    return np.asarray((excess > _HALOGEN_BOND) & (looseness > looseness.min() + margin))


def _weak_contacts(elements: Sequence[str], pairs: Neighbours) -> Iterator[int]:
    """Yield the pairs that are hydrogen or halogen bonds, as seen from that atom."""
    excess = excesses(elements, pairs)
    to_nonmetal = ~np.array([is_metal(element) for element in elements])[pairs.points]
    counts = np.bincount(pairs.centres[to_nonmetal], minlength=len(elements))
    for atom in np.flatnonzero((counts > 1) & np.isin(elements, ("H", *HALOGENS))).tolist():
        own = np.flatnonzero((pairs.centres == atom) & to_nonmetal)
        partners = [elements[other] for other in pairs.points[own]]
        if elements[atom] == "H":
            yield from own[_hydrogen_bonds(partners, excess[own])]
        else:
            yield from own[_halogen_bonds(partners, excess[own], pairs.offsets[own])]


def bonds_among(elements: Sequence[str], pairs: Neighbours, rulings: Sequence[Ruling] = ()) -> Neighbours:
    """Return the bonds among `pairs`, which has all within `bond_reach`, each in both directions."""
    is_real = np.array([element != DUMMY for element in elements])
    is_bond = (excesses(elements, pairs) < LONGEST_EXCESS) & is_real[pairs.centres] & is_real[pairs.points]
    for ruling in rulings:
        if not ruling.is_bond:
            is_bond &= ~ruling.covers(elements, pairs)
    near = pairs.where(is_bond)
    for index in _weak_contacts(elements, near):
        atom, other, period = near.centres[index], near.points[index], near.periods[index]
        is_bond &= ~pairs.are(atom, other, period) & ~pairs.are(other, atom, -period)
    for ruling in rulings:
        if ruling.is_bond:
            is_bond |= ruling.covers(elements, pairs)
    return pairs.where(is_bond)


def _named_pairs(flag: str, text: object) -> list[tuple[str, str]]:
    found = [re.fullmatch(r"\s*([\w'*()]{1,12})\s*-\s*([\w'*()]{1,12})\s*", word) for word in str(text).split(",")]
    if not isinstance(text, str) or not all(found):
        raise InputError(f"{flag} takes pairs of atoms, as in {flag} 3-7,N1-Br2, and not {str(text)[:40]!r}.")
    return [(match[1], match[2]) for match in found if match]


def _ruled_pairs(flag: str, named: tuple[str, str], names: Sequence[set[str]], pairs: Neighbours) -> Neighbours:
    first, second = (np.array([name.lower() in own for own in names]) for name in named)
    for name, is_named in zip(named, (first, second)):
        if not is_named.any():
            raise InputError(f"{flag}: no atom has the number, label or element {name}.")
    return pairs.where(first[pairs.centres] & second[pairs.points])


def rulings_of(
    part: str | None, join: str | None, elements: Sequence[str], names: Sequence[set[str]], pairs: Neighbours
) -> list[Ruling]:
    """Return the rulings of --part and --join. `names` has what each atom answers to, in lower case.

    All bonds between the named atoms are parted, and the nearest of their `pairs` is joined.
    """
    chosen: list[tuple[bool, Neighbours]] = []
    for named in [] if part is None else _named_pairs("--part", part):
        own = _ruled_pairs("--part", named, names, pairs)
        if not own.centres.size:
            raise InputError(f"--part: the atoms {'-'.join(named)} are far apart. Check their numbers.")
        longest = max(LONGEST_EXCESS, excesses(elements, own).min())
        chosen.append((False, own.where(excesses(elements, own) <= longest)))
    for named in [] if join is None else _named_pairs("--join", join):
        own = _ruled_pairs("--join", named, names, pairs)
        if not own.centres.size:
            limit = LONGEST_JOIN * BOHR_IN_ANGSTROM
            raise InputError(f"--join: the atoms {'-'.join(named)} are not within the limit of {limit:g} angstrom.")
        chosen.append((True, own.where(own.distances < own.distances.min() + _SAME_LENGTH)))
    return [
        Ruling(is_bond, frozenset((elements[first], elements[second])), length, frozenset((first, second)))
        for is_bond, own in chosen
        for first, second, length in zip(own.centres.tolist(), own.points.tolist(), own.distances.tolist())
    ]
