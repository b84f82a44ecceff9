"""What an optimisation is to look for, from its options and from what its input asks."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from ..engine.job import Job
from ..engine.request import unapplied_note
from ..errors import InputError
from ..optimiser.held import Held, Shape
from ..outputs import mark_input
from ..system.constraints import Constraint, Coordinate, holds_in, read_constraints, scan_points
from ..system.fragments import connected_fragments
from ..system.geometry import Geometry, Hold
from ..system.skeleton import Skeleton
from .level import Series

#: A file in geomeTRIC's syntax, or its text.
Constraints = str | PathLike[str] | None


@dataclass(frozen=True)
class Search:
    constraints: tuple[Constraint, ...] = ()
    shapes: tuple[Shape, ...] = ()
    seeks_saddle: bool = False

    @property
    def points(self) -> list[Held]:
        """What is held at each point of the scan. Without a scan there is one."""
        return [Held(values, self.shapes) for values in scan_points(self.constraints)]

    @property
    def scanned(self) -> list[Coordinate]:
        return [one for constraint in self.constraints if len(constraint.values) > 1 for one in constraint.coordinates]

    @property
    def kept(self) -> list[tuple[Coordinate, float]]:
        """The coordinates that have one value throughout."""
        (values,) = scan_points([constraint for constraint in self.constraints if len(constraint.values) == 1])
        return values


def _holds(constraints: Constraints) -> list[Hold]:
    if constraints is None:
        return []
    if isinstance(constraints, str) and constraints.lstrip().startswith(("$", "#")):
        text, source = constraints.replace(";", "\n"), "The constraints"
    elif isinstance(constraints, str | PathLike):
        try:
            text, source = Path(constraints).read_text(encoding="utf-8-sig", errors="replace"), str(constraints)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"Cannot read the constraints {str(constraints)[:200]}: {cause}. Name a file.") from None
        mark_input(Path(constraints))
    else:
        raise InputError(f"constraints must be a file or its text, not {constraints!r}.")
    if not (holds := list(holds_in(text, source))):
        raise InputError(f"{source}: there is no constraint. Write, say, '$freeze' and below it 'distance 1 2'.")
    return holds


def _shapes(job: Job) -> tuple[Shape, ...]:
    groups = [part.real_atoms for part in job.named_fragments]
    if not groups:
        centres = job.whole.centres
        groups = [list(group) for group in connected_fragments(Skeleton.of_centres(centres), Geometry(centres))]
    return tuple(Shape(atoms, np.array(job.given)[atoms]) for atoms in groups)


def search_of(series: Series, constraints: Constraints, rigid: bool, transition_state: bool) -> tuple[Series, Search]:
    """Return the geometry without its notes that the input's demands are not applied, and the search."""
    job = series.job
    holds: list[Hold] = []
    for demand in job.constraints:
        if demand.holds is None:
            raise InputError(
                f"{demand.text}, which an optimisation cannot honour in that form. Remove it from the input, and "
                "use --constraints or --transition-state."
            )
        holds += demand.holds
    found = read_constraints([*holds, *_holds(constraints)], job.whole.elements, series.positions)
    seeks_saddle = bool(transition_state) or any(demand.seeks_saddle for demand in job.constraints)
    applied = {unapplied_note(demand) for demand in job.constraints}
    series = series.changed(notes=tuple(note for note in job.notes if note not in applied))
    return series, Search(tuple(found), _shapes(job) if rigid else (), seeks_saddle)
