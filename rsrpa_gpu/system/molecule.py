"""A molecule with its basis: plain data that can be hashed, pickled and turned into PySCF's Mole."""

import json
import sys
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import gto
from scipy.spatial import KDTree

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM
from .basis import Shells, basis_for
from .geometry import ATOMIC_NUMBERS, DUMMY, Centre, Position, parse_label

#: Nuclei closer than this, in bohr, overlap. The shortest bond, that of H2, is 1.4.
CLOSEST_APPROACH = 0.3


@dataclass(frozen=True)
class Atom:
    element: str
    position: Position  # bohr
    ghost: bool
    shells: Shells
    core_potential: Shells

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
    def electrons(self) -> int:
        return sum(atom.nuclear_charge for atom in self.atoms) - self.charge

    @property
    def real_atoms(self) -> list[int]:
        return [index for index, atom in enumerate(self.atoms) if not atom.ghost]

    @property
    def formula(self) -> str:
        elements = [atom.element for atom in self.atoms if not atom.ghost]
        counts = {element: elements.count(element) for element in sorted(elements)}
        return "".join(element + (str(count) if count > 1 else "") for element, count in counts.items())

    def moved_to(self, positions: np.ndarray) -> "Molecule":
        atoms = (replace(atom, position=tuple(row)) for atom, row in zip(self.atoms, positions.tolist()))
        return replace(self, atoms=tuple(atoms))

    def keeping(self, kept: Collection[int]) -> "Molecule":
        """Return the molecule with every other atom turned into a ghost, which has no core potential."""
        atoms = (
            atom if index in kept else replace(atom, ghost=True, core_potential=[])
            for index, atom in enumerate(self.atoms)
        )
        return replace(self, atoms=tuple(atoms))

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
        if (electrons + spin) // 2 > molecule.to_pyscf().nao:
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


def with_basis(centres: Collection[Centre], basis: Any) -> Molecule:
    """Give each centre its basis. Charge and spin are still to be set."""
    sets = {element: basis_for(basis, element) for element in dict.fromkeys(c.element for c in centres)}
    return Molecule(
        tuple(
            Atom(c.element, c.position, c.ghost, sets[c.element][0], [] if c.ghost else sets[c.element][1])
            for c in centres
        )
    )


def _plain(nested: Any) -> Shells:
    """Return nested lists of Python numbers, whatever sequences and NumPy types they were."""
    return json.loads(json.dumps(nested, default=lambda value: value.tolist()))


def from_pyscf(mol: gto.Mole) -> Molecule:
    """Copy a built Mole, with the basis and core potentials that it has."""
    if hasattr(mol, "lattice_vectors"):
        raise InputError("Periodic systems are not supported. Give a molecule (pyscf.gto.Mole).")
    if not mol.natm:
        raise InputError("The Mole has no atoms. Build it first, with mol.build() or gto.M(...).")
    if mol._pseudo or mol.omega or mol.nucmod:
        raise InputError("A Mole with GTH pseudopotentials, omega or nucmod is not supported. Unset them.")
    atoms = []
    for index, position in enumerate(mol.atom_coords().tolist()):
        label, plain = mol.atom_symbol(index), mol.atom_pure_symbol(index)
        element, ghost = (DUMMY, True) if plain.upper() == "GHOST" else parse_label(plain)
        shells = mol._basis.get(label, mol._basis.get(plain))
        if not shells:
            raise InputError(f"Atom {index + 1} ({label}) has no basis functions. Give it some.")
        potential = mol._ecp.get(label, mol._ecp.get(plain)) if not ghost else None
        atoms.append(Atom(element, tuple(position), ghost, _plain(shells), _plain(potential or [])))
    return Molecule(tuple(atoms), int(mol.atom_charges().sum() - mol.nelectron), abs(int(mol.spin)), bool(mol.cart))


def check_positions(molecule: Molecule) -> None:
    """Refuse a geometry without nuclei, with coordinates that are not finite, or with overlapping atoms."""
    real = molecule.real_atoms
    if not real:
        raise InputError("The geometry has no atoms but ghosts. Add at least one real atom.")
    if not (np.abs(molecule.positions) < 1e6).all():
        raise InputError("A coordinate is not finite, or lies beyond 1e6 bohr. Check the geometry.")
    positions = molecule.positions[real]
    for first, second in sorted(KDTree(positions).query_pairs(CLOSEST_APPROACH)):
        distance = np.linalg.norm(positions[first] - positions[second]) * BOHR_IN_ANGSTROM
        raise InputError(
            f"Atoms {real[first] + 1} and {real[second] + 1} overlap: they are {distance:.3f} angstrom "
            "apart. Check the coordinates and their unit."
        )
