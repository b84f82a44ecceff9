"""The methods, basis and settings of a lattice energy, and the jobs that they make of molecules and clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from ..basis_choice import BasisChoice
from ..engine.job import Job
from ..engine.records import Outcome, Record
from ..engine.request import Overrides
from ..errors import InputError
from ..lattice.shapes import Shape, standard_pose
from ..methods import Method
from ..runtime.threads import consecutive
from ..settings import Settings
from ..studies.single import make_jobs
from ..system.geometry import Centre, Geometry


@dataclass(frozen=True)
class Theory:
    methods: tuple[Method, ...]
    basis: BasisChoice | None
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        if stated := self.options.keys() & {field.name for field in fields(Overrides)}:
            raise InputError(f"A crystal takes no {min(stated)}: its bonds give its molecules, as neutral singlets.")
        if self.settings.frozen not in ("valence", 0):
            raise InputError("The clusters of a crystal differ in size, so frozen must be 'valence' or 'none'.")

    @property
    def settings(self) -> Settings:
        return Settings.from_options(self.options)

    def jobs(self, molecules: Sequence[Shape], label: str) -> list[Job]:
        """Return those of a molecule, or the counterpoise jobs of a cluster: one for each basis.

        Precision 'light' does not loosen the solvers here. Their error has one sign, so it would add up over the
        hundreds of clusters around a molecule.
        """
        posed, order = standard_pose(molecules), len(molecules)
        whole = Shape.joined(posed)
        centres = tuple(Centre(element, tuple(x)) for element, x in zip(whole.elements, whole.positions.tolist()))
        fragments = tuple(tuple(range(own.start, own.stop)) for own in consecutive(len(m.numbers) for m in posed))
        geometry = Geometry(centres, charge=0, spin=0)
        if order > 1:
            geometry = replace(geometry, fragments=fragments, fragment_charges=(0,) * order)
        many_body = order if order > 2 else None
        # One molecule has no corrections, but its records go by the methods' own names.
        applied = self.methods if order > 1 else [method.plain for method in self.methods]
        return [
            replace(job, methods=self.methods, settings=job.settings.finer("tol"), label=f"{label} in {job.basis_name}")
            for job in make_jobs(geometry, applied, self.basis, self.options, order > 1, many_body)
        ]


def records_of(name: str, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> list[Record]:
    """Return a method's records, or raise the error of a job that has failed."""
    for job, outcome in zip(jobs, outcomes):
        if error := outcome.errors.get(name):
            raise type(error)(f"{job.label}: {error}") from error
    return [outcome.records[name] for outcome in outcomes]
