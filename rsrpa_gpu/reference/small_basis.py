"""The small basis in which a large molecule's SCF begins: some of its own functions, and none on ghosts.

Being a part of the large basis, it exists for any element, core potential or basis file. It has that basis's core
orbitals, and its density is one of the large basis without any projection.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..system.geometry import ATOMIC_NUMBERS
from ..system.molecule import Atom, Molecule
from ..system.shells import Shells, function_count, primitives
from .valence import minimal_shells

#: The last atomic number whose occupied shells end at s, p and d.
_LAST_OCCUPYING = (2, 20, 56)
#: The one shell that polarises an atom is that with the exponent nearest to this.
_POLARISING = 0.6
#: A shell is diffuse if its exponents are below this part of the smallest in a minimal basis.
_DIFFUSE = 0.6


def _exponents(shell: Shells) -> list[float]:
    return [row[0] for row in primitives(shell)]


def _chosen_shells(atom: Atom, with_diffuse: bool) -> list[Shells]:
    """Return the shells of each occupied angular momentum, and past helium one of the next."""
    highest = int(np.searchsorted(_LAST_OCCUPYING, ATOMIC_NUMBERS[atom.element]))
    minimal = [exponent for shell in minimal_shells(atom.element) for exponent in _exponents(shell)]
    smallest = 0 if with_diffuse else _DIFFUSE * min(minimal, default=0)
    chosen = [shell for shell in atom.shells if shell[0] <= highest and max(_exponents(shell)) > smallest]
    polarising = [shell for shell in atom.shells if shell[0] == highest + 1]
    if highest and polarising:
        chosen.append(min(polarising, key=lambda shell: abs(np.log(min(_exponents(shell)) / _POLARISING))))
    return chosen or atom.shells


@dataclass(frozen=True)
class SmallBasis:
    molecule: Molecule
    #: Which of the large basis's functions it has, and how many those are in all.
    functions: np.ndarray
    total: int

    @classmethod
    def of(cls, large: Molecule) -> "SmallBasis":
        """Only an anion keeps its diffuse functions."""
        atoms, kept, chosen = [], [], {}
        for atom in large.atoms:
            if not atom.ghost:
                kind = atom.element, id(atom.shells)
                if kind not in chosen:
                    chosen[kind] = _chosen_shells(atom, large.charge < 0)
                atoms.append(replace(atom, shells=chosen[kind]))
            for shell in sorted(atom.shells, key=lambda shell: shell[0]):  # in PySCF's order
                is_kept = not atom.ghost and any(shell is other for other in atoms[-1].shells)
                kept += [is_kept] * function_count([shell], large.cartesian)
        return cls(replace(large, atoms=tuple(atoms)), np.flatnonzero(kept), len(kept))

    def in_large_basis(self, densities: np.ndarray) -> np.ndarray:
        large = np.zeros((len(densities), self.total, self.total))
        large[:, self.functions[:, None], self.functions] = densities
        return large
