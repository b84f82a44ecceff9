"""The frozen core: how many orbitals stay uncorrelated."""

from collections.abc import Sequence

from ..errors import InputError
from .geometry import ATOMIC_NUMBERS
from .molecule import Atom, Molecule

#: (first atomic number, core orbitals): all but the outer s and p shells and a transition metal's d shell.
_CORES = ((1, 0), (3, 1), (11, 5), (19, 9), (31, 14), (37, 18), (49, 23), (55, 27), (72, 34), (81, 39), (87, 43))
#: The usual charge of the s-block metals' cations.
S_BLOCK = {
    **dict.fromkeys(("Li", "Na", "K", "Rb", "Cs", "Fr"), 1),
    **dict.fromkeys(("Be", "Mg", "Ca", "Sr", "Ba", "Ra"), 2),
}


def _atomic_core(atom: Atom, stripped: bool) -> int:
    """Count an atom's core orbitals. One `stripped` of its valence keeps its next shell correlated."""
    level = sum(first <= ATOMIC_NUMBERS[atom.element] for first, _ in _CORES) - 1
    orbitals = _CORES[max(0, level - stripped)][1]
    return max(0, orbitals - atom.replaced_electrons // 2)


def valence_core(molecule: Molecule) -> int:
    """Count the orbitals below the valence shells. Ghosts have none."""
    atoms = [atom for atom in molecule.atoms if not atom.ghost]
    paired = (molecule.electrons - molecule.spin) // 2
    if len(atoms) == 1:
        stripped = molecule.electrons <= 2 * _atomic_core(atoms[0], False)
        return min(paired, _atomic_core(atoms[0], stripped))
    # In a cation whose charge accounts for all its s-block metals, as in Na+ with water, they are bare.
    bare = molecule.charge >= sum(S_BLOCK.get(atom.element, 0) for atom in atoms)
    return min(paired, sum(_atomic_core(atom, bare and atom.element in S_BLOCK) for atom in atoms))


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
