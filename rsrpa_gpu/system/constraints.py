"""Coordinates that an optimisation holds or scans, and geomeTRIC's syntax for them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM
from .geometry import Hold, parse_selection

#: The points that define each kind of coordinate, beside x, y and z.
_POINTS = {"distance": 2, "centroid_distance": 2, "angle": 3, "dihedral": 4}
_MODES = ("freeze", "set", "scan")
#: A scan whose ends are counted from the starting geometry. Only a reader of another program's input makes one.
RELATIVE_SCAN = "relative scan"
_MOST_POINTS = 10_000


@dataclass(frozen=True)
class Coordinate:
    """A distance, an angle, a dihedral, or x, y or z. Each point is the centroid of a group of atoms."""

    kind: str
    groups: tuple[tuple[int, ...], ...]

    @property
    def is_angle(self) -> bool:
        return self.kind in ("angle", "dihedral")

    @property
    def unit(self) -> tuple[str, float]:
        """The unit in which users give it, and how many of those make a radian or a bohr."""
        return ("degree", 180 / math.pi) if self.is_angle else ("angstrom", BOHR_IN_ANGSTROM)

    def __str__(self) -> str:
        return " ".join([self.kind, *(",".join(str(atom + 1) for atom in group) for group in self.groups)])

    def points(self, positions: np.ndarray) -> np.ndarray:
        return np.array([positions[list(group)].mean(axis=0) for group in self.groups])

    def value(self, positions: np.ndarray) -> float:
        points = self.points(positions)
        lines = np.diff(points, axis=0)
        if self.kind == "distance":
            return float(np.linalg.norm(lines))
        if self.kind == "angle":
            return math.atan2(np.linalg.norm(np.cross(*lines)), -lines[0] @ lines[1])
        if self.kind == "dihedral":
            first, second = np.cross(lines[:2], lines[1:])
            return math.atan2(np.linalg.norm(lines[1]) * lines[0] @ second, first @ second)
        return float(points[0, "xyz".index(self.kind)])


@dataclass(frozen=True)
class Constraint:
    """Some coordinates, and their values in bohr or radians at each point of a scan. Most have one point."""

    coordinates: tuple[Coordinate, ...]
    values: tuple[tuple[float, ...], ...]


def holds_in(text: str, source: str) -> Iterator[Hold]:
    """Yield the lines of a text in geomeTRIC's syntax."""
    mode = ""
    for number, line in enumerate(text.splitlines(), start=1):
        content, place = line.partition("#")[0].strip().lower(), f"{source}, line {number}"
        if content == "$end":
            mode = ""
        elif content.startswith("$") and content[1:] in _MODES:
            mode = content[1:]
        elif content and (content.startswith("$") or not mode):
            raise InputError(f"{place}: expected $freeze, $set or $scan, not {content[:40]!r}.")
        elif content:
            yield Hold(mode, content, place)


def _atoms(word: str, elements: Sequence[str]) -> tuple[int, ...]:
    """Return the atoms of ranges such as 1-3,5, or those of an element."""
    atoms = tuple(k for k, element in enumerate(elements) if element.lower() == word)
    if word.isalpha() and not atoms:
        raise InputError(f"there is no atom of {word[:10].capitalize()}. Correct it.")
    for missing in (atom for atom in atoms or parse_selection(word) if atom >= len(elements)):
        raise InputError(f"there is no atom {missing + 1}, as the molecule has {len(elements)}. Correct it.")
    return atoms or tuple(dict.fromkeys(parse_selection(word)))


def _coordinates(kind: str, words: list[str], elements: Sequence[str]) -> tuple[list[list[Coordinate]], list[str]]:
    """Return the coordinates that share each of a line's values, and the words that are left."""
    axes, count = kind.removeprefix("trans-"), _POINTS.get(kind, 1)
    if kind not in _POINTS and not (axes and set(axes) <= set("xyz") and len(set(axes)) == len(axes)):
        raise InputError(f"{kind[:20]!r} cannot be held. Use {', '.join(_POINTS)}, xyz, trans-xyz, or --rigid.")
    groups = tuple(_atoms(word, elements) for word in words[:count])
    if len(set(groups)) < count or (kind in ("distance", "angle", "dihedral") and max(map(len, groups)) > 1):
        raise InputError(f"{kind} needs {count} different atoms." if count > 1 else f"{kind} needs its atoms.")
    if kind in _POINTS:
        return [[Coordinate(kind.removeprefix("centroid_"), groups)]], words[count:]
    each = groups if kind.startswith("trans-") else [(atom,) for atom in groups[0]]
    return [[Coordinate(axis, (group,)) for group in each] for axis in sorted(axes)], words[count:]


def _values(mode: str, words: list[str], count: int) -> np.ndarray:
    """Return a row of `count` values for each point."""
    expected = {"set": count}.get(mode, 2 * count + 1)
    try:
        numbers = np.array(words, dtype=float)
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) != expected or not (np.abs(numbers) < 1e6).all():
        what = "the value" if mode == "set" else "the first value, the last one, and the number of points"
        raise InputError(f"after the atoms must come {what}{' (a value for each axis)' * (count > 1)}.")
    if mode == "set":
        return numbers[None]
    if numbers[-1] < 1 or numbers[-1] % 1:
        raise InputError("the number of points must be a positive whole number.")
    if numbers[-1] > _MOST_POINTS:
        raise InputError(f"the limit of a scan is {_MOST_POINTS} points. Take fewer.")
    return np.linspace(numbers[:count], numbers[count:-1], int(numbers[-1]))


def _check(coordinate: Coordinate, values: np.ndarray, positions: np.ndarray) -> None:
    if coordinate.kind == "distance" and values.min() <= 0:
        raise InputError("a distance must be positive.")
    if coordinate.kind == "angle" and not 0 < values.min() <= values.max() <= math.pi + 1e-9:
        raise InputError("an angle must lie above 0 and up to 180 degrees.")
    bends = (Coordinate("angle", coordinate.groups[k : k + 3]) for k in (0, 1))
    if coordinate.kind == "dihedral" and min(math.sin(bend.value(positions)) for bend in bends) < 0.02:
        raise InputError("three of the dihedral's atoms lie on a line, so it has no value. Take others.")


def _constraint(hold: Hold, elements: Sequence[str], positions: np.ndarray) -> Constraint:
    kind, *words = hold.text.lower().split()
    shared, words = _coordinates(kind, words, elements)
    coordinates = [coordinate for group in shared for coordinate in group]
    values = np.array([[coordinate.value(positions) for coordinate in coordinates]])
    if hold.mode == "freeze" and words:
        raise InputError("a frozen coordinate takes no value. Use $set for that.")
    if hold.mode != "freeze":
        given = _values(hold.mode, words, len(shared)).repeat(len(shared[0]), axis=1) / coordinates[0].unit[1]
        values = given + values * (hold.mode == RELATIVE_SCAN)
    _check(coordinates[0], values, positions)
    return Constraint(tuple(coordinates), tuple(map(tuple, values.tolist())))


def read_constraints(holds: Sequence[Hold], elements: Sequence[str], positions: np.ndarray) -> list[Constraint]:
    """Check the holds against a molecule, whose positions give the values of those that are frozen."""
    constraints = []
    for hold in holds:
        try:
            constraints.append(_constraint(hold, elements, positions))
        except InputError as error:
            raise InputError(f"{hold.place} ({hold.text[:60]!r}): {error}") from None
    if math.prod(len(constraint.values) for constraint in constraints) > _MOST_POINTS:
        raise InputError(f"Together, the scans pass the limit of {_MOST_POINTS} points. Take fewer.")
    return constraints


def scan_points(constraints: Sequence[Constraint]) -> list[list[tuple[Coordinate, float]]]:
    """Return the coordinates with their values at each point. The last scan runs fastest."""
    rows = ([list(zip(constraint.coordinates, row)) for row in constraint.values] for constraint in constraints)
    return [[pair for row in point for pair in row] for point in product(*rows)]
