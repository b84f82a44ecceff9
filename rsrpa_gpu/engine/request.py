"""From what a user asks for to a checked job. Nothing heavy happens here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Protocol, TypeAlias

import numpy as np
from pyscf import gto

from ..basis_choice import BasisChoice
from ..errors import InputError
from ..files.reading import Readable, read_geometry
from ..methods import METHODS, Method
from ..settings import Settings
from ..system.basis import default_basis, read_fitting_basis
from ..system.core import frozen_counts
from ..system.fragments import fragment_groups, split, with_fragment_states
from ..system.geometry import STATED, Demand, Geometry
from ..system.joining import joined
from ..system.judge import with_ions
from ..system.molecule import Molecule, from_pyscf, with_basis
from ..system.selection import named_fragments, only_fragments
from ..system.skeleton import Skeleton
from ..system.slips import check_elements, check_positions, probable_slips
from ..value_checks import whole_number
from .job import Job
from .precision import with_accuracy_kept
from .refusals import require_least_memory, spin_advice
from .surroundings import with_surroundings

#: A PySCF Mole, a file's path, ASE Atoms, or a QCSchema molecule; or a list of the last three, which are fragments.
Source: TypeAlias = gto.MoleBase | Geometry | Readable | list[Readable]
_OPTIONS = "the options"


@dataclass(frozen=True)
class Overrides:
    """What the caller says of the system. It wins over what the source says."""

    charge: int | None = None
    spin: int | None = None
    unit: str | None = None
    fragments: str | Sequence[Sequence[int]] | None = None
    fragment_charges: Sequence[int] | None = None
    fragment_spins: Sequence[int] | None = None
    #: Pairs of atoms that are not bonded, and that are, whatever their distance.
    part: str | None = None
    join: str | None = None
    #: Whether the atoms that are in no fragment are dropped.
    leave_out: bool = False

    def applied_to(self, stated: Geometry) -> Geometry:
        given: dict[str, Any] = {}
        if _names_methods(self.fragments):
            raise InputError(f"{self.fragments!r} stands where the fragments should. Write method={self.fragments!r}.")
        if self.fragments is not None:
            groups = (
                named_fragments(self.fragments, stated.centres) if isinstance(self.fragments, str) else self.fragments
            )
            if not isinstance(groups, Iterable):
                raise InputError(f"fragments must hold lists of whole numbers, not {groups!r}.")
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
        told = {"charge": self.fragment_charges, "spin": self.fragment_spins, "fragments": None}
        origins = {
            name: _OPTIONS for name, shares in told.items() if any(x is not None for x in (getattr(self, name), shares))
        }
        return replace(stated, **given).with_origins(**origins)


def _names_methods(given: object) -> bool:
    """The fragments come before the methods in a call, so they are easily mistaken for each other."""
    names = given.split(",") if isinstance(given, str) else given
    return isinstance(names, list | tuple) and any(str(name).strip().lower() in METHODS for name in names)


def _integers(name: str, values: object) -> tuple[int, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must hold lists of whole numbers, not {values!r}.")
    return tuple(whole_number(name, value, -(10**5), 10**5) for value in values)


class Verbose(Protocol):
    verbose: int
    max_memory: float


def inherited_options(owner: Verbose) -> dict[str, object]:
    """Return the `verbose` of a PySCF object, and its `max_memory` unless that is PySCF's stock 4000 MB."""
    options: dict[str, object] = {"verbose": max(0, min(9, owner.verbose))}
    return options | ({"max_memory": owner.max_memory} if owner.max_memory not in (0, 4000) else {})


def read_source(source: Source, overrides: Overrides) -> gto.MoleBase | Geometry:
    if isinstance(source, list):
        parts, given = [read_geometry(one, overrides.unit) for one in source], overrides.fragment_charges
        return parts[0] if len(parts) == 1 else joined(parts, given and _integers("fragment_charges", given))
    return source if isinstance(source, gto.MoleBase | Geometry) else read_geometry(source, overrides.unit)


def molecule_of(mol: gto.Mole) -> tuple[Molecule, list[str]]:
    """Return a user's Mole, checked, and a note if it has lost a core potential."""
    molecule = from_pyscf(mol)
    molecule.check()
    return molecule, [
        f"The basis of {element} is made for a core potential, but the Mole has none, so all its electrons are "
        "computed in functions that cannot hold them. Build it with ecp=."
        for element in molecule.without_room_for_core()
    ]


def _selected(source: gto.MoleBase | Geometry, overrides: Overrides) -> tuple[Geometry, Overrides]:
    """Return the atoms that are not left out, and what is still to be applied to them."""
    if not isinstance(source, Geometry):
        raise InputError("leave_out is for a file or for Atoms. Build the Mole from the atoms that you want.")
    if overrides.part or overrides.join:
        raise InputError("--leave-out numbers the atoms anew, so it does not work with --part or --join.")
    selected, kept = only_fragments(
        Overrides(fragments=overrides.fragments).applied_to(source), Skeleton.of_centres(source.centres)
    )
    if len(kept) < len(source.centres):  # what the source says of the whole does not hold for a part
        origins = {name: text for name, text in selected.origins.items() if name not in ("charge", "spin")}
        selected = replace(selected, charge=None, spin=None, origins=origins)
        if (source.charge or source.spin) and not (selected.atom_charges or selected.fragment_charges):
            selected = selected.noting("The source's charge and spin are those of all its atoms, and are not used.")
    return selected, replace(overrides, fragments=None)


def _with_basis(source: gto.MoleBase | Geometry, basis: BasisChoice | None) -> tuple[Molecule, Geometry, str]:
    """Return the atoms with their functions, what the source states, and the name of the basis."""
    if isinstance(source, Geometry):
        real = [index for index, centre in enumerate(source.centres) if not centre.ghost]
        check_positions(np.array([centre.position for centre in source.centres]), real)
        check_elements(source.centres)
        basis, notes = default_basis(source.centres) if basis is None else (basis, [])
        stated = source.noting(*probable_slips(source.centres), *notes)
        return with_basis(source.centres, basis), stated, _basis_name(basis)
    molecule, notes = molecule_of(source)
    origins = dict.fromkeys(("charge", "spin", "unit"), "the Mole")
    stated = Geometry(molecule.centres, molecule.charge, molecule.spin, origins=origins)
    if basis is None:
        return molecule, stated.noting(*notes), _basis_name(source.basis)
    return replace(with_basis(molecule.centres, basis), cartesian=molecule.cartesian), stated, _basis_name(basis)


def _in_states(
    molecule: Molecule, stated: Geometry, skeleton: Skeleton, counterpoise: bool
) -> tuple[Molecule, list[Molecule], Geometry]:
    """Return the whole and its fragments. Without counterpoise, those serve only to couple their spins."""
    if not counterpoise:
        stated = with_ions(stated, skeleton)
    charge = sum(stated.fragment_charges or ()) if stated.charge is None else stated.charge
    highest = sum(stated.fragment_spins or ()) or round(sum(map(abs, stated.atom_spins or ())))
    spin = highest if stated.spin is None and stated.fragment_spins else stated.spin
    if not counterpoise and (spin is None or highest <= spin):
        return molecule.in_state(charge, spin), [], stated
    try:
        groups = fragment_groups(molecule, stated, skeleton)
        stated = with_ions(with_fragment_states(stated, groups), skeleton, groups)
        return *split(molecule, stated, groups), stated
    except InputError:
        if counterpoise or stated.fragment_spins:
            raise
    note = "The atoms' opposed moments belong to no separate fragments, so only their sum is used."
    return molecule.in_state(charge, spin), [], stated.noting(note)


def _origins(stated: Geometry, counterpoise: bool) -> dict[str, str]:
    defaults = {"charge": "the default", "spin": "the default", "unit": "the caller", "fragments": "the bonds"}
    return {name: stated.origins.get(name, defaults[name]) for name in STATED if counterpoise or name != "fragments"}


def _spin_notes(job: Job, stated: Geometry) -> list[str]:
    notes = []
    if stated.spin is None and stated.fragment_spins is None and any(part.spin for part in job.parts):
        notes.append("No spin was given, so each odd number of electrons is taken as a doublet.")
    if stated.spin is None and stated.fragment_spins is None:
        notes += filter(None, [spin_advice(job)])
    if job.broken_symmetry:
        notes.append("Open-shell fragments couple to a lower spin, so the reference has broken spin symmetry.")
        if not job.dissociates:
            notes.append("No determinant of this spin dissociates into these fragments. Check <S^2>.")
    return notes


def _idle_lambda(job: Job) -> list[str]:
    if job.settings.lambda_ is None or any("lambda_" in dict(kind.parameters) for kind in job.reference_kinds):
        return []
    names = ", ".join(method.name for method in job.methods)
    return [f"Only a double hybrid has a lambda, so it does not change {names}."]


def _unfitted(job: Job) -> Iterator[str]:
    """A correction is fitted with the parameters that its method has in the table."""
    for method in job.methods:
        if method.corrections and method.reference != METHODS.get(method.name.lower(), method).reference:
            yield f"The correction of {method.name} was fitted with another mu or functional, and is untested here."


def unapplied_note(demand: Demand) -> str:
    return f"{demand.text}, which is not applied."


def make_job(
    source: gto.MoleBase | Geometry,
    methods: tuple[Method, ...],
    basis: BasisChoice | None,
    overrides: Overrides,
    options: Mapping[str, object],
    counterpoise: bool,
    in_pieces: bool = False,
) -> Job:
    """Check a request, whose source has been through `read_source`. One `in_pieces` is never computed as a whole."""
    settings = Settings.from_options(
        {**(inherited_options(source) if isinstance(source, gto.MoleBase) else {}), **options}
    )
    settings = with_surroundings(settings, methods)
    if overrides.leave_out:
        source, overrides = _selected(source, overrides)
    molecule, stated, basis_name = _with_basis(source, basis)
    if settings.auxbasis is not None:  # read here, so that a worker needs no file
        settings = replace(settings, auxbasis=read_fitting_basis(settings.auxbasis, molecule.centres))
    if not in_pieces:
        require_least_memory(molecule, methods, settings)
    own_spin = stated.spin if stated.spin or isinstance(source, Geometry) else None  # a Mole's 0 is a default
    skeleton = Skeleton.of_centres(stated.centres, overrides.part, overrides.join)
    whole, fragments, stated = _in_states(molecule, overrides.applied_to(stated), skeleton, counterpoise)
    if overrides.spin is None and own_spin not in (None, whole.spin):
        stated = stated.noting(
            f"The fragments' spins replace the source's spin of {own_spin}. To keep it, give --spin."
        )
    job = Job(whole, (), methods, settings, whole.formula, basis_name, origins=_origins(stated, counterpoise))
    job = replace(job, fragments=tuple(fragments)) if counterpoise else replace(job, seeds=tuple(fragments))
    if (stated.fragments or overrides.part or overrides.join) and not fragments:
        with suppress(InputError):  # such as a charge that is not shared out, which only counterpoise needs
            job = replace(job, pieces=tuple(_in_states(molecule, stated, skeleton, True)[1]))
    frozen_counts(whole, job.fragments, settings.frozen)
    notes = *stated.notes, *map(unapplied_note, stated.constraints), *_spin_notes(job, stated), *_idle_lambda(job)
    notes += tuple(_unfitted(job))
    return with_accuracy_kept(replace(job, notes=notes, constraints=stated.constraints)).moved_to(whole.positions)


def _basis_name(basis: object) -> str:
    if isinstance(basis, dict):
        return ",".join(f"{key}={_basis_name(value)}" for key, value in basis.items())
    return str(basis) if isinstance(basis, str | PathLike) else "custom"
