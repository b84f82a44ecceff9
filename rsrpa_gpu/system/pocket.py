"""The pieces of a receptor around a ligand, capped with hydrogen, with their charges.

A chain is cut between each Cα and its carbonyl carbon. So a peptide group stays whole, and a piece has a residue's
side chain, Cα and NH, with the C=O of the residue before it:

    ... Cα ┊ C(=O)-NH-Cα(side chain) ┊ C(=O)-NH ...

A disulfide keeps its two residues in one piece. Each water and each ion is a piece.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM
from .elements import is_metal
from .geometry import ATOMIC_NUMBERS, Centre, Geometry, Residue, formula_of
from .joining import stated_charge
from .selection import residues_named
from .skeleton import Skeleton
from .species import Verdict, species_of

#: In angstrom: a cap's bond to its carbon, and the distance within which two atoms cannot both be there.
_CAP, _OVERLAP = 1.09, 0.7
_WATERS = "HOH", "WAT", "H2O", "SOL", "TIP", "TIP3", "DOD"
#: A larger piece is no residue, but a polymer that has no peptide bonds.
_MOST_ATOMS = 200


@dataclass(frozen=True)
class Piece:
    name: str
    #: Its atoms in the receptor, and those with the caps after them.
    atoms: tuple[int, ...]
    centres: tuple[Centre, ...]
    charge: int
    #: From the ligand, in angstrom between the closest atoms.
    distance: float
    #: The residues whose C=O it has.
    carbonyls: tuple[str, ...]

    @property
    def formula(self) -> str:
        return formula_of(centre.element for centre in self.centres)


def _covalent(centres: Sequence[Centre]) -> Skeleton:
    skeleton = Skeleton.of_centres(centres)
    return skeleton.cut(lambda atom, _: is_metal(skeleton.elements[atom]))


def _sure_charge(centres: Sequence[Centre]) -> int | None:
    species = species_of(_covalent(centres), centres)
    return sum(one.charge for one in species) if all(one.verdict is Verdict.SURE for one in species) else None


def ligand_charge(ligand: Geometry) -> int:
    charge = _sure_charge(ligand.centres) if stated_charge(ligand) is None else stated_charge(ligand)
    if charge is None:
        raise InputError(
            "The ligand's structure does not settle its charge. Check that it has all its hydrogens, and give "
            "--ligand-charge."
        )
    return charge


class Receptor:
    def __init__(self, structure: Geometry, ligand: Sequence[Centre]) -> None:
        self._structure, self._centres = structure, structure.centres
        if not all(centre.residue and not centre.ghost for centre in self._centres):
            raise InputError("The receptor must name the residue of each atom. Give a PDB, mmCIF or MOL2 file.")
        self._residues = [centre.residue or Residue("", "") for centre in self._centres]
        tree = KDTree([centre.position for centre in ligand])
        self._distances = tree.query([centre.position for centre in self._centres])[0] * BOHR_IN_ANGSTROM
        self._refuse_bonds_to(ligand)
        self._skeleton = _covalent(self._centres)

    def _refuse_bonds_to(self, ligand: Sequence[Centre]) -> None:
        nearest = int(self._distances.argmin())
        if self._distances[nearest] < _OVERLAP:
            name = self._residues[nearest].label
            raise InputError(f"The ligand overlaps {name}. If that is the ligand itself, remove it from the receptor.")
        near = np.flatnonzero(self._distances < 3).tolist()
        for first, second in _covalent([*(self._centres[atom] for atom in near), *ligand]).bonds:
            if first < len(near) <= second:
                raise InputError(
                    f"The ligand is bonded to {self._centres[near[first]].described(near[first])}. A covalent ligand "
                    "has no interaction energy with its residue. Give the complex before the bond is made."
                )

    def _is_peptide_carbon(self, atom: int) -> bool:
        skeleton, residue = self._skeleton, self._residues[atom]
        to_next = any(skeleton.elements[k] == "N" and self._residues[k] != residue for k in skeleton.partners[atom])
        return skeleton.elements[atom] == "C" and to_next and sorted(skeleton.elements_at(atom)) == ["C", "N", "O"]

    def _is_cut(self, atom: int, other: int) -> bool:
        """The methyl group of an acetyl cap stays with it."""
        is_methyl = sorted(self._skeleton.elements_at(other)) == ["C", "H", "H", "H"]
        return self._skeleton.elements[other] == "C" and not is_methyl and self._is_peptide_carbon(atom)

    def capped(self, atoms: Collection[int]) -> tuple[Centre, ...]:
        """Return some atoms, and a hydrogen on each bond that leads away from them."""
        caps, positions = [], self._skeleton.positions
        for atom in sorted(atoms):
            for other in (other for other in self._skeleton.partners[atom] if other not in atoms):
                along = (positions[other] - positions[atom]) * _CAP / self._skeleton.length(atom, other)
                x, y, z = (positions[atom] + along).tolist()
                name = f"HX{self._centres[atom].name[-1:]}"
                caps.append(Centre("H", (x, y, z), label="H", residue=self._residues[atom], name=name))
        return (*(replace(self._centres[atom], line=None) for atom in sorted(atoms)), *caps)

    def _borrowed(self, atoms: Sequence[int]) -> list[Residue]:
        """Return the residues of which a piece has only the C=O."""
        residues = [self._residues[atom] for atom in atoms]
        return [own for atom, own in zip(atoms, residues) if residues.count(own) == 2 and self._is_peptide_carbon(atom)]

    def _own_residues(self, atoms: Sequence[int]) -> list[Residue]:
        borrowed = self._borrowed(atoms)
        return [one for one in dict.fromkeys(self._residues[atom] for atom in atoms) if one not in borrowed]

    def _require_hydrogens(self, atoms: Sequence[int], name: str) -> None:
        elements = self._skeleton.only(atoms).elements
        is_water = self._residues[atoms[0]].name.upper() in _WATERS
        is_of_chain = any(other not in atoms for atom in atoms for other in self._skeleton.partners[atom])
        if (is_water and elements.count("H") < 2) or (is_of_chain and "H" not in elements):
            raise InputError(f"{name} lacks its hydrogens. Add them to the receptor, as reduce or pdb2pqr does.")

    def _charge(self, atoms: Sequence[int], name: str, given: Mapping[Residue, int]) -> int:
        """That which the user gives wins, and then that of the structure. The file's own settles a doubt."""
        centres, of_atoms = self.capped(atoms), self._structure.atom_charges
        own = [given[one] for one in self._own_residues(atoms) if one in given]
        charge = sum(own) if own else _sure_charge(centres)
        if charge is None and of_atoms and any(of_atoms[atom] for atom in atoms):
            charge = round(sum(of_atoms[atom] for atom in atoms))
        flag = f"--residue-charges {self._own_residues(atoms)[0].label}=Q"
        if charge is None:
            raise InputError(f"The charge of {name} is in doubt. Check that no atom of it is missing, or give {flag}.")
        if (sum(ATOMIC_NUMBERS[centre.element] for centre in centres) - charge) % 2:
            raise InputError(
                f"With the charge {charge}, {name} has an unpaired electron, and a pocket takes closed shells only. "
                f"Check its hydrogens, or give {flag}."
            )
        return charge

    def _piece(self, atoms: tuple[int, ...], charges: Mapping[Residue, int]) -> Piece:
        residues = self._own_residues(atoms)
        if len(atoms) > _MOST_ATOMS:
            raise InputError(
                f"{residues[0].label} is in a molecule of {len(atoms)} atoms that has no peptide bond to cut."
            )
        name = "+".join(one.label for one in residues)
        self._require_hydrogens(atoms, name)
        carbonyls = tuple(one.label for one in self._borrowed(atoms))
        distance = float(self._distances[list(atoms)].min())
        return Piece(name, atoms, self.capped(atoms), self._charge(atoms, name, charges), distance, carbonyls)

    def pieces(self, within: float, charges: Mapping[str, int]) -> list[Piece]:
        """Return those that have an atom within so many angstrom of the ligand. `charges` is by a residue's name."""
        residues = list(dict.fromkeys(self._residues))
        given = {one: charge for word, charge in charges.items() for one in residues_named(word, residues)}
        every = self._skeleton.cut(self._is_cut).pieces()
        near = [atoms for atoms in every if self._distances[list(atoms)].min() <= within]
        if not near:
            raise InputError(
                f"The receptor's nearest atom is {self._distances.min():.1f} angstrom from the ligand. Check that "
                "both files have the same frame, or lengthen --within."
            )
        pieces = [self._piece(atoms, given) for atoms in near]
        names = [piece.name for piece in pieces]
        # A residue may be in two pieces, and the numbers of waters may repeat.
        return [
            replace(one, name=f"{one.name}@{one.atoms[0] + 1}") if names.count(one.name) > 1 else one for one in pieces
        ]
