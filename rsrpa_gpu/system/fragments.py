"""The fragments of a complex, each in the basis of the whole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyscf.data.elements import CONFIGURATION

from ..errors import InputError
from ..settings import whole_number
from .bonds import bond_orders, pieces
from .core import S_BLOCK
from .geometry import ATOMIC_NUMBERS, Geometry
from .molecule import Molecule

_NOBLE_GASES = ("He", "Ne", "Ar", "Kr", "Xe", "Rn")
_VALENCES = {
    **dict.fromkeys(("H", "F", "Cl", "Br", "I"), 1),
    **dict.fromkeys(("O", "S", "Se", "Te"), 2),
    **dict.fromkeys(("B", "Al", "N", "P", "As"), 3),
    **dict.fromkeys(("C", "Si", "Ge"), 4),
}
#: The part of its valence that an atom's bond orders reach in any ordinary molecule.
_LEAST_BONDING = 0.65


def _bonded_groups(molecule: Molecule, apart: Sequence[str] = ()) -> list[tuple[int, ...]]:
    real = np.array(molecule.real_atoms)
    found = pieces([molecule.atoms[index].element for index in real], molecule.positions[real], apart)
    return [tuple(real[piece].tolist()) for piece in found]


def connected_fragments(molecule: Molecule) -> list[tuple[int, ...]]:
    """Group the real atoms by covalent bonds. If that leaves one piece, detach metals and noble gases."""
    if len(molecule.real_atoms) == 2:
        return [(index,) for index in molecule.real_atoms]
    for apart in ((), (*S_BLOCK, *_NOBLE_GASES)):
        if len(groups := _bonded_groups(molecule, apart)) > 1:
            return groups
    raise InputError("The atoms form one connected molecule. Name the fragments, as in --fragments 1-3,4-6.")


def has_broken_bond(molecule: Molecule) -> bool:
    """Say whether it falls into radicals or open-shell atoms whose electrons its spin leaves paired."""
    unpaired = []
    for group in _bonded_groups(molecule):
        numbers = [ATOMIC_NUMBERS[molecule.atoms[index].element] for index in group]
        filling = [(count % (4 * k + 2), 4 * k + 2) for k, count in enumerate(CONFIGURATION[numbers[0]])]
        by_hund = sum(min(count, places - count) for count, places in filling)
        unpaired.append(by_hund if len(group) == 1 else sum(numbers) % 2)
    return sum(map(bool, unpaired)) > 1 and sum(unpaired) - abs(molecule.charge) > molecule.spin


def has_ordinary_bonds(molecule: Molecule) -> bool:
    """Say whether each atom has about the bonds that its valence asks for, and none is a transition metal."""
    elements = [molecule.atoms[index].element for index in molecule.real_atoms]
    orders, lacking = bond_orders(elements, molecule.positions[molecule.real_atoms]), 0.0
    for element, bonds in zip(elements, orders):
        if element not in (*_VALENCES, *_NOBLE_GASES, *S_BLOCK) or (element == "H" and (bonds > 0.3).sum() > 1):
            return False
        lacking += max(0, _LEAST_BONDING * _VALENCES.get(element, 0) - bonds.sum())
    return lacking <= _LEAST_BONDING * abs(molecule.charge)


def fragment_groups(molecule: Molecule, stated: Geometry) -> Sequence[Sequence[int]]:
    groups = stated.fragments if stated.fragments is not None else connected_fragments(molecule)
    _check_partition(molecule, groups)
    return groups


def _shares(values: Sequence[float] | None, groups: Sequence[Sequence[int]]) -> list[int] | None:
    """Return each group's sum of its atoms' values, if those sums are whole."""
    sums = np.array([sum(values[index] for index in group) for group in groups]) if values else None
    return None if sums is None or np.abs(sums - sums.round()).max() > 0.02 else sums.round().astype(int).tolist()


def with_fragment_states(stated: Geometry, groups: Sequence[Sequence[int]]) -> Geometry:
    """Fill in the fragments' charges and spins from those of the atoms, where they fit the totals."""
    charges, spins = _shares(stated.atom_charges, groups), _shares(stated.atom_spins, groups)
    if stated.fragment_charges is None and charges and stated.charge in (None, sum(charges)):
        stated = replace(stated, fragment_charges=tuple(charges))
    if stated.fragment_spins is None and spins and (stated.spin or 0) <= sum(map(abs, spins)):
        stated = replace(stated, fragment_spins=tuple(map(abs, spins)))
    return stated


def split(molecule: Molecule, stated: Geometry, groups: Sequence[Sequence[int]]) -> tuple[Molecule, list[Molecule]]:
    """Return the complex and its fragments, each in its charge and spin state."""
    charges, spins = stated.fragment_charges, stated.fragment_spins
    for name, values in (("charges", charges), ("spins", spins)):
        if values is not None and len(values) != len(groups):
            raise InputError(f"There are {len(groups)} fragments but {len(values)} fragment {name}. Give one each.")
    if charges is None:
        if stated.charge:
            raise InputError(
                f"The complex has charge {stated.charge}. Say which fragment carries it, "
                f"as in --fragment-charges={stated.charge}{',0' * (len(groups) - 1)}."
            )
        charges = (0,) * len(groups)
    if stated.charge not in (None, sum(charges)):
        raise InputError(f"The fragment charges add up to {sum(charges)}, not to the charge {stated.charge}.")
    fragments = [
        molecule.keeping(set(group)).in_state(charge, None if spins is None else spins[number])
        for number, (group, charge) in enumerate(zip(groups, charges))
    ]
    highest = sum(fragment.spin for fragment in fragments)
    lowest = 2 * max(fragment.spin for fragment in fragments) - highest
    whole = molecule.in_state(sum(charges), highest if stated.spin is None else stated.spin)
    if not lowest <= whole.spin <= highest:
        raise InputError(
            f"Fragments with spins {[fragment.spin for fragment in fragments]} cannot couple to spin "
            f"{whole.spin}. Give their spins (2S) with --fragment-spins."
        )
    return whole, fragments


def spin_flips(spins: Sequence[int], total: int) -> list[bool]:
    """Return which fragments to turn over so that their spins add up to `total`, or come closest above it."""
    reached: dict[int, tuple[int, ...]] = {0: ()}  # by the spin that is turned over: who is
    for index in sorted(range(len(spins)), key=lambda index: -spins[index]):
        reached = {turned + spins[index]: (*who, index) for turned, who in reached.items()} | reached
    best = reached[max(turned for turned in reached if 2 * turned <= sum(spins) - total)]
    return [index in best for index in range(len(spins))]


def _check_partition(molecule: Molecule, groups: Sequence[Sequence[int]]) -> None:
    if len(groups) < 2:
        raise InputError("An interaction needs at least two fragments, as in --fragments 1-3,4-6.")
    seen: set[int] = set()
    real = set(molecule.real_atoms)
    for group in groups:
        for index in group:
            whole_number("An atom index", index, 0, 10**6)
            if index >= len(molecule.atoms):
                raise InputError(f"A fragment names atom {index + 1}, but there are {len(molecule.atoms)} atoms.")
            if index in seen:
                raise InputError(f"The fragments overlap: atom {index + 1} is named twice. Name each atom once.")
            seen.add(index)
        if not set(group) & real:
            raise InputError("A fragment has no real atom. Leave ghosts out of the fragments.")
    missing = [str(index + 1) for index in molecule.real_atoms if index not in seen]
    if missing:
        raise InputError(f"The fragments leave out atom {', '.join(missing[:20])}. Every real atom needs a fragment.")
