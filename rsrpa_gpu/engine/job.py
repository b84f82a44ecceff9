"""A job: everything at one geometry, as plain data that can go to another process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from pyscf import gto

from ..errors import InputError
from ..files.formats import read_geometry
from ..methods import Method
from ..settings import DEFAULT_BASIS, Settings, whole_number
from ..system.core import frozen_counts
from ..system.fragments import split
from ..system.geometry import Centre, Geometry, parse_fragments
from ..system.molecule import Molecule, check_positions, from_pyscf, with_basis
from ..system.symmetry import standard_orientation

#: A PySCF Mole, a file's path, ASE Atoms, or a QCSchema molecule.
Source = Any
#: Two atoms this far apart, in bohr, interact by 1e-10 Eh or so, and all is converged to rounding.
FAR_APART = 20.0


@dataclass(frozen=True)
class Job:
    """The energy of `whole`, and of its `fragments` in the same basis if it has any."""

    whole: Molecule
    fragments: tuple[Molecule, ...]
    methods: tuple[Method, ...]
    settings: Settings
    label: str = ""
    basis_name: str = ""
    notes: tuple[str, ...] = ()

    @property
    def parts(self) -> tuple[Molecule, ...]:
        return (self.whole, *self.fragments)

    @property
    def frozen(self) -> list[int]:
        return frozen_counts(self.whole, self.fragments, self.settings.frozen)

    @property
    def atom_distance(self) -> float | None:
        """For the interaction of two atoms, their distance."""
        real = self.whole.positions[self.whole.real_atoms]
        return float(np.linalg.norm(real[0] - real[1])) if self.fragments and len(real) == 2 else None

    @property
    def tolerances(self) -> tuple[float, float]:
        """The targets for the orbital gradient, and at first for the correlation energy."""
        tol, distance = self.settings.tol, self.atom_distance
        if distance is None:
            # The gradient is a norm over all occupied orbitals, so it grows with their number.
            orbitals = 1 if self.settings.integrals == "exact" else max(1, self.whole.electrons / 2)
            return min(1e-6, max(tol, 1e-8)) * orbitals**0.5, tol
        gradient, energy = (1e-11, 1e-14) if distance >= FAR_APART else (1e-8, 1e-10)
        return gradient, min(tol, energy) if self.settings.solver == "auto" else tol

    def moved_to(self, positions: np.ndarray) -> "Job":
        """Return the job at another geometry, checked, and if it is linear turned onto the z axis."""
        whole = self.whole.moved_to(positions)
        check_positions(whole)
        whole = standard_orientation(whole)
        return replace(self, whole=whole, fragments=tuple(part.moved_to(whole.positions) for part in self.fragments))


@dataclass(frozen=True)
class Overrides:
    """What the caller says of the system. It wins over what the source says."""

    charge: int | None = None
    spin: int | None = None
    unit: str | None = None
    fragments: str | Sequence[Sequence[int]] | None = None
    fragment_charges: Sequence[int] | None = None
    fragment_spins: Sequence[int] | None = None

    def applied_to(self, stated: Geometry) -> Geometry:
        given: dict[str, Any] = {}
        if self.fragments is not None:
            groups = parse_fragments(self.fragments) if isinstance(self.fragments, str) else self.fragments
            given["fragments"] = tuple(_integers("fragments", group) for group in groups)
            if stated.fragments not in (None, given["fragments"]):
                given["fragment_charges"] = given["fragment_spins"] = None
        for total, shares in (("charge", "fragment_charges"), ("spin", "fragment_spins")):
            value, values = getattr(self, total), getattr(self, shares)
            if value is not None:
                given[total] = whole_number(total, value, -1000, 1000)
                if total == "charge" and sum(stated.fragment_charges or ()) != value:
                    given[shares] = None
            if values is not None:
                given[shares] = _integers(shares, values)
                given.setdefault(total, None)
        return replace(stated, **given)


def _integers(name: str, values: Any) -> tuple[int, ...]:
    if isinstance(values, str) or not hasattr(values, "__iter__"):
        raise InputError(f"{name} must hold lists of whole numbers, not {values!r}.")
    return tuple(whole_number(name, value, -(10**5), 10**5) for value in values)


def inherited_options(owner: Any) -> dict[str, Any]:
    """Return the `verbose` of a PySCF object, and its `max_memory` unless that is PySCF's stock 4000 MB."""
    options = {"verbose": max(0, min(9, owner.verbose))}
    return options | ({"max_memory": owner.max_memory} if owner.max_memory not in (0, 4000) else {})


def read_source(source: Source, unit: str | None) -> Any:
    """Return a Mole or a Geometry."""
    return source if isinstance(source, gto.MoleBase | Geometry) else read_geometry(source, unit)


def make_job(
    source: Source,
    methods: tuple[Method, ...],
    basis: Any,
    overrides: Overrides,
    options: dict[str, Any],
    counterpoise: bool,
) -> Job:
    """Check a request, whose source has been through `read_source`. Nothing heavy happens here."""
    is_mole = isinstance(source, gto.MoleBase)
    settings = Settings.from_options(inherited_options(source) | options if is_mole else options)
    if is_mole:
        molecule = from_pyscf(source)
        centres = tuple(Centre(atom.element, atom.position, atom.ghost) for atom in molecule.atoms)
        stated = Geometry(centres, molecule.charge, molecule.spin)
        if basis is not None:
            molecule = replace(with_basis(centres, basis), cartesian=molecule.cartesian)
        basis = source.basis if basis is None else basis
    else:
        stated = source
        basis = DEFAULT_BASIS if basis is None else basis
        molecule = with_basis(stated.centres, basis)
    check_positions(molecule)
    if settings.auxbasis is not None:
        with_basis(stated.centres, settings.auxbasis)
    stated = overrides.applied_to(stated)
    if counterpoise:
        whole, fragments = split(molecule, stated)
    else:
        charge = sum(stated.fragment_charges or ()) if stated.charge is None else stated.charge
        spin = sum(stated.fragment_spins) if stated.spin is None and stated.fragment_spins else stated.spin
        whole, fragments = molecule.in_state(charge, spin), []
    notes = [*stated.notes]
    if stated.spin is None and stated.fragment_spins is None and any(part.spin for part in (whole, *fragments)):
        notes.append("No spin was given, so each odd number of electrons is taken as a doublet.")
    job = Job(whole, tuple(fragments), methods, settings, whole.formula, _basis_name(basis), tuple(notes))
    frozen_counts(whole, fragments, settings.frozen)
    return job.moved_to(whole.positions)


def _basis_name(basis: Any) -> str:
    if isinstance(basis, dict):
        return ",".join(f"{key}={_basis_name(value)}" for key, value in basis.items())
    return str(basis) if isinstance(basis, str | PathLike) else "custom"
