"""The surroundings of a job: its settings read and checked, and the terms of each of its parts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike

import numpy as np

from ..errors import InputError
from ..files.point_charges import read_point_charges
from ..methods import Method
from ..reference.surroundings import Continuum, FixedCharges, Surroundings, Term, potential_of
from ..settings import Settings
from ..system.molecule import Molecule
from ..system.surroundings import PointCharges, solvent_name
from .job import Job


def checked_charges(given: object) -> PointCharges | None:
    if given is None or isinstance(given, PointCharges):
        return given
    return read_point_charges(given) if isinstance(given, str | PathLike) else PointCharges.of(given)


def with_surroundings(settings: Settings, methods: Sequence[Method]) -> Settings:
    """Return the settings with the charges read, so that a worker needs no file. Surroundings have no symmetry."""
    if not settings.is_surrounded:
        return settings
    for method in methods:
        if settings.solvent is not None and method.adds_to_hartree_fock:
            raise InputError(f"{method.name} does not work with --solvent. Take a method on RSH or HF.")
    solvent = None if settings.solvent is None else solvent_name(settings.solvent)
    return replace(settings, point_charges=checked_charges(settings.point_charges), solvent=solvent, symmetry=False)


class JobSurroundings:
    """All parts feel the same charges, and each has the cavity of its own atoms."""

    def __init__(self, job: Job) -> None:
        self._whole, self._charges, self._solvent = job.whole, job.settings.point_charges, job.settings.solvent

    @cached_property
    def _potential(self) -> np.ndarray:
        return potential_of(self._charges, self._whole.to_pyscf())

    def of(self, part: Molecule) -> Surroundings:
        terms: list[Term] = []
        if self._charges:
            terms.append(FixedCharges(self._charges, self._potential, part.to_pyscf()))
        if self._solvent:
            solute = replace(part, atoms=tuple(part.atoms[index] for index in part.real_atoms))
            terms.append(Continuum(self._solvent, solute.to_pyscf(), part.to_pyscf()))
        return Surroundings(terms, self._whole.functions)
