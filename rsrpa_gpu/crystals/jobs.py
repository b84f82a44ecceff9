"""The jobs of a crystal's molecules and clusters."""

from collections.abc import Sequence
from dataclasses import replace

from ..lattice.shapes import Shape, standard_pose
from ..runtime.threads import consecutive
from ..studies.level import Level, Series
from ..studies.many_body import as_cluster
from ..system.geometry import Centre, Geometry


def check_level(level: Level) -> None:
    level.require_for_pieces("crystal", "Its bonds give its molecules, as neutral singlets.")
    level.settings.require_free_space("a crystal's expansion")


def series_of(level: Level, molecules: Sequence[Shape], label: str) -> Series:
    """Return that of one molecule, or of a cluster with counterpoise, in the standard pose."""
    posed = standard_pose(molecules)
    whole = Shape.joined(posed)
    centres = tuple(Centre(element, tuple(x)) for element, x in zip(whole.elements, whole.positions.tolist()))
    geometry = Geometry(centres, charge=0, spin=0)
    if len(posed) == 1:  # it has no corrections, but its records go by the methods' own names
        plain = replace(level, methods=tuple(method.plain for method in level.methods))
        series = plain.series(geometry, counterpoise=False).changed(methods=level.methods)
    else:
        fragments = tuple(tuple(range(own.start, own.stop)) for own in consecutive(len(m.numbers) for m in posed))
        geometry = replace(geometry, fragments=fragments, fragment_charges=(0,) * len(posed))
        series = level.series(geometry, counterpoise=True)
    return series.each(as_cluster).named(label)
