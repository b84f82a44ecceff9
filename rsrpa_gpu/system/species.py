"""The molecules, ions and metal atoms of a structure, each with the charge that it has or may have."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from .elements import ANIONS, CATIONS, HALOGENS, is_metal
from .geometry import Centre
from .groups import certain_charge, is_common_anion, plain_charge
from .lewis import formal_charges
from .skeleton import Skeleton

#: The names that force fields and the Protein Data Bank have for ions, where that is not the element's symbol.
ION_RESIDUES = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "CES": "Cs", "LIT": "Li", "IOD": "I", "RUB": "Rb"}
#: Those of anions that a geometry does not tell from their radicals: of cysteine, serine and tyrosine, and small ones.
_ANION_RESIDUES = ("CYM", "SEM", "TYM", "OH", "NO2", "NO3", "CYN", "SCN", "AZI")
#: Excesses over the covalent radii, in angstrom: of an ion's contact to a hydrogen, and of a metal's to a ligand.
_ACCEPTS_HYDROGEN, _DONATES_HYDROGEN, _COORDINATES = 1.8, 0.75, 0.8
#: In degrees: a hydrogen points at an atom if it makes a wider angle than this.
_POINTING = 115.0
#: In angstrom. A hydrogen of carbon that is closer than this to a radical is being abstracted by it.
_ABSTRACTED = 1.55


class Verdict(Enum):
    #: It has this charge, which may be 0.
    SURE = auto()
    #: It would be a closed shell with this charge, but is taken as neutral unless ions are near.
    POSSIBLE = auto()
    #: It sits where an ion of this charge would. That must be confirmed by a counter-ion, or by the user.
    SUSPECT = auto()
    #: It is likely to be charged, and the structure does not say by how much.
    UNKNOWN = auto()


@dataclass(frozen=True)
class Species:
    atoms: tuple[int, ...]
    formula: str
    #: With POSSIBLE, 0 stands for what has no closed-shell Lewis structure.
    charge: int
    verdict: Verdict
    is_metal: bool = False

    @property
    def is_neutral_molecule(self) -> bool:
        return self.verdict is Verdict.SURE and not self.charge and not self.is_metal

    @property
    def is_sure_ion(self) -> bool:
        return self.verdict is Verdict.SURE and bool(self.charge)


def _residue_name(centre: Centre) -> str:
    return centre.residue.name.upper() if centre.residue else ""


def _is_named_as_ion(centre: Centre) -> bool:
    """Say whether an atom is a residue that is named after it, as ions are in a PDB file."""
    name = _residue_name(centre)
    return ION_RESIDUES.get(name, re.sub(r"[0-9+-]", "", name).capitalize()) == centre.element


def _accepts_hydrogen(skeleton: Skeleton, atoms: Sequence[int]) -> bool:
    for atom in (atom for atom in atoms if skeleton.elements[atom] != "H"):
        for other in np.flatnonzero(skeleton.excesses_from(atom) < _ACCEPTS_HYDROGEN).tolist():
            if skeleton.elements[other] != "H" or other in atoms or not skeleton.partners[other]:
                continue
            donor = skeleton.partners[other][0]
            is_abstracted = skeleton.elements[donor] == "C" and skeleton.length(atom, other) < _ABSTRACTED
            if skeleton.elements[donor] != "H" and not is_abstracted and skeleton.angle(donor, other, atom) > _POINTING:
                return True
    return False


def _donates_hydrogen(skeleton: Skeleton, atoms: Sequence[int]) -> bool:
    acceptors = np.isin(skeleton.elements, ("N", "O", "S", *HALOGENS))
    acceptors[list(atoms)] = False
    hydrogens = (atom for atom in atoms if skeleton.elements[atom] == "H")
    return any((skeleton.excesses_from(atom)[acceptors] < _DONATES_HYDROGEN).any() for atom in hydrogens)


def _unpaired_charges(own: Skeleton, charges: np.ndarray) -> list[int]:
    """Return the charged atoms, but for bonded pairs of opposite charges, as in a nitro group."""
    left = set(np.flatnonzero(charges).tolist())
    for first, second in own.bonds:
        if {first, second} <= left and charges[first] == -charges[second]:
            left -= {first, second}
    return sorted(left)


def _molecule(skeleton: Skeleton, atoms: tuple[int, ...], centres: Sequence[Centre]) -> tuple[int, Verdict]:
    own = skeleton.only(atoms)
    charges = formal_charges(own)
    charge = 0 if charges is None else int(charges.sum())
    if charges is not None:
        charged = _unpaired_charges(own, charges)
        named = [
            atom for atom in charged if charges[atom] < 0 and _residue_name(centres[atoms[atom]]) in _ANION_RESIDUES
        ]
        if not charge or all(atom in named or charges[atom] == plain_charge(own, atom) for atom in charged):
            return charge, Verdict.SURE
    if any(certain_charge(own, atom) for atom in range(len(atoms))):
        return charge, Verdict.UNKNOWN
    if charge < 0 and any(is_common_anion(own, atom) for atom in charged):
        return charge, Verdict.SUSPECT if _accepts_hydrogen(skeleton, atoms) else Verdict.POSSIBLE
    return charge, Verdict.SUSPECT if charge > 0 and _donates_hydrogen(skeleton, atoms) else Verdict.POSSIBLE


def _atom(skeleton: Skeleton, atom: int, centre: Centre) -> tuple[int, Verdict]:
    element = centre.element
    charge = (CATIONS | ANIONS).get(element, 0)
    if _is_named_as_ion(centre) and (is_metal(element) or element in HALOGENS):
        return charge, Verdict.SURE if charge else Verdict.UNKNOWN
    if element in HALOGENS and _accepts_hydrogen(skeleton, [atom]):
        return charge, Verdict.SUSPECT
    if not charge and formal_charges(skeleton.only([atom])) is not None:  # a noble gas
        return 0, Verdict.SURE
    return charge, Verdict.POSSIBLE


def _with_lone_metal(skeleton: Skeleton, metal: Species, everything: Sequence[Species]) -> Species:
    """Judge a metal atom that has no anion, by whether molecules have turned to it as they do to an ion."""
    in_molecules = [atom for one in everything if one.is_neutral_molecule and len(one.atoms) > 2 for atom in one.atoms]
    near = np.array(in_molecules, dtype=int)
    near = near[skeleton.excesses_from(metal.atoms[0])[near] < _COORDINATES]
    ligands = {skeleton.elements[atom] for atom in near}
    if metal.charge:
        return replace(metal, verdict=Verdict.SUSPECT) if ligands - {"H"} else metal
    # One or two molecules are also studied on neutral atoms of gold and its like.
    donors = [atom for atom in skeleton.partners[metal.atoms[0]] if skeleton.elements[atom] in ("N", "O")]
    is_solvated = len(donors) > 2 and len(donors) == len(skeleton.partners[metal.atoms[0]])
    return replace(metal, verdict=Verdict.UNKNOWN) if is_solvated else metal


def _around_metals(skeleton: Skeleton, members: list[Species], everything: Sequence[Species]) -> list[Species]:
    """Judge together what the bonds of metals hold together."""
    molecules = [one for one in members if one.is_neutral_molecule]
    core = [one for one in members if not one.is_neutral_molecule]
    metals = [one for one in core if one.is_metal]
    if any(one.verdict is Verdict.UNKNOWN for one in core) or all(one.is_sure_ion for one in core):
        return members
    if len(core) == 1:
        return [*molecules, _with_lone_metal(skeleton, core[0], everything)]
    atoms = tuple(sorted(atom for one in core for atom in one.atoms))
    whole = Species(atoms, skeleton.only(atoms).formula, 0, Verdict.POSSIBLE, is_metal=True)
    if len(metals) == len(core) or not all(one.charge for one in core):
        return [*molecules, whole]  # a cluster, or a compound whose oxidation state is open
    charge = sum(one.charge for one in core)
    if not charge or all(one.is_sure_ion for one in core if not one.is_metal):
        return [*molecules, *(replace(one, verdict=Verdict.SURE) for one in core)]
    is_ionic = bool(molecules) or any(one.is_sure_ion for one in core)
    return [*molecules, replace(whole, charge=charge, verdict=Verdict.SUSPECT if is_ionic else Verdict.POSSIBLE)]


def covalent_species(skeleton: Skeleton, centres: Sequence[Centre]) -> list[Species]:
    """Return each metal atom, and each piece that is left without the metals, judged by itself."""
    covalent = skeleton.cut(lambda atom, _: is_metal(skeleton.elements[atom]))
    found = []
    for atoms in covalent.pieces():
        first = atoms[0]
        judged = _molecule(covalent, atoms, centres) if len(atoms) > 1 else _atom(covalent, first, centres[first])
        found.append(Species(atoms, covalent.only(atoms).formula, *judged, is_metal(skeleton.elements[first])))
    return found


def species_of(skeleton: Skeleton, centres: Sequence[Centre], groups: Sequence[Sequence[int]] = ()) -> list[Species]:
    """Return the species of a structure. Covalent bonds between the `groups` do not count, as the user has cut them."""
    group_of = {atom: number for number, group in enumerate(groups) for atom in group}
    metals = {atom for atom, element in enumerate(skeleton.elements) if is_metal(element)}
    skeleton = skeleton.cut(lambda one, other: group_of.get(one) != group_of.get(other) and not metals & {one, other})
    apart = covalent_species(skeleton, centres)
    by_first_atom = {one.atoms[0]: one for one in apart}
    found = []
    for piece in skeleton.pieces():
        members = [by_first_atom[atom] for atom in piece if atom in by_first_atom]
        found += _around_metals(skeleton, members, apart) if metals.intersection(piece) else members
    return sorted(found, key=lambda one: one.atoms)
