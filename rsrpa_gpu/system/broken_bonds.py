"""Whether a molecule's bonds are whole, so that its SCF is unlikely to have a lower solution."""

import numpy as np

from .distances import bond_orders, pieces
from .elements import NOBLE_GASES, S_BLOCK, ground_state_spin
from .geometry import ATOMIC_NUMBERS
from .molecule import Molecule
from .skeleton import Skeleton
from .species import Verdict, species_of

_VALENCES = {
    **dict.fromkeys(("H", "F", "Cl", "Br", "I"), 1),
    **dict.fromkeys(("O", "S", "Se", "Te"), 2),
    **dict.fromkeys(("B", "Al", "N", "P", "As"), 3),
    **dict.fromkeys(("C", "Si", "Ge"), 4),
}
#: The part of its valence that an atom's bond orders reach in any ordinary molecule.
_LEAST_BONDING = 0.65


def _is_of_molecular_ions(molecule: Molecule) -> bool:
    """The ions of a salt bridge have odd numbers of protons, as radicals do, but plainly have closed shells."""
    species = species_of(Skeleton.of_centres(molecule.centres), molecule.centres)
    is_plain = all(one.verdict is Verdict.SURE and len(one.atoms) > 1 for one in species)
    return is_plain and any(one.charge for one in species) and sum(one.charge for one in species) == molecule.charge


def has_broken_bond(molecule: Molecule) -> bool:
    """Say whether it falls into radicals or open-shell atoms whose electrons its spin leaves paired."""
    elements = np.array([molecule.atoms[index].element for index in molecule.real_atoms])
    unpaired = []
    for piece in pieces(elements.tolist(), molecule.positions[molecule.real_atoms]):
        electrons = sum(ATOMIC_NUMBERS[element] for element in elements[piece])
        unpaired.append(ground_state_spin(elements[piece[0]]) if len(piece) == 1 else electrons % 2)
    has_radicals = sum(map(bool, unpaired)) > 1 and sum(unpaired) - abs(molecule.charge) > molecule.spin
    return has_radicals and not _is_of_molecular_ions(molecule)


def has_ordinary_bonds(molecule: Molecule) -> bool:
    """Say whether each atom has about the bonds that its valence asks for, and none is a transition metal."""
    elements = [molecule.atoms[index].element for index in molecule.real_atoms]
    orders, lacking = bond_orders(elements, molecule.positions[molecule.real_atoms]), 0.0
    for element, bonds in zip(elements, orders):
        if element not in (*_VALENCES, *NOBLE_GASES, *S_BLOCK) or (element == "H" and (bonds > 0.3).sum() > 1):
            return False
        lacking += max(0, _LEAST_BONDING * _VALENCES.get(element, 0) - bonds.sum())
    return lacking <= _LEAST_BONDING * abs(molecule.charge)
