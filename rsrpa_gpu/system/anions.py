"""How far the electrons of a molecule's anions reach."""

import numpy as np

from .elements import CATIONS
from .lewis import formal_charges
from .molecule import Molecule
from .skeleton import Skeleton


def _is_firm(skeleton: Skeleton, atom: int) -> bool:
    """Say whether an atom holds an extra electron firmly, as these elements and the carbon of cyanide do."""
    return skeleton.elements[atom] in ("B", "N", "O", "F", "S", "Cl", "Br", "I") or skeleton.elements_at(atom) == ["N"]


def has_loose_anion(molecule: Molecule) -> bool:
    """Say whether it has a hydride, a carbanion, a radical anion, or any other that holds its charge loosely."""
    elements = {molecule.atoms[index].element for index in molecule.real_atoms}
    if molecule.charge >= 0 and elements.isdisjoint(CATIONS):
        return False
    skeleton = Skeleton.of_centres(molecule.centres)
    metals = [atom for atom, element in enumerate(skeleton.elements) if element in CATIONS]
    ligands = skeleton.only([atom for atom in molecule.real_atoms if atom not in metals])
    if metals and any(element == "H" and not own for element, own in zip(ligands.elements, ligands.partners)):
        return True
    charges = formal_charges(ligands) if len(ligands.elements) else None
    if charges is None or charges.sum() > molecule.charge or molecule.spin:
        return molecule.charge < 0
    return bool(charges.sum() < 0 and not all(_is_firm(ligands, atom) for atom in np.flatnonzero(charges < 0).tolist()))
