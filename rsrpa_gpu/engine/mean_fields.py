"""The SCFs of a job: fragments first, then the complex from their densities."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, Protocol, cast

import numpy as np
from pyscf import gto, scf

from ..backend.device import CupyBackend
from ..integrals.base import Integrals
from ..methods.references import ReferenceKind
from ..reference import cpu, gpu
from ..reference.adoption import hartree_fock_energy
from ..reference.convergence import Convergence, set_criteria
from ..reference.frozen_core import freeze
from ..reference.gpu_check import check_mean_field
from ..reference.in_step import MOST_IN_STEP, InStep, occupied_orbitals
from ..reference.levels import Grids
from ..reference.orbitals import Orbitals, Reference, SpinOrbitals, read_orbitals
from ..reference.protocol import MeanField
from ..reference.two_level import TwoLevel
from ..runtime.threads import serial_blas, slices
from ..system.broken_bonds import has_broken_bond
from ..system.shells import function_atoms
from ..system.symmetry import generators
from .first_densities import FirstDensities
from .guesses import Densities, Guesses
from .job import Job
from .surroundings import JobSurroundings

log = logging.getLogger(__name__)

#: Below this <S²>, opposed spins have paired up into a bond, and the reference is a restricted one.
_PAIRED = 1e-8
#: A complex holds at least this part of each occupied orbital of a fragment whose state it shares.
_SAME_STATE = 0.9
#: A fragment's energy changes by less than this (Eh) when its open shell only turns among the ghosts.
_DEGENERATE = 1e-3
_ONE_STATE = "It stays on the state of the geometries before it. To take the lower one, start anew from this geometry."


@dataclass(frozen=True)
class Solution:
    """What an SCF gave."""

    reference: Reference
    notes: tuple[str, ...]
    device: str
    #: False for one that was left on a saddle point, or that an earlier release stored without a test.
    is_minimum: bool = True


class Solutions(Protocol):
    """Where solutions are kept, by the kind of reference and the index of the part. A dictionary will do."""

    def get(self, which: tuple[ReferenceKind, int], /) -> Solution | None: ...

    def __setitem__(self, which: tuple[ReferenceKind, int], solution: Solution, /) -> None: ...


def settled(job: Job, kept: Solutions | None) -> set[tuple[ReferenceKind, int]]:
    """Return which of a job's SCFs need not run."""
    if kept is None:
        return set()
    wanted = product(job.reference_kinds, range(len(job.mean_field_parts)))
    return {which for which in wanted if (found := kept.get(which)) and found.is_minimum}


@dataclass(frozen=True)
class Converged:
    """A part's reference, with its frozen core taken out."""

    reference: Reference  # its energy is the one to which the correlation energy is added
    scf_energy: float
    spin_squared: float
    frozen: int
    cores: list[np.ndarray]  # the frozen orbitals, α and β
    is_minimum: bool

    @property
    def density_orbitals(self) -> np.ndarray:
        """C, such that C Cᵀ is the density matrix of all electrons."""
        spins = self.reference.spins
        occupied = [np.hstack([core, spin.occupied.coefficients]) for core, spin in zip(self.cores, spins)]
        return np.asarray((2 / len(spins)) ** 0.5 * np.hstack(occupied))


@dataclass(frozen=True)
class Shared:
    """What the SCFs of one kind of reference share."""

    kind: ReferenceKind
    integrals: Integrals
    grids: Grids
    on_gpu: CupyBackend | None


@dataclass
class MeanFields:
    """Converges the references of a job. `guesses` carries starting points from one SCF to the next."""

    job: Job
    notes: list[str]
    guesses: Guesses
    kept: Solutions | None = None
    #: Whether the SCFs that have a good start go in step.
    in_step: bool = False
    #: The objects of the parts that have gone in step, until their turn comes.
    _ahead: dict[int, MeanField] = field(default_factory=dict)
    #: The parts that have been led down from a saddle point at this geometry.
    _led_down: set[int] = field(default_factory=set)
    #: For each fragment, its SCF's difference of the exact to the rough potential.
    _differences: dict[int, np.ndarray] = field(default_factory=dict)
    #: The references of which a part has passed the device's check.
    _checked_kinds: set[ReferenceKind] = field(default_factory=set)

    @cached_property
    def mol(self) -> gto.Mole:
        return self.job.whole.to_pyscf()

    @cached_property
    def overlap(self) -> np.ndarray:
        return np.asarray(self.mol.intor("int1e_ovlp"))

    @cached_property
    def first(self) -> FirstDensities:
        return FirstDensities(self.job, self.guesses)

    @cached_property
    def surroundings(self) -> JobSurroundings:
        return JobSurroundings(self.job)

    @property
    def densities(self) -> Densities:
        return self.guesses.densities

    def converge_all(self, shared: Shared) -> dict[int, Converged]:
        """Return the references of the distinct parts, by their index in the job."""
        job, counts = self.job, self.job.frozen
        order = [*range(1, len(job.mean_field_parts)), 0]
        solutions = self._solutions(order, shared)
        self._align_fragments(solutions, shared)
        results: dict[int, Converged] = {}
        cores: dict[int, list[np.ndarray]] = {}
        for index in order:
            if index in self.job.twins:
                first, operation = self.job.twins[index]
                cores[index] = [operation.apply(core) for core in cores[first]]
                continue
            solution = solutions.pop(index)
            self.notes += solution.notes
            if index < len(job.parts):
                reference = self.with_model_energy(solution.reference, index, shared)
                fragment_cores = [cores[k] for k in job.members(index)] if job.fragments else []
                valence, cores[index] = self.correlated_orbitals(reference, index, fragment_cores)
                energy, spin_squared = solution.reference.energy, reference.spin_squared(self.overlap)
                results[index] = Converged(
                    valence, energy, spin_squared, counts[index], cores[index], solution.is_minimum
                )
        return results

    def _solutions(self, order: Sequence[int], shared: Shared) -> dict[int, Solution]:
        distinct = [index for index in order if index not in self.job.twins]
        solutions = self._from_store(distinct, shared.kind)
        waiting = [index for index in distinct if index not in solutions]
        groups = {waiting[group.start]: waiting[group] for group in slices(len(waiting), MOST_IN_STEP)}
        for index in order:
            if self.in_step and index in groups:
                self._go_in_step(groups[index], shared)
            if index in self.job.twins:
                self._mirror(index, shared.kind)
            elif index in waiting:
                solutions[index] = self.solution(index, shared)
        self._differences.clear()
        self._led_down.clear()
        self.first.from_small_basis.clear()
        return solutions

    def _mirror(self, index: int, kind: ReferenceKind) -> None:
        first, operation = self.job.twins[index]
        self.densities[index, kind] = operation.image(self.densities[first, kind])
        if first in self._differences:
            self._differences[index] = operation.image(self._differences[first])

    def energy_of(self, determinant: Reference, shared: Shared) -> float:
        """Return that of any occupied orbitals of the whole, by the SCF's own expression."""
        mf = cast(Any, self._mean_field(0, shared, shared.on_gpu))
        sets = [spin.occupied.coefficients for spin in determinant.spins]
        width = max(own.shape[1] for own in sets)
        orbitals = np.array([np.pad(own, [(0, 0), (0, width - own.shape[1])]) for own in sets])
        occupations = np.array([np.where(np.arange(width) < own.shape[1], 2 / len(sets), 0) for own in sets])
        arrays = (orbitals, occupations) if len(sets) == 2 else (orbitals[0], occupations[0])
        with serial_blas():
            return float(mf.energy_tot(mf.make_rdm1(*(map(gpu.to_device, arrays) if shared.on_gpu else arrays))))

    def with_model_energy(self, reference: Reference, index: int, shared: Shared) -> Reference:
        """Return a reference with the energy to which the correlation is added."""
        if not any(method.adds_to_hartree_fock and method.reference == shared.kind for method in self.job.methods):
            return reference
        mol = self.job.parts[index].to_pyscf()
        with_nuclei, potential = self.surroundings.of(self.job.parts[index]).fixed
        core, nuclei = scf.hf.get_hcore(mol) + potential, mol.energy_nuc() + with_nuclei
        return replace(reference, energy=hartree_fock_energy(reference, core, nuclei, shared.integrals))

    def _align_fragments(self, solutions: dict[int, Solution], shared: Shared) -> None:
        """Put each open-shell fragment into the state that it has in the complex, or say that it has none there.

        Alone among ghosts, a degenerate shell points anywhere. In the complex it has turned to where it is lowest.
        """
        whole = solutions[0].reference.densities
        for index, flip in self.job.flips(0) if self.job.fragments else ():
            own = whole[::-1] if flip else whole
            if not self.job.parts[index].spin or index in self.job.twins:
                continue
            if solutions[index].reference.share_within(own, self.overlap) > _SAME_STATE:
                continue
            trial = self._converge(index, shared, self._restricted_to(index, own), "It is in the complex's state.")
            before = solutions[index]
            share = before.reference.share_within(own, self.overlap)
            is_closer = trial.reference.share_within(own, self.overlap) > share + 1 - _SAME_STATE
            if is_closer and abs(trial.reference.energy - before.reference.energy) < _DEGENERATE:
                solutions[index] = self._keep(index, shared.kind, replace(trial, notes=before.notes))
            elif (0, shared.kind) in self.guesses.descended:
                self.notes.append(
                    f"The complex is in another state than its fragment {self.job.parts[index].formula}, so the "
                    "interaction includes that change of state. Check the fragments' charges and spins."
                )

    def _restricted_to(self, index: int, densities: np.ndarray) -> np.ndarray:
        """Return the part of the densities that is on a fragment's own atoms."""
        own = np.isin(function_atoms(self.mol), self.job.parts[index].real_atoms)
        return np.asarray(densities * np.outer(own, own))

    def correlated_orbitals(
        self, reference: Reference, index: int, fragment_cores: Sequence[list[np.ndarray]] = ()
    ) -> tuple[Reference, list[np.ndarray]]:
        """Return a part's reference without its core and labelled by symmetry, and that core."""
        job, part = self.job, self.job.parts[index]
        notes = self.notes if any(method.model for method in job.methods) else []
        by_character = job.settings.frozen == "valence"
        valence, core = freeze(reference, part, job.frozen[index], by_character, self.overlap, notes, fragment_cores)
        return valence.with_symmetry(generators(part) if job.settings.symmetry else [], self.overlap), core

    def _from_store(self, indices: Sequence[int], kind: ReferenceKind) -> dict[int, Solution]:
        """Return the kept solutions that spare their SCFs. Any other is where its SCF starts."""
        solutions = {}
        for index in indices:
            if self.kept is None or (stored := self.kept.get((kind, index))) is None:
                continue
            log.info("  %s reference of %s, from the store", kind.name, self.job.mean_field_parts[index].formula)
            if stored.is_minimum:
                solutions[index] = stored
                self.densities[index, kind] = stored.reference.densities
            else:
                self.first.to_be_tested[index] = stored.reference.densities
        return solutions

    def _go_in_step(self, indices: Sequence[int], shared: Shared) -> None:
        """Converge those of some parts that have a start. The plain loop takes any that is left unconverged."""
        objects, guesses = {}, []
        for index in indices:
            density = self.first.of(index, shared.kind)
            if density is None or not self.job.mean_field_parts[index].electrons:
                continue
            mf = self._ahead[index] = self._mean_field(index, shared, shared.on_gpu)
            if orbitals := occupied_orbitals(mf, density):
                objects[index] = mf
                guesses += orbitals
        if objects:
            formulas = (self.job.mean_field_parts[index].formula for index in objects)
            log.info("  %s references of %s, in step", shared.kind.name, ", ".join(formulas))
            InStep(list(objects.values()), shared.kind.interaction).run(guesses)

    def solution(self, index: int, shared: Shared) -> Solution:
        """Converge one part, or finish one that has gone in step."""
        kind = shared.kind
        log.info("  %s reference of %s", kind.name, self.job.mean_field_parts[index].formula)
        guess = self.first.of(index, kind)
        self.first.to_be_tested.pop(index, None)
        reason_to_stay = _ONE_STATE if (index, kind) in self.densities else None
        return self._keep(index, kind, self._converge(index, shared, guess, reason_to_stay))

    def _keep(self, index: int, kind: ReferenceKind, solution: Solution) -> Solution:
        self.densities[index, kind] = solution.reference.densities
        if self.kept is not None:
            self.kept[kind, index] = solution
        return solution

    def _mean_field(self, index: int, shared: Shared, on_gpu: CupyBackend | None) -> MeanField:
        part, settings = self.job.mean_field_parts[index], self.job.settings
        mol, unrestricted = part.to_pyscf(settings.verbose), self.job.is_unrestricted(part)
        if on_gpu:
            mf = gpu.mean_field(mol, shared.kind, settings, unrestricted, on_gpu, shared.integrals, shared.grids)
            check_mean_field(mf, on_gpu, is_first=shared.kind not in self._checked_kinds)
            self._checked_kinds.add(shared.kind)
        else:
            mf = cpu.mean_field(mol, shared.kind, settings, unrestricted, shared.integrals, shared.grids)
        self.surroundings.of(part).attach_to(mf)
        set_criteria(mf, self.job.tolerances[0], unrestricted)
        mf.chkfile = None
        if checkpoint := getattr(mf, "_chkfile", None):
            checkpoint.close()  # a named temporary file, which a killed run would leave behind
        return mf

    def _converge(self, index: int, shared: Shared, guess: np.ndarray | None, reason_to_stay: str | None) -> Solution:
        part, members = self.job.mean_field_parts[index], self.job.members(index)
        interaction, device = shared.kind.interaction, "gpu" if shared.on_gpu else "cpu"
        if not part.electrons:
            empty = Orbitals(np.zeros((self.mol.nao, 0)), np.zeros(0), np.zeros(0, dtype=int))
            around = self.surroundings.of(part)
            energy = float(part.to_pyscf().energy_nuc() + around.fixed[0] + around.response(0 * self.overlap)[0])
            return Solution(Reference(energy, interaction, (SpinOrbitals(empty, empty),)), (), device)
        mf = self._ahead.pop(index, None) or self._mean_field(index, shared, shared.on_gpu)
        unrestricted = self.job.is_unrestricted(part)
        if self._led_down.intersection(members):
            mf.converged = False  # in step, it has started from another state of that fragment
        if guess is not None and not unrestricted:
            guess = guess.sum(axis=0)
        if isinstance(mf, TwoLevel):
            mf.keeps_difference = index in self.job.members(0)
            if members and self._differences.keys() >= set(members) and not unrestricted:
                mf.difference = np.sum([self._differences[k] for k in members], axis=0)
        twin = partial(self._mean_field, index, shared, None) if shared.on_gpu else None
        convergence = Convergence(
            mf, mf.kernel, shared.kind.exchange, has_broken_bond(part), twin, reason_to_stay, self.job.is_start
        )
        notes = convergence.finish() if mf.converged else convergence.run(guess)
        if convergence.descended:
            self.guesses.descended.add((index, shared.kind))
            self._led_down.add(index)
        if isinstance(mf, TwoLevel) and mf.difference is not None and not unrestricted:
            self._differences[index] = mf.difference
        reference = read_orbitals(mf, mf.e_tot, interaction)
        if unrestricted and not part.spin and reference.spin_squared(self.overlap) < _PAIRED:
            reference = replace(reference, spins=reference.spins[:1])
        if dropped := self.mol.nao - len(reference.spins[0].occupied) - len(reference.spins[0].virtual):
            notes.append(f"The basis is nearly dependent: {dropped} of {self.mol.nao} combinations are left out.")
        return Solution(reference, tuple(notes), device, is_minimum=not convergence.stayed)
