"""What molecules pay for their shapes in a crystal: E(as it is there) - E(at its minimum in the gas).

All shapes of one compound are measured from the lowest minimum that any of them leads to. Otherwise forms whose
molecules are different conformers could not be compared.
"""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..dispatch import Dispatcher
from ..engine.job import Job
from ..engine.records import Outcome, Record
from ..errors import InputError, RsrpaError
from ..lattice.packing import compound
from ..lattice.shapes import Shape
from ..methods import Method
from ..settings import LIGHT, MAX_STEPS
from ..studies.extrapolation import difference_at_limit
from ..studies.optimize import Walk
from ..studies.surface import Surface
from ..system.skeleton import Skeleton
from ..units import PER_HARTREE
from .theory import Theory, records_of

log = logging.getLogger(__name__)

#: In bohr: the spread of a seeded displacement of each coordinate. A search would keep the symmetry that the crystal
#: imposes, and so leave urea flat, on a saddle point.
_KICK = 0.06
#: In Eh/bohr. The reference's search is cheap, and tight enough to leave a saddle point. The method's goes on from
#: there, and ends within 0.01 kJ/mol.
_REFERENCE_FORCE, _FORCE = 3e-5, 1e-4
#: For a dry run: the steps that the two searches take.
_USUAL_STEPS = 12, 4
#: In Eh. Minima that differ by more are different conformers.
_SAME_MINIMUM = 0.1 / PER_HARTREE["kJ/mol"]


def _compound(shape: Shape) -> Hashable:
    return compound(Skeleton.of(shape.elements, shape.positions))


def _surface(template: Job, method: Method, dispatcher: Dispatcher) -> Surface:
    job = replace(template, methods=(method,))
    try:
        return Surface(job, dispatcher)
    except InputError:  # it has no analytic gradient
        return Surface(job, dispatcher, numerical=True)


def _precise(job: Job) -> Job:
    """The errors of precision 'light' cancel in an interaction, but not between two shapes."""
    return replace(job, settings=job.settings.finer(*LIGHT))


def expected_jobs(theory: Theory, shape: Shape) -> list[tuple[Job, int]]:
    """Return each kind of job that one shape needs, and about how many of it."""
    if len(shape.numbers) == 1:
        return []
    templates = theory.jobs([shape], shape.formula)
    searches = dict.fromkeys(theory.methods, _USUAL_STEPS[1])
    searches |= dict.fromkeys((method.reference_alone for method in theory.methods), _USUAL_STEPS[0])
    expected = [(_precise(job), 1 + len(theory.methods)) for job in templates]
    for method, steps in searches.items():
        surface = _surface(templates[-1], method, Dispatcher())
        expected.append((surface.job, steps * surface.jobs_per_gradient))
    return expected


@dataclass
class _Conformer:
    """One shape, by its job in each basis. The geometry is optimised in the largest."""

    templates: list[Job]
    dispatcher: Dispatcher
    outcomes: list[Outcome]
    _minima: dict[Method, np.ndarray] = field(default_factory=dict)

    @property
    def _start(self) -> np.ndarray:
        return np.array(self.templates[0].given)

    def minimum(self, method: Method) -> np.ndarray:
        if method not in self._minima:
            if method.model:
                start, force = self.minimum(method.reference_alone), _FORCE
            else:
                start, force = np.random.default_rng(0).normal(self._start, _KICK), _REFERENCE_FORCE
            log.info("relaxing %s with %s", self.templates[0].whole.formula, method.name)
            walk = Walk(_surface(self.templates[-1], method, self.dispatcher), start, MAX_STEPS)
            walk.to_minimum(force)
            self.outcomes += walk.surface.outcomes
            self._minima[method] = walk.positions
        return self._minima[method]

    def records(self, method: Method, positions: np.ndarray | None = None) -> list[Record]:
        """Return one in each basis, by default at the shape in the crystal."""
        where = self._start if positions is None else positions
        jobs = [_precise(replace(job, methods=(method,))).moved_to(where) for job in self.templates]
        outcomes = self.dispatcher.run(jobs)
        self.outcomes += outcomes
        return records_of(method.name, jobs, outcomes)


@dataclass
class Relaxations:
    """`energies` has, by method, one for each shape. A method that failed is in `errors`."""

    energies: dict[str, np.ndarray] = field(default_factory=dict)
    errors: dict[str, RsrpaError] = field(default_factory=dict)
    outcomes: list[Outcome] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def of_compound(self, conformers: Sequence[_Conformer], method: Method) -> list[float]:
        job, relaxed = conformers[0].templates[-1], []
        for conformer in conformers:
            positions, given = conformer.minimum(method), Shape.of(conformer.templates[0].whole)
            relaxed.append(conformer.records(method, positions))
            if _compound(Shape(given.numbers, positions)) != _compound(given):
                self.notes.append(
                    f"With {method.name}, the bonds of {given.formula} change in the gas, as those of a zwitterion "
                    "do. The lattice energy is measured from that product."
                )
        totals = [records[-1].parts[0].e_tot for records in relaxed]
        if np.ptp(totals) > _SAME_MINIMUM:
            self.notes.append(
                f"With {method.name}, the molecules of {job.whole.formula} relax to minima that differ by up to "
                f"{np.ptp(totals) * PER_HARTREE['kJ/mol']:.1f} kJ/mol. All are measured from the lowest."
            )
        lowest = relaxed[int(np.argmin(totals))]
        return [difference_at_limit(conformer.records(method), lowest, job.basis_name) for conformer in conformers]


def relax(theory: Theory, shapes: Sequence[Shape], dispatcher: Dispatcher) -> Relaxations:
    found = Relaxations()
    kinds = [_compound(shape) for shape in shapes]
    conformers = [_Conformer(theory.jobs([shape], shape.formula), dispatcher, found.outcomes) for shape in shapes]
    for method in theory.methods:
        energies = np.zeros(len(shapes))
        try:
            for kind in dict.fromkeys(kind for kind, shape in zip(kinds, shapes) if len(shape.numbers) > 1):
                alike = [index for index, own in enumerate(kinds) if own == kind]
                energies[alike] = found.of_compound([conformers[index] for index in alike], method)
            found.energies[method.name] = energies
        except RsrpaError as error:
            found.errors[method.name] = type(error)(f"In the relaxation: {error} --no-relax leaves that term out.")
    return found
