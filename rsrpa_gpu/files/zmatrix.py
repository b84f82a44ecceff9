"""The atom lines of program inputs: Cartesian or Z-matrix, with variables and dummy atoms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..system.geometry import Centre, Geometry
from .lines import Line, Unit, check_count, number

_DUMMY = re.compile(r"(x|xx|da|-1)\d*", re.IGNORECASE)
_ASSIGNMENT = re.compile(r"([a-z_]\w*)(?:\s*=\s*|[\s,]+)(\S.*)", re.IGNORECASE)


@dataclass(frozen=True)
class AtomLine:
    line: Line
    label: str
    #: Three coordinates, or up to three pairs of an earlier atom and a distance, an angle and a dihedral.
    fields: Sequence[str]
    fragment: int | None = None
    mass: float | None = None
    #: For formats whose labels do not say so.
    is_marked_dummy: bool = False
    is_marked_ghost: bool = False

    @property
    def is_dummy(self) -> bool:
        """A dummy only helps to place other atoms. It has no functions, and is left out."""
        return self.is_marked_dummy or bool(_DUMMY.fullmatch(self.label))


def read_variables(lines: Sequence[Line]) -> dict[str, float]:
    """Read lines such as 'R1 = 0.96' or 'R1 0.96'."""
    variables: dict[str, float] = {}
    for line in lines:
        match = _ASSIGNMENT.fullmatch(line.content)
        if not match:
            raise line.error("expected a variable and its value.")
        value, *rest = match[2].replace(",", " ").split() or [""]
        if rest and rest[0].lower() not in ("f", "a"):  # Gaussian's marks for frozen and active
            raise line.error("a scan, or a variable with several values, is not supported. Give it one value.")
        found = line.real(value, "value")
        if variables.setdefault(match[1].lower(), found) != found:
            raise line.error(f"the variable {match[1]} has two values. Keep one.")
    return variables


def _value(text: str, line: Line, variables: Mapping[str, float]) -> float:
    name = text.lower().lstrip("+-")
    value = variables[name] * (-1 if text.startswith("-") else 1) if name in variables else number(text)
    if value is None:
        raise line.error(f"the coordinate {text[:30]!r} is not a number, nor a variable that has a value.")
    if not abs(value) < 1e9:
        raise line.error(f"the coordinate {text[:30]!r} is too large.")
    return value


def _direction(vector: np.ndarray, line: Line) -> np.ndarray:
    if not np.linalg.norm(vector) > 1e-8:
        raise line.error("the atoms that it refers to coincide or lie on a line. Refer to others, or to a dummy.")
    return vector / np.linalg.norm(vector)


def _placed(anchors: Sequence[np.ndarray], values: Sequence[float], line: Line) -> np.ndarray:
    """Return the point at a distance from the first anchor, an angle to the second and a dihedral to the third."""
    if not anchors:
        return np.zeros(3)
    if values[0] <= 0:
        raise line.error("the distance must be positive.")
    if len(anchors) == 1:
        return anchors[0] + (0, 0, values[0])
    axis, angle = _direction(anchors[1] - anchors[0], line), np.radians(values[1])
    along = anchors[0] + values[0] * np.cos(angle) * axis
    if abs(np.sin(angle)) < 1e-12:
        return along
    side = anchors[2] - anchors[1] if len(anchors) == 3 else np.eye(3)[np.abs(axis).argmin()]
    side = _direction(side - (side @ axis) * axis, line)
    dihedral = np.radians(values[2]) if len(anchors) == 3 else 0.0
    return along + values[0] * np.sin(angle) * (np.cos(dihedral) * side + np.sin(dihedral) * np.cross(side, axis))


def _anchor(text: str, atom: AtomLine, labels: Mapping[str, list[int]], count: int) -> int:
    found = [int(text) - 1] if re.fullmatch(r"[0-9]{1,6}", text) else labels.get(text.lower(), [])
    if len(found) != 1 or not 0 <= found[0] < count:
        raise atom.line.error(f"{text[:30]!r} does not name one earlier atom.")
    return found[0]


def place(atoms: Sequence[AtomLine], variables: Mapping[str, float], unit: Unit, radians: bool = False) -> Geometry:
    """Return the geometry of the lines, with their fragments if they have any."""
    check_count(len(atoms))
    positions: list[np.ndarray] = []
    labels: dict[str, list[int]] = {}
    for count, atom in enumerate(atoms):
        line, fields = atom.line, atom.fields
        if len(fields) == 3:
            positions.append(np.array([_value(field, line, variables) for field in fields]))
        elif len(fields) == 2 * min(count, 3):
            anchors = [_anchor(field, atom, labels, count) for field in fields[::2]]
            if len(set(anchors)) < len(anchors):
                raise line.error("it refers to the same atom twice.")
            values = [_value(field, line, variables) for field in fields[1::2]]
            values[1:] = np.degrees(values[1:]).tolist() if radians else values[1:]
            positions.append(_placed([positions[index] for index in anchors], values, line))
        else:
            raise line.error("expected an element and three coordinates, or a whole line of a Z-matrix.")
        labels.setdefault(atom.label.lower(), []).append(count)
    kept = [(atom, position) for atom, position in zip(atoms, positions) if not atom.is_dummy]
    centres = [a.line.centre("@" * a.is_marked_ghost + a.label, xyz.tolist(), unit.in_bohr, a.mass) for a, xyz in kept]
    geometry = replace(unit.geometry(centres), has_dummies=len(kept) < len(atoms))
    return with_fragments(geometry, [atom for atom, _ in kept])


def fragment_numbers(atoms: Sequence[AtomLine], centres: Sequence[Centre]) -> list[int]:
    """Return the numbers of the fragments that hold a real atom, in order."""
    real = (atom for atom, centre in zip((a for a in atoms if not a.is_dummy), centres) if not centre.ghost)
    return sorted({atom.fragment for atom in real if atom.fragment is not None})


def with_fragments(geometry: Geometry, atoms: Sequence[AtomLine]) -> Geometry:
    groups: dict[int | None, list[int]] = {key: [] for key in fragment_numbers(atoms, geometry.centres)}
    for index, (atom, centre) in enumerate(zip(atoms, geometry.centres)):
        if groups and atom.fragment is None and not centre.ghost:
            raise atom.line.error("this atom has no fragment, though others have. Give it one.")
        groups.get(atom.fragment, []).append(index)
    if len(groups) < 2:
        return geometry
    geometry = replace(geometry, fragments=tuple(map(tuple, groups.values())))
    return geometry.with_origins(fragments="the file")
