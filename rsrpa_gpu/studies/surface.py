"""A potential energy surface: energies, gradients and dipoles at any positions, in the user's own frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine.job import Job
from ..engine.precision import for_differences
from ..engine.refusals import require_analytic
from ..engine.request import Source
from ..errors import InputError, RsrpaError
from .campaign import Campaign
from .level import Level, Series
from .sums import Sum, counterpoise, total

#: The step of a numerical gradient, in bohr, and the energies' tolerance. Each leaves about 5e-7 Eh/bohr.
_STEP, _NUMERICAL_TOL = 2e-3, 1e-9


@dataclass(frozen=True)
class Point:
    """One method at one geometry, in atomic units. A numerical gradient comes without a dipole."""

    energy: float
    gradient: np.ndarray
    dipole: np.ndarray | None
    on_charges: np.ndarray | None = None


def displaced(positions: np.ndarray, step: float) -> list[np.ndarray]:
    """Return the geometries with each coordinate moved forwards, and then back."""
    steps = step * np.eye(positions.size).reshape(-1, *positions.shape)
    return [positions + sign * shift for shift in steps for sign in (1, -1)]


def central_differences(values: Sequence[object], step: float) -> np.ndarray:
    """Return the derivatives by each coordinate, from values at the `displaced` geometries."""
    table = np.array(values)
    return np.asarray((table[::2] - table[1::2]) / (2 * step))


def surface_series(source: Source, level: Level, counterpoise: bool, uses_fragments: bool = False) -> Series:
    """A task that `uses_fragments` has a use for them even without counterpoise."""
    series = level.series(source, counterpoise)
    job = series.job
    if level.options.get("fragments") and not (job.fragments or job.seeds or (uses_fragments and job.pieces)):
        raise InputError("Fragments serve the counterpoise correction. Add --counterpoise, or leave them out.")
    return series


def require_no_ghosts(job: Job, task: str) -> None:
    if len(job.whole.real_atoms) < len(job.whole.atoms):
        raise InputError(f"Ghost centres have no place of their own in {task}. Remove them, or use --counterpoise.")


def require_free_atoms(job: Job, task: str) -> None:
    require_no_ghosts(job, task)
    job.settings.require_free_space(task)
    if len(job.whole.atoms) < 2:
        raise InputError(f"One atom has nothing to move in {task}. Use the command energy.")


def _for_numerical_gradient(job: Job) -> Job:
    job = for_differences(job)
    return replace(job, settings=replace(job.settings, tol=min(job.settings.tol, _NUMERICAL_TOL)))


def _require_own_reference(series: Series) -> None:
    for method in series.job.methods:
        if method.adds_to_hartree_fock and len(series.jobs) > 1:
            raise InputError(f"The basis-set limit of {method.name} has no analytic gradient. Use --numerical.")


class Surface:
    """That of a geometry's methods. It is counterpoise-corrected if the geometry has fragments."""

    def __init__(self, series: Series, numerical: bool = False) -> None:
        if len(series.jobs) > 2:
            raise InputError("The limit of three bases has no gradient. Give the two largest.")
        if not numerical:
            require_analytic(series.job)
            _require_own_reference(series)
        self.numerical = numerical
        self.series = series.each(_for_numerical_gradient) if numerical else series.changed(derivatives=True)
        self._fragments = self.series.alone()

    @property
    def job(self) -> Job:
        return self.series.job

    def _placed(self, template: Series, positions: np.ndarray) -> Series:
        """Each SCF starts from the last one in the same orientation."""
        moved = template.moved_to(positions)
        return replace(moved, chain=(template, moved.job.is_turned))

    def _sum(self, positions: np.ndarray) -> Sum:
        own = (total(self._placed(one, positions[list(one.places or ())])) for one in self._fragments)
        return sum(own, counterpoise(self._placed(self.series, positions)))

    def sums(self, positions: np.ndarray) -> list[Sum]:
        """Return those that one point takes."""
        others = displaced(positions, _STEP) if self.numerical else []
        return [self._sum(one) for one in (positions, *others)]

    def point(self, campaign: Campaign, sums: Sequence[Sum], name: str) -> Point:
        """Return a method's point, from its computed `sums`."""
        centre, *others = (campaign.value(one, name) for one in sums)
        if centre.gradient is not None:
            return Point(centre.energy, centre.gradient, centre.dipole, centre.on_charges)
        return Point(centre.energy, central_differences([one.energy for one in others], _STEP).reshape(-1, 3), None)

    def guessed(self, points: int) -> list[tuple[Series, int]]:
        """Return the most that so many points take."""
        count = points * (1 + 6 * len(self.job.whole.atoms) if self.numerical else 1)
        return [(series, count) for series in (self.series, *self._fragments)]

    def fields(self, campaign: Campaign, errors: dict[str, RsrpaError], **settings: Any) -> dict[str, Any]:
        """Return those of `Result`."""
        if self.numerical and self.job.is_truncated:
            campaign.notes.append("A truncated energy has small steps, which its differences magnify.")
        own = {"counterpoise": bool(self.job.fragments), "numerical": self.numerical}
        return campaign.fields(self.series, errors, **own, **settings)
