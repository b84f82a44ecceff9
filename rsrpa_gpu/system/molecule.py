"""A molecule with its basis: plain data that can be hashed, pickled and turned into PySCF's Mole."""

import hashlib
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyscf import gto
from pyscf.data.elements import COMMON_ISOTOPE_MASSES

from ..basis_choice import BasisChoice
from ..errors import InputError
from .basis import assign
from .geometry import ATOMIC_NUMBERS, DUMMY, Centre, Position, Residue, formula_of, parse_label
from .shells import Shells, check_shells, function_count, holds_core, plain
from .slips import check_positions


@dataclass(frozen=True)
class Atom:
    element: str
    position: Position  # bohr
    ghost: bool
    shells: Shells
    core_potential: Shells
    label: str = ""
    mass: float | None = None  # dalton, if it is not the most abundant isotope's
    residue: Residue | None = None
    name: str = ""  # within the residue

    @property
    def replaced_electrons(self) -> int:
        """The electrons for which the core potential stands."""
        return int(self.core_potential[0]) if self.core_potential else 0

    @property
    def nuclear_charge(self) -> int:
        return 0 if self.ghost else ATOMIC_NUMBERS[self.element] - self.replaced_electrons


@dataclass(frozen=True)
class Molecule:
    atoms: tuple[Atom, ...]
    charge: int = 0
    spin: int = 0  # 2S
    cartesian: bool = False

    @property
    def positions(self) -> np.ndarray:
        return np.array([atom.position for atom in self.atoms])

    @property
    def masses(self) -> np.ndarray:
        """In dalton: by default that of the most abundant isotope, and zero for a ghost."""
        return np.array(
            [0 if a.ghost else a.mass or COMMON_ISOTOPE_MASSES[ATOMIC_NUMBERS[a.element]] for a in self.atoms]
        )

    @property
    def electrons(self) -> int:
        return sum(atom.nuclear_charge for atom in self.atoms) - self.charge

    @property
    def functions(self) -> int:
        counts: dict[int, int] = {}  # atoms share their shells
        for atom in self.atoms:
            if id(atom.shells) not in counts:
                counts[id(atom.shells)] = function_count(atom.shells, self.cartesian)
        return sum(counts[id(atom.shells)] for atom in self.atoms)

    @property
    def centres(self) -> tuple[Centre, ...]:
        return tuple(
            Centre(a.element, a.position, a.ghost, a.label, None, a.mass, a.residue, a.name) for a in self.atoms
        )

    @property
    def elements(self) -> list[str]:
        return [atom.element for atom in self.atoms]

    @cached_property
    def real_atoms(self) -> list[int]:
        return [index for index, atom in enumerate(self.atoms) if not atom.ghost]

    @property
    def formula(self) -> str:
        return formula_of(atom.element for atom in self.atoms if not atom.ghost)

    def fingerprint(self) -> bytes:
        """Return a hash of the atoms with their places, functions and core potentials."""
        shared = {id(data): data for atom in self.atoms for data in (atom.shells, atom.core_potential)}
        hashes = {key: hashlib.sha256(repr(data).encode()).digest() for key, data in shared.items()}
        rows = [
            (a.element, a.position, a.ghost, hashes[id(a.shells)], hashes[id(a.core_potential)]) for a in self.atoms
        ]
        return hashlib.sha256(repr((rows, self.cartesian)).encode()).digest()

    def check(self) -> None:
        check_positions(self.positions, self.real_atoms)

    def without_room_for_core(self) -> list[str]:
        """Return the elements that have all their electrons, but functions made for a core potential."""
        kinds = {(a.element, id(a.shells)): a for a in self.atoms if not (a.ghost or a.core_potential)}
        return list(dict.fromkeys(a.element for a in kinds.values() if not holds_core(a.shells, a.element)))

    def moved_to(self, positions: np.ndarray) -> "Molecule":
        atoms = (replace(atom, position=tuple(row)) for atom, row in zip(self.atoms, positions.tolist()))
        return replace(self, atoms=tuple(atoms))

    def keeping(self, kept: Collection[int]) -> "Molecule":
        """Return the molecule with every other atom turned into a ghost, which has no core potential."""
        atoms = list(self._ghosts)
        for index in kept:
            atoms[index] = self.atoms[index]
        return replace(self, atoms=tuple(atoms))

    @cached_property
    def _ghosts(self) -> tuple[Atom, ...]:
        """All fragments share them."""
        return tuple(replace(atom, ghost=True, core_potential=[]) for atom in self.atoms)

    def in_state(self, charge: int, spin: int | None) -> "Molecule":
        """Return the molecule with this charge and spin, by default the lowest, if they are possible."""
        electrons = replace(self, charge=charge).electrons
        if electrons < 0:
            raise InputError(f"A charge of {charge} leaves {self.formula} {electrons} electrons. Lower it.")
        spin = electrons % 2 if spin is None else spin
        if not 0 <= spin <= electrons or (electrons - spin) % 2:
            raise InputError(
                f"{self.formula} with charge {charge} has {electrons} electrons, so its spin cannot be "
                f"{spin}. Spin is 2S, the number of unpaired electrons: try {electrons % 2}."
            )
        molecule = replace(self, charge=charge, spin=spin)
        if (electrons + spin) // 2 > molecule.functions:
            raise InputError(
                f"The basis cannot hold the {electrons} electrons of {self.formula} with charge {charge} "
                f"and spin {spin}. Check the charge and spin, or take a larger basis."
            )
        return molecule

    def to_pyscf(self, verbose: int = 0) -> gto.Mole:
        """Return a Mole whose functions do not depend, in kind or order, on which atoms are ghosts."""
        kinds: list[tuple[Shells, Shells]] = []
        atoms, basis, potentials = [], {}, {}
        for atom in self.atoms:
            kind = (atom.shells, atom.core_potential)
            kinds += [] if kind in kinds else [kind]
            prefix = "GHOST-" if atom.ghost and atom.element != DUMMY else ""
            label = f"{prefix}{atom.element}{kinds.index(kind) + 1}"
            atoms.append((label, atom.position))
            basis[label] = atom.shells
            if atom.core_potential:
                potentials[label] = atom.core_potential
        mol = gto.Mole(atom=atoms, basis=basis, ecp=potentials, unit="Bohr", verbose=verbose)
        mol.charge, mol.spin, mol.cart = self.charge, self.spin, self.cartesian
        mol.stdout = sys.stdout
        return mol.build(dump_input=False, parse_arg=False)


def with_basis(centres: Sequence[Centre], basis: BasisChoice) -> Molecule:
    """Give each centre its basis. Charge and spin are still to be set."""
    molecule = Molecule(
        tuple(
            Atom(c.element, c.position, c.ghost, shells, [] if c.ghost else core, c.label, c.mass, c.residue, c.name)
            for c, (shells, core) in zip(centres, assign(basis, centres))
        )
    )
    for element in molecule.without_room_for_core():
        raise InputError(
            f"The basis of {element} cannot hold its core electrons, and no core potential is known for it. "
            "Give a basis file that has the potential, or take another basis."
        )
    return molecule


def from_pyscf(mol: gto.Mole) -> Molecule:
    """Copy a built Mole, with the basis and core potentials that it has."""
    if hasattr(type(mol), "lattice_vectors"):  # a Mole itself would import all of PySCF to look for it
        raise InputError("Periodic systems are not supported. Give a molecule (pyscf.gto.Mole).")
    if not mol.natm:
        raise InputError("The Mole has no atoms. Build it first, with mol.build() or gto.M(...).")
    if mol._pseudo or mol.omega or mol.nucmod:
        raise InputError("A Mole with GTH pseudopotentials, omega or nucmod is not supported. Unset them.")
    atoms, kinds = [], {}
    for index, position in enumerate(mol.atom_coords().tolist()):
        label, symbol = mol.atom_symbol(index), mol.atom_pure_symbol(index)
        element, ghost = (DUMMY, True) if symbol.upper() == "GHOST" else parse_label(symbol)
        if label not in kinds:
            # As in PySCF, a ghost with no basis of its own takes its element's.
            names = (label, symbol, label.removeprefix("GHOST-").removeprefix("X-"), element)
            shells = next((mol._basis[name] for name in names if name in mol._basis), None)
            if not shells or not mol.atom_nshells(index):
                raise InputError(f"Atom {index + 1} ({label}) has no basis functions. Give it some.")
            check_shells(shells, element)
            potential = mol._ecp.get(label, mol._ecp.get(symbol)) if not ghost else None
            kinds[label] = plain(shells), plain(potential or [])
        properties: dict[str, float] = next(
            (mol.nucprop[key] for key in (index + 1, label, symbol) if key in mol.nucprop), {}
        )
        atoms.append(Atom(element, tuple(position), ghost, *kinds[label], label, properties.get("mass")))
    return Molecule(tuple(atoms), int(mol.atom_charges().sum() - mol.nelectron), abs(int(mol.spin)), bool(mol.cart))
