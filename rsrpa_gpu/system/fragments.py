"""The fragments of a complex, each in the basis of the whole."""

from collections.abc import Sequence

import numpy as np
from pyscf.data.radii import COVALENT
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ..errors import InputError
from ..settings import whole_number
from .core import S_BLOCK
from .geometry import ATOMIC_NUMBERS, Geometry
from .molecule import Molecule

#: Two atoms are bonded within this multiple of the sum of their covalent radii.
_BOND_FACTOR = 1.25
_NOBLE_GASES = ("He", "Ne", "Ar", "Kr", "Xe", "Rn")


def connected_fragments(molecule: Molecule) -> list[tuple[int, ...]]:
    """Group the real atoms by covalent bonds. If that leaves one piece, detach metals and noble gases."""
    real = np.array(molecule.real_atoms)
    if len(real) == 2:
        return [(int(index),) for index in real]
    elements = [molecule.atoms[index].element for index in real]
    radii = COVALENT[[min(ATOMIC_NUMBERS[element], len(COVALENT) - 1) for element in elements]]
    positions = molecule.positions[real]
    bonded = cdist(positions, positions) < _BOND_FACTOR * (radii[:, None] + radii)
    count, labels = connected_components(bonded, directed=False)
    if count == 1:
        bonding = np.array([element not in (*S_BLOCK, *_NOBLE_GASES) for element in elements])
        count, labels = connected_components(bonded & bonding & bonding[:, None], directed=False)
    if count == 1:
        raise InputError("The atoms form one connected molecule. Name the fragments, as in --fragments 1-3,4-6.")
    return [tuple(real[labels == label].tolist()) for label in range(count)]


def split(molecule: Molecule, stated: Geometry) -> tuple[Molecule, list[Molecule]]:
    """Return the complex and its fragments, each in its charge and spin state."""
    groups = stated.fragments if stated.fragments is not None else connected_fragments(molecule)
    _check_partition(molecule, groups)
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
        molecule.keeping(group).in_state(charge, None if spins is None else spins[number])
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


def _check_partition(molecule: Molecule, groups: Sequence[Sequence[int]]) -> None:
    if len(groups) < 2:
        raise InputError("An interaction needs at least two fragments, as in --fragments 1-3,4-6.")
    seen: set[int] = set()
    for group in groups:
        for index in group:
            whole_number("An atom index", index, 0, 10**6)
            if index >= len(molecule.atoms):
                raise InputError(f"A fragment names atom {index + 1}, but there are {len(molecule.atoms)} atoms.")
            if index in seen:
                raise InputError(f"The fragments overlap: atom {index + 1} is named twice. Name each atom once.")
            seen.add(index)
        if not set(group) & set(molecule.real_atoms):
            raise InputError("A fragment has no real atom. Leave ghosts out of the fragments.")
    missing = [str(index + 1) for index in molecule.real_atoms if index not in seen]
    if missing:
        raise InputError(f"The fragments leave out atom {', '.join(missing)}. Every real atom needs a fragment.")
