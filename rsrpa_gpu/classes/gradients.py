"""PySCF's protocol for gradients, through which its optimisers drive the engine."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from pyscf import gto, lib
from pyscf.grad.rhf import GradientsBase

from ..engine.guesses import Guesses
from ..engine.job import Job
from ..engine.precision import with_accuracy_kept
from ..engine.records import Record
from ..engine.refusals import require_analytic
from ..engine.request import molecule_of
from ..engine.runner import run_job
from ..errors import InputError, RsrpaWarning
from ..methods import METHODS
from ..methods.models import Model
from ..reference.adoption import check_orbitals, reference_kind
from ..reference.orbitals import read_orbitals
from ..reference.protocol import MeanField
from ..settings import Settings

#: An object's energy may differ from the engine's by this much per atom, in Eh, which fits and grids explain.
_OTHER_FIT = 2e-4
_SAME_ENERGY = 2e-6


class Differentiable(Protocol):
    """A mean-field object or a model."""

    @property
    def e_tot(self) -> float | None: ...

    def kernel(self) -> float: ...


@dataclass
class Scanner:
    """Called with a Mole, or with new positions for the last one, it returns the energy there."""

    mf: MeanField
    model: Model | None
    settings: Settings
    mol: gto.Mole
    e_tot: float | None = None
    converged: bool = True  # a failure is an error
    _guesses: Guesses = field(default_factory=Guesses)

    def __post_init__(self) -> None:
        kind, functional = reference_kind(self.mf)
        same = [m for m in METHODS.values() if (m.reference.adjusted(functional), m.model) == (kind, self.model)]
        if not same:
            name = self.model.name if self.model else "An SCF"
            raise InputError(f"{name} on {kind.name} orbitals has no gradient and no scanner. Use RSH or HF.")
        # Without symmetry the grid is PySCF's, as an object's is.
        self._method, self.settings = same[0], replace(self.settings, symmetry=False, verbose=0, **functional)
        self.settings = replace(self.settings, lightened=self.settings.lightened.difference(functional))
        self._functions = self.mol.nao
        if self.mf.mo_coeff is not None:
            self._guesses.densities[0, kind] = read_orbitals(self.mf).densities

    def job(self, derivatives: bool) -> Job:
        molecule, notes = molecule_of(self.mol)
        job = with_accuracy_kept(Job(molecule, (), (self._method,), self.settings, notes=tuple(notes)))
        return replace(job, derivatives=derivatives)

    def record(self, geometry: gto.Mole | np.ndarray | str, derivatives: bool) -> Record:
        self.mol = geometry if isinstance(geometry, gto.MoleBase) else self.mol.set_geom_(geometry, inplace=False)
        if self.mol.nao != self._functions:
            self._functions, self._guesses = self.mol.nao, Guesses()
        job = self.job(derivatives)
        outcome = run_job(job, guesses=self._guesses)
        for error in outcome.errors.values():
            raise error
        record = outcome.records[self._method.name]
        for note in (*job.notes, *record.notes):
            warnings.warn(note, RsrpaWarning, stacklevel=3)
        self.e_tot = record.parts[0].e_tot
        return record

    def __call__(self, geometry: gto.Mole | np.ndarray | str) -> float:
        return self.record(geometry, False).parts[0].e_tot


class Gradients(GradientsBase):
    """`kernel()` gives Eh/bohr, and sets `de` and the relaxed `dipole`."""

    _keys = frozenset({"dipole"})

    def __init__(self, base: Differentiable, scanner: Scanner) -> None:
        require_analytic(scanner.job(True))
        super().__init__(scanner.mf)
        self.base, self._scanner = base, scanner
        self.dipole: np.ndarray | None = None

    def _compute(self, geometry: gto.Mole | np.ndarray | str) -> float:
        record = self._scanner.record(geometry, True)
        rows = slice(None) if self.atmlst is None else list(self.atmlst)
        self.de, self.dipole = np.array(record.derivatives[0].gradient)[rows], np.array(record.derivatives[0].dipole)
        self.mol = self._scanner.mol
        return record.parts[0].e_tot

    def kernel(self, atmlst: Sequence[int] | None = None) -> np.ndarray:
        """The engine converges the SCF further, so its energy must be shown to be that of the object."""
        mf = self._scanner.mf
        self.atmlst: Sequence[int] | None = self.atmlst if atmlst is None else atmlst
        if mf.mo_coeff is None:
            mf.kernel()
        check_orbitals(mf)
        if self.base.e_tot is None:
            self.base.kernel()
        _compare(self._compute(mf.mol), self.base.e_tot or 0.0, mf.mol)
        self._finalize()
        return self.de

    grad = kernel

    def as_scanner(self) -> "GradientScanner":
        return GradientScanner(self)


def _compare(ours: float, theirs: float, mol: gto.Mole) -> None:
    if abs(ours - theirs) > _OTHER_FIT * mol.natm:
        raise InputError(
            f"The object's energy is {theirs - ours:+.1e} Eh from the one that has a gradient, so its Hamiltonian or "
            "its state is another. Use RSH, or a plain HF or PBE object."
        )
    if abs(ours - theirs) > _SAME_ENERGY:
        note = f"The gradient is that of our fitted energy, {ours - theirs:+.1e} Eh from the object's."
        warnings.warn(note, RsrpaWarning, stacklevel=3)


class GradientScanner(Gradients, lib.GradScanner):
    """Called with a Mole, it returns the energy and the gradient there."""

    def __init__(self, gradients: Gradients) -> None:
        self.__dict__ = gradients.__dict__.copy()
        self.base = self._scanner = replace(gradients._scanner, _guesses=Guesses())  # type: ignore[assignment]

    def __call__(self, geometry: gto.Mole | np.ndarray | str) -> tuple[float, np.ndarray]:
        return self._compute(geometry), self.de
