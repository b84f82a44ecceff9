"""The frozen core: how many orbitals stay uncorrelated."""

from collections.abc import Sequence

import numpy as np
from pyscf import gto

from ..errors import InputError
from .elements import S_BLOCK
from .geometry import ATOMIC_NUMBERS
from .molecule import Atom, Molecule

#: (first atomic number, core orbitals): all but the outer s and p shells and a transition metal's d shell.
_CORES = ((1, 0), (3, 1), (11, 5), (19, 9), (31, 14), (37, 18), (49, 23), (55, 27), (72, 34), (81, 39), (87, 43))
_LANTHANIDES = range(57, 72)


def _atomic_core(atom: Atom, stripped: bool) -> int:
    """Count an atom's core orbitals. One `stripped` of its valence keeps its next shell correlated."""
    level = sum(first <= ATOMIC_NUMBERS[atom.element] for first, _ in _CORES) - 1
    orbitals = _CORES[max(0, level - stripped)][1]
    return max(0, orbitals - atom.replaced_electrons // 2)


def atomic_cores(molecule: Molecule) -> list[int]:
    """Count each atom's orbitals below its valence shells. Ghosts have none."""
    atoms = [atom for atom in molecule.atoms if not atom.ghost]
    if len(atoms) == 1:
        stripped = {atoms[0].element} if molecule.electrons <= 2 * _atomic_core(atoms[0], False) else set()
    else:
        # In a cation whose charge accounts for all its s-block metals, as in Na+ with water, they are bare.
        stripped = set(S_BLOCK) if molecule.charge >= sum(S_BLOCK.get(atom.element, 0) for atom in atoms) else set()
    return [0 if atom.ghost else _atomic_core(atom, atom.element in stripped) for atom in molecule.atoms]


def valence_core(molecule: Molecule) -> int:
    return min((molecule.electrons - molecule.spin) // 2, sum(atomic_cores(molecule)))


def core_character(molecule: Molecule, orbitals: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """Return, for occupied orbitals in rising order of energy, the part of each that is core.

    An atom's core is the lowest orbitals on that atom, wherever they lie among those of the others: the 3p
    shell of K is above the 2s shell of F. So each orbital's Mulliken populations fill what is left of the cores.
    """
    mol, left = molecule.to_pyscf(), np.array(atomic_cores(molecule), dtype=float)
    sizes, owners = np.diff(mol.ao_loc), mol._bas[:, gto.ATOM_OF]
    # The 4f shell of a lanthanide is valence, and can lie below its 5p shell.
    lanthanide = np.array([ATOMIC_NUMBERS[atom.element] in _LANTHANIDES for atom in molecule.atoms])
    counted = np.repeat(~(lanthanide[owners] & (mol._bas[:, gto.ANG_OF] == 3)), sizes)
    populations = np.zeros((len(left), orbitals.shape[1]))
    np.add.at(populations, np.repeat(owners, sizes)[counted], (orbitals * (overlap @ orbitals))[counted])
    character = []
    for population in populations.clip(0, None).T:
        taken = np.minimum(population, left)
        left -= taken
        character.append(taken.sum())
    return np.array(character)


def frozen_counts(whole: Molecule, fragments: Sequence[Molecule], frozen: str | int) -> list[int]:
    """Count the frozen orbitals of a molecule, then of each fragment. The first is the sum of the rest."""
    parts = fragments or [whole]
    counts = [valence_core(part) for part in parts]
    if isinstance(frozen, int) and frozen != sum(counts):
        if frozen and (frozen % len(parts) or len({part.formula for part in parts}) > 1):
            raise InputError(
                f"{frozen} frozen orbitals cannot be shared among these fragments. "
                f"Use frozen=valence (here {sum(counts)}) or none."
            )
        counts = [frozen // len(parts)] * len(parts)
    counts = [sum(counts), *counts] if fragments else counts
    for part, count in zip([whole, *fragments], counts):
        paired = (part.electrons - part.spin) // 2
        if count > paired:
            raise InputError(
                f"Cannot freeze {count} orbitals: {part.formula} has {paired} doubly occupied. Lower frozen."
            )
    return counts
