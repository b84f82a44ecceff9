"""A job: everything at one geometry, as plain data that can go to another process."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..basis_choice import AtomBases
from ..methods import Method
from ..methods.references import ReferenceKind
from ..settings import IF_SMOOTH, LIGHT, Settings
from ..system.core import frozen_counts
from ..system.fragments import spin_flips
from ..system.geometry import Demand, Position
from ..system.molecule import Molecule
from ..system.symmetry import Operation, mirror_images, standard_orientation
from .records import Derivatives

#: Two atoms this far apart, in bohr, interact by 1e-10 Eh or so, and all is converged to rounding.
FAR_APART = 20.0
#: In basis functions.
_COSTLY_SCF = 200
#: Per occupied orbital. The functions that a small basis lacks leave ten times as much.
_START_GRADIENT = 3e-3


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
    #: Where the charge, spin, unit and fragments came from.
    origins: Mapping[str, str] = field(default_factory=dict)
    #: Fragments whose energies are not wanted, but whose opposed spins give the whole its starting density.
    seeds: tuple[Molecule, ...] = ()
    #: Whether each part's gradient and dipole are wanted too.
    derivatives: bool = False
    #: Whether, with those, the atoms' multipoles and polarisabilities are.
    moments: bool = False
    #: Whether the interaction is to be split into its terms.
    decompose: bool = False
    #: Fragments that the source names, where the job has no use for them but to write them out again.
    pieces: tuple[Molecule, ...] = ()
    #: The order of a many-body expansion, and its subsystems, each as the indices of its fragments.
    many_body: int = 0
    groups: tuple[tuple[int, ...], ...] = ()
    #: The positions in the user's own frame.
    given: tuple[Position, ...] = ()
    #: What the source asks of an optimisation.
    constraints: tuple[Demand, ...] = ()
    #: Whether it only gives the first density of a job in a larger basis.
    is_start: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "methods", tuple(method.adjusted(vars(self.settings)) for method in self.methods))

    @property
    def task(self) -> Hashable:
        """What is to be computed, whatever the molecule."""
        settings = vars(self.settings) | {"auxbasis": repr(self.settings.auxbasis)}
        return self.methods, tuple(settings.values()), self.derivatives, self.moments, self.decompose

    @cached_property
    def identity(self) -> Hashable:
        """Jobs that have the same give the same records."""
        parts = tuple((*part.real_atoms, part.charge, part.spin) for part in (self.whole, *self.fragments, *self.seeds))
        return self.task, self.whole.fingerprint(), parts, len(self.seeds), self.groups

    def method(self, name: str) -> Method:
        return next(method for method in self.methods if method.name == name)

    @property
    def is_truncated(self) -> bool:
        return any(self.settings.threshold(method.model) for method in self.methods)

    @property
    def reference_kinds(self) -> list[ReferenceKind]:
        return list(dict.fromkeys(method.reference for method in self.methods))

    @cached_property
    def parts(self) -> tuple[Molecule, ...]:
        return (self.whole, *self.fragments, *map(self._subsystem, self.groups))

    @cached_property
    def twins(self) -> dict[int, tuple[int, Operation]]:
        """For each part that is the image of an earlier fragment: that fragment, and the operation.

        A gradient computes every part.
        """
        found = (
            mirror_images(self.parts[1:]) if self.settings.symmetry and self.fragments and not self.derivatives else {}
        )
        return {second + 1: (first + 1, operation) for second, (first, operation) in found.items()}

    def original(self, index: int) -> int:
        """Return the index of the part that is computed for one: itself, unless it is an image."""
        return self.twins[index][0] if index in self.twins else index

    def as_applied(self, method: Method) -> Method:
        """Corrections are between fragments, so a job that has none computes the plain method."""
        return method if self.fragments else method.plain

    def settings_for(self, kind: ReferenceKind) -> Settings:
        return self.settings if kind.interaction.is_smooth else self.settings.finer(*IF_SMOOTH)

    def by_interaction(self) -> list["Job"]:
        """Split the job into groups of methods that share their integrals. Those with the most short range lead."""
        ordered = sorted(self.methods, key=lambda method: (-method.interaction.short_range, method.reference.name))
        groups = [
            tuple(method for method in ordered if method.interaction == interaction)
            for interaction in dict.fromkeys(method.interaction for method in ordered)
        ]
        return [replace(self, methods=group, settings=self.settings_for(group[0].reference)) for group in groups]

    def _subsystem(self, group: tuple[int, ...]) -> Molecule:
        members = [self.fragments[k] for k in group]
        molecule = self.whole.keeping({index for part in members for index in part.real_atoms})
        return replace(molecule, charge=sum(part.charge for part in members), spin=sum(part.spin for part in members))

    @cached_property
    def _parts_by_group(self) -> dict[tuple[int, ...], int]:
        numbers = range(len(self.fragments))
        groups = [tuple(numbers), *((number,) for number in numbers), *self.groups]
        return {group: index for index, group in enumerate(groups)}

    def part_of(self, group: tuple[int, ...]) -> int:
        """Return the index of the part that has just these fragments."""
        return self._parts_by_group[group]

    def members(self, index: int) -> list[int]:
        """Return the indices, among the `mean_field_parts`, of the fragments that a part is made of."""
        count = len(self.fragments or self.seeds)
        if index == 0:
            return list(range(1, count + 1))
        return [number + 1 for number in self.groups[index - count - 1]] if index > count else []

    def flips(self, index: int) -> list[tuple[int, bool]]:
        """Return the `members` of a part, each with whether its spin is turned over to give that of the part."""
        parts, members = self.mean_field_parts, self.members(index)
        return list(zip(members, spin_flips([parts[k].spin for k in members], parts[index].spin)))

    @property
    def mean_field_parts(self) -> tuple[Molecule, ...]:
        return (*self.parts, *self.seeds)

    @cached_property
    def frozen(self) -> list[int]:
        counts = frozen_counts(self.whole, self.fragments, self.settings.frozen)
        return counts + [sum(counts[k + 1] for k in group) for group in self.groups]

    @property
    def broken_symmetry(self) -> bool:
        """Whether open-shell fragments are coupled to a lower spin than their sum."""
        return sum(part.spin for part in self.fragments or self.seeds) > self.whole.spin

    @property
    def dissociates(self) -> bool:
        """Whether the fragments' spins, each up or down, can add up to the whole's."""
        parts = self.mean_field_parts
        return sum(-parts[k].spin if is_flipped else parts[k].spin for k, is_flipped in self.flips(0)) == parts[0].spin

    def is_unrestricted(self, part: Molecule) -> bool:
        return part.spin > 0 or (part is self.whole and self.broken_symmetry)

    @property
    def has_open_shell(self) -> bool:
        return any(part.spin for part in (self.whole, *self.fragments, *self.seeds))

    @property
    def atom_distance(self) -> float | None:
        """For the interaction of two atoms, their distance."""
        real = self.whole.positions[self.whole.real_atoms]
        return float(np.linalg.norm(real[0] - real[1])) if self.fragments and len(real) == 2 else None

    @property
    def _response_corrects_scf(self) -> bool:
        """A correlated gradient takes up what its SCF has left. That is relied on where it saves time."""
        return self.whole.functions >= _COSTLY_SCF and self.atom_distance is None and all(m.model for m in self.methods)

    @property
    def tolerances(self) -> tuple[float, float]:
        """The targets for the orbital gradient, and at first for the correlation energy."""
        tol, distance = self.settings.tol, self.atom_distance
        if self.is_start:
            return _START_GRADIENT * max(1, self.whole.electrons / 2) ** 0.5, tol
        if self.derivatives and not self._response_corrects_scf:  # their error is of first order in the SCF's
            return min(1e-7, max(tol, 1e-8)), tol
        if distance is None:
            # The gradient is a norm over all occupied orbitals, so it grows with their number.
            orbitals = 1 if self.settings.integrals == "exact" else max(1, self.whole.electrons / 2)
            loosest = LIGHT["tol"] if "tol" in self.settings.lightened else 1e-6
            return min(loosest, max(tol, 1e-8)) * orbitals**0.5, tol
        gradient, energy = (1e-11, 1e-14) if distance >= FAR_APART else (1e-8, 1e-10)
        return gradient, min(tol, energy) if self.settings.solver == "auto" else tol

    def moved_to(self, positions: np.ndarray) -> "Job":
        """Return the job at another geometry, checked. A linear one in free space is turned onto the z axis."""
        whole = self.whole.moved_to(positions)
        whole.check()
        if self.settings.point_charges:
            self.settings.point_charges.require_apart_from(whole)
        if not self.settings.is_surrounded:
            whole = standard_orientation(whole)

        def moved(part: Molecule) -> Molecule:
            return replace(whole.keeping(part.real_atoms), charge=part.charge, spin=part.spin)

        given = tuple(map(tuple, positions.tolist()))
        fragments = tuple(map(moved, self.fragments))
        return replace(self, whole=whole, fragments=fragments, seeds=tuple(map(moved, self.seeds)), given=given)

    @property
    def in_own_frame(self) -> Molecule:
        """The whole, where the user has it."""
        return self.whole.moved_to(np.array(self.given))

    @property
    def named_fragments(self) -> tuple[Molecule, ...]:
        """Those that the job or its source has, whether or not their energies are wanted."""
        return self.fragments or self.seeds or self.pieces

    @property
    def is_turned(self) -> bool:
        return not np.array_equal(self.whole.positions, self.given)

    def in_given_frame(self, index: int, found: Derivatives) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the dipole of a part."""
        gradient = np.array(found.gradient)
        dipole = np.array(found.dipole)
        if not self.is_turned:
            return gradient, dipole
        # A linear molecule has been centred and turned onto z, and its vectors lie along its axis.
        centre, heights = np.mean(self.given, axis=0), self.whole.positions[:, 2]
        axis = heights @ (self.given - centre) / (heights @ heights or 1)
        return np.outer(gradient[:, 2], axis), dipole[2] * axis + self.parts[index].charge * centre

    def atoms_of(self, numbers: Sequence[int]) -> list[int]:
        return sorted(atom for number in numbers for atom in self.fragments[number].real_atoms)

    def among(self, numbers: Sequence[int]) -> "Job":
        """Return the job of some fragments in their own basis. One by itself has no fragments."""
        atoms = self.atoms_of(numbers)
        members = [self.fragments[number] for number in numbers]

        def cut(part: Molecule) -> Molecule:
            return replace(part, atoms=tuple(part.atoms[index] for index in atoms))

        settings = self.settings
        if isinstance(settings.auxbasis, AtomBases):
            shells = tuple(settings.auxbasis.shells[index] for index in atoms)
            settings = replace(settings, auxbasis=replace(settings.auxbasis, shells=shells))
        if settings.frozen != "valence":
            settings = replace(settings, frozen=sum(self.frozen[1 + number] for number in numbers))
        whole = replace(cut(self.whole), charge=sum(m.charge for m in members), spin=sum(m.spin for m in members))
        fragments = tuple(map(cut, members)) if len(members) > 1 else ()
        label = f"{whole.formula} in its own basis"
        job = replace(self, whole=whole, fragments=fragments, settings=settings, label=label, many_body=0, groups=())
        return job.moved_to(np.array([self.given[index] for index in atoms]))
