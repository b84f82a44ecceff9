"""What a user asks to compute with, and the checked jobs that it makes of one geometry."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from ..basis_choice import BasisChoice
from ..engine.job import Job
from ..engine.request import Overrides, Source, make_job, read_source
from ..engine.surroundings import checked_charges
from ..errors import InputError
from ..methods import DEFAULT_METHOD, Method, find_methods
from ..settings import Settings
from .extrapolation import basis_series

Methods = str | Iterable[str]
OVERRIDES = frozenset(field.name for field in fields(Overrides))


@dataclass(frozen=True, eq=False)
class Series:
    """One geometry, as its job in each basis. Several bases stand for their limit."""

    jobs: tuple[Job, ...]
    #: Where its atoms are in a complex that it is a part of.
    places: tuple[int, ...] | None = None
    #: Geometries of one chain start their SCFs from each other, and so keep to one state.
    chain: Hashable = None
    #: Whether its errors must say which job they are of.
    is_named: bool = False

    @property
    def job(self) -> Job:
        """That of the largest basis."""
        return self.jobs[-1]

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.job.methods]

    @property
    def basis(self) -> str | list[str]:
        return [job.basis_name for job in self.jobs] if len(self.jobs) > 1 else self.job.basis_name

    @property
    def positions(self) -> np.ndarray:
        """In the user's frame."""
        return np.array(self.job.given)

    @cached_property
    def runs(self) -> tuple[Job, ...]:
        """The jobs as they are computed. The limit of a gradient needs the reference's own too."""
        if len(self.jobs) == 1 or not self.job.derivatives:
            return self.jobs
        methods = tuple(dict.fromkeys([*self.job.methods, *(method.uncorrelated for method in self.job.methods)]))
        return self.changed(methods=methods).jobs

    def by_basis(self) -> dict[str, "Series"]:
        """Return the single bases of a limit."""
        return {job.basis_name: Series((job,)) for job in self.jobs if len(self.jobs) > 1}

    def largest(self) -> "Series":
        return replace(self, jobs=self.jobs[-1:])

    def each(self, change: Callable[[Job], Job]) -> "Series":
        return replace(self, jobs=tuple(map(change, self.jobs)))

    def changed(self, **changes: Any) -> "Series":
        return self.each(lambda job: replace(job, **changes))

    def finer(self, *names: str) -> "Series":
        """Return it without these settings of precision 'light'."""
        return self.each(lambda job: replace(job, settings=job.settings.finer(*names)))

    def labelled(self, label: str) -> "Series":
        return self.each(lambda job: replace(job, label=f"{label} in {job.basis_name}"))

    def named(self, label: str) -> "Series":
        return replace(self.labelled(label), is_named=True)

    def moved_to(self, positions: np.ndarray) -> "Series":
        return self.each(lambda job: job.moved_to(positions))

    def among(self, fragments: Sequence[int]) -> "Series":
        """Return some of its fragments in their own basis."""
        return replace(self.each(lambda job: job.among(fragments)), places=tuple(self.job.atoms_of(fragments)))

    def alone(self) -> list["Series"]:
        """Return each fragment in its own basis."""
        return [self.among([number]) for number in range(len(self.job.fragments))]


@dataclass(frozen=True)
class Level:
    """Methods, a basis or a series of them, and the options: the settings and the `Overrides`."""

    methods: tuple[Method, ...]
    basis: BasisChoice | None
    options: Mapping[str, Any]
    #: What its jobs are called, if not after their file or their formula.
    label: str = ""

    @classmethod
    def of(cls, methods: Methods, basis: BasisChoice | None, options: Mapping[str, Any]) -> "Level":
        """Among the options, `method` and `methods` are other names for the methods."""
        options = dict(options)
        for alias in options.keys() & {"method", "methods"}:
            if methods != DEFAULT_METHOD:
                raise InputError("The methods are given twice. Give either method or methods.")
            methods = options.pop(alias)
        if "point_charges" in options:  # read once, however many jobs there will be
            options["point_charges"] = checked_charges(options["point_charges"])
        return cls(find_methods(methods), basis, options)

    @property
    def settings(self) -> Settings:
        return Settings.from_options(self._of_settings)

    @property
    def _of_settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name not in OVERRIDES}

    @property
    def _overrides(self) -> Overrides:
        return Overrides(**{name: value for name, value in self.options.items() if name in OVERRIDES})

    @property
    def _bases(self) -> Sequence[BasisChoice | None]:
        basis = self.basis
        if isinstance(basis, list | tuple) and len(basis) == 1 and isinstance(basis[0], str):
            basis = basis[0]
        return basis_series(basis) or [basis]

    def require_for_pieces(self, whole: str, remedy: str) -> None:
        """Refuse the options that describe one molecule, where a `whole` is cut into pieces of many sizes."""
        if stated := self.options.keys() & OVERRIDES:
            raise InputError(f"A {whole} takes no {min(stated)}. {remedy}")
        if self.settings.frozen not in ("valence", 0):
            raise InputError(f"The pieces of a {whole} differ in size, so frozen must be 'valence' or 'none'.")

    def labelled(self, source: object) -> "Level":
        """Return it with the name of a file, unless it has one."""
        return replace(self, label=self.label or str(source)) if isinstance(source, str | PathLike) else self

    def read(self, source: Source) -> Source:
        """Return a source that can serve several levels. Standard input can be read only once."""
        return read_source(source, self._overrides)

    def series(self, source: Source, counterpoise: bool, in_pieces: bool = False) -> Series:
        """Return the checked jobs of a source. One that is taken `in_pieces` may be of any size."""
        if not counterpoise:
            _refuse_corrections(self.methods)
        read, overrides, settings = self.read(source), self._overrides, self._of_settings
        jobs = [make_job(read, self.methods, one, overrides, settings, counterpoise, in_pieces) for one in self._bases]
        return Series(tuple(jobs)).labelled(self.labelled(source).label or jobs[0].whole.formula)


def _refuse_corrections(methods: Sequence[Method]) -> None:
    for method in methods:
        if method.corrections:
            title = method.corrections[0].title
            raise InputError(
                f"The {title} of {method.name} acts between molecules, and has no meaning in the energy of "
                f"one. Take {method.plain.name}, or for a complex `interaction`, `binding` or --counterpoise."
            )
