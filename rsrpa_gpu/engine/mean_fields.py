"""The SCFs of a job: fragments first, then the complex from their densities."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Protocol, cast

import numpy as np
from pyscf import gto, scf

from ..backend.device import CupyBackend
from ..integrals.base import Integrals
from ..integrals.device import DeviceIntegrals
from ..reference import cpu, gpu
from ..reference.adoption import hartree_fock_energy
from ..reference.convergence import Convergence, set_criteria
from ..reference.frozen_core import freeze
from ..reference.gpu_check import check_mean_field
from ..reference.orbitals import Orbitals, Reference, SpinOrbitals, read_orbitals
from ..reference.xc import Grids
from ..system.fragments import has_broken_bond, spin_flips
from ..system.symmetry import Operation, equivalence, generators
from .guesses import Densities
from .job import Job

log = logging.getLogger(__name__)

#: Below this <S²>, opposed spins have paired up into a bond, and the reference is a restricted one.
_PAIRED = 1e-8


@dataclass(frozen=True)
class Solution:
    """What an SCF gave."""

    reference: Reference
    notes: tuple[str, ...]
    device: str


class Solutions(Protocol):
    """Where solutions are kept, by the kind of reference and the index of the part. A dictionary will do."""

    def get(self, which: tuple[str, int], /) -> Solution | None: ...

    def __setitem__(self, which: tuple[str, int], solution: Solution, /) -> None: ...


@dataclass(frozen=True)
class Converged:
    """A part's reference, with its frozen core taken out."""

    reference: Reference  # its energy is the one to which the correlation energy is added
    scf_energy: float
    spin_squared: float
    frozen: int
    cores: list[np.ndarray]  # the frozen orbitals, α and β


@dataclass
class MeanFields:
    """Converges the references of a job. `densities` carries starting points from one SCF to the next."""

    job: Job
    notes: list[str]
    densities: Densities
    kept: Solutions | None = None
    #: For each part of a large molecule, its SCF's difference of the exact to the rough potential.
    _differences: dict[int, np.ndarray] = field(default_factory=dict)
    _kernel_is_checked: bool = False

    @cached_property
    def mol(self) -> gto.Mole:
        return self.job.whole.to_pyscf()

    @cached_property
    def overlap(self) -> np.ndarray:
        return np.asarray(self.mol.intor("int1e_ovlp"))

    @cached_property
    def twins(self) -> dict[int, tuple[int, Operation]]:
        """For each part that is the image of an earlier fragment: that fragment, and the operation."""
        found: dict[int, tuple[int, Operation]] = {}
        parts = self.job.parts if self.job.uses_symmetry else ()
        for second in range(2, len(parts)):
            for first in range(1, second):
                if first not in found and (operation := equivalence(parts[first], parts[second])):
                    found[second] = first, operation
        return found

    def converge_all(
        self, kind: str, integrals: Integrals, grids: Grids, on_gpu: CupyBackend | None
    ) -> dict[int, Converged]:
        """Return the references of the distinct parts, by their index in the job."""
        job, counts = self.job, self.job.frozen
        parts = job.mean_field_parts
        results: dict[int, Converged] = {}
        cores: dict[int, list[np.ndarray]] = {}
        for index in [*range(1, len(parts)), 0]:
            if index in self.twins:
                first, operation = self.twins[index]
                self.densities[index, kind] = np.array(
                    [operation.apply(operation.apply(d).T) for d in self.densities[first, kind]]
                )
                if first in self._differences:
                    turned = [
                        [operation.apply(operation.apply(d).T) for d in spins] for spins in self._differences[first]
                    ]
                    self._differences[index] = np.array(turned)
                cores[index] = [operation.apply(core) for core in cores[first]]
                continue
            reference = self._solution(index, kind, integrals, grids, on_gpu).reference
            self.densities[index, kind], scf_energy = reference.densities, reference.energy
            if kind == "PBE" and any(method.model and method.reference == kind for method in job.methods):
                mol = parts[index].to_pyscf()
                energy = hartree_fock_energy(reference, scf.hf.get_hcore(mol), mol.energy_nuc(), integrals)
                reference = replace(reference, energy=energy)
            if index < len(job.parts):
                fragment_cores = [cores[k] for k in job.members(index)] if job.fragments else []
                valence, cores[index] = self.correlated_orbitals(reference, index, fragment_cores)
                results[index] = Converged(
                    valence, scf_energy, reference.spin_squared(self.overlap), counts[index], cores[index]
                )
        self._differences.clear()
        return results

    def correlated_orbitals(
        self, reference: Reference, index: int, fragment_cores: Sequence[list[np.ndarray]] = ()
    ) -> tuple[Reference, list[np.ndarray]]:
        """Return a part's reference without its core and labelled by symmetry, and that core."""
        job, part = self.job, self.job.parts[index]
        notes = self.notes if any(method.model for method in job.methods) else []
        by_character = job.settings.frozen == "valence"
        valence, core = freeze(reference, part, job.frozen[index], by_character, self.overlap, notes, fragment_cores)
        return valence.with_symmetry(generators(part) if job.uses_symmetry else [], self.overlap), core

    def _known_density(self, index: int, kind: str) -> np.ndarray | None:
        others = (density for (part, _), density in self.densities.items() if part == index)
        return self.densities.get((index, kind), next(others, None))

    def _superposition(self, index: int, kind: str) -> np.ndarray:
        """Add the fragments' densities, turning spins over until they give that of the complex."""
        parts, members = self.job.mean_field_parts, self.job.members(index)
        flips = zip(members, spin_flips([parts[k].spin for k in members], parts[index].spin))
        return np.sum([self.densities[k, kind][:: -1 if flip else 1] for k, flip in flips], axis=0)

    def _solution(
        self, index: int, kind: str, integrals: Integrals, grids: Grids, on_gpu: CupyBackend | None
    ) -> Solution:
        part = self.job.mean_field_parts[index]
        solution = None if self.kept is None else self.kept.get((kind, index))
        log.info("  %s reference of %s%s", kind, part.formula, ", from the store" * bool(solution))
        if solution is None:
            solution = self._converge(index, kind, integrals, grids, on_gpu)
            if self.kept is not None:
                self.kept[kind, index] = solution
        self.notes += solution.notes
        return solution

    def _converge(
        self, index: int, kind: str, integrals: Integrals, grids: Grids, on_gpu: CupyBackend | None
    ) -> Solution:
        settings, members = self.job.settings, self.job.members(index)
        part, device = self.job.mean_field_parts[index], "gpu" if on_gpu else "cpu"
        mol, omega = part.to_pyscf(settings.verbose), settings.mu if kind == "RSH" else 0.0
        if not part.electrons:
            empty = Orbitals(np.zeros((mol.nao, 0)), np.zeros(0), np.zeros(0, dtype=int))
            return Solution(Reference(float(mol.energy_nuc()), omega, (SpinOrbitals(empty, empty),)), (), device)
        unrestricted = self.job.is_unrestricted(part)
        on_cpu = partial(cpu.mean_field, mol, kind, settings, unrestricted, integrals, grids)
        mf = (
            gpu.mean_field(mol, kind, settings, unrestricted, on_gpu, cast(DeviceIntegrals, integrals))
            if on_gpu
            else on_cpu()
        )
        if on_gpu:
            check_mean_field(mf, on_gpu, with_kernel=not self._kernel_is_checked)
            self._kernel_is_checked = kind == "RSH"
        set_criteria(mf, self.job.tolerances[0], unrestricted)
        mf.chkfile = None
        if checkpoint := getattr(mf, "_chkfile", None):
            checkpoint.close()  # a named temporary file, which a killed run would leave behind
        guess = self._superposition(index, kind) if members else self._known_density(index, kind)
        if guess is not None:
            guess = guess if unrestricted else guess.sum(axis=0)
            guess = gpu.to_device(guess) if on_gpu else guess
        if isinstance(mf, cpu.TwoLevel) and self.job.members(0) and integrals.is_large:
            mf.keeps_difference = True
            if members and self._differences.keys() >= set(members) and not unrestricted:
                mf.difference = np.sum([self._differences[k] for k in members], axis=0)
        notes = Convergence(mf, mf.kernel, kind != "PBE", has_broken_bond(part), on_cpu if on_gpu else None).run(guess)
        if isinstance(mf, cpu.TwoLevel) and mf.difference is not None and not unrestricted:
            self._differences[index] = mf.difference
        reference = read_orbitals(mf, mf.e_tot, omega)
        if unrestricted and not part.spin and reference.spin_squared(self.overlap) < _PAIRED:
            reference = replace(reference, spins=reference.spins[:1])
        if dropped := mol.nao - len(reference.spins[0].occupied) - len(reference.spins[0].virtual):
            notes.append(f"The basis is nearly dependent: {dropped} of {mol.nao} combinations are left out.")
        return Solution(reference, tuple(notes), device)
