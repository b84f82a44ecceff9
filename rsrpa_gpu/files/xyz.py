"""XYZ files, plain and extended, as people write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS, MAX_ATOMS, Geometry, labelled_centre, parse_label
from .annotations import read_annotations
from .blocks import Blocks
from .columns import full_label, is_known_column
from .comment import Comment, read_comment
from .holds import hold
from .lines import Line, Unit, check_count, choose_unit, known_unit, number, numbered
from .named import with_atom_values
from .psi4 import without_directives
from .statements import asks_for, noting_unknown
from .zmatrix import AtomLine, with_fragments

#: The count, after which QCElemental writes the unit.
_COUNT = re.compile(r"\"?\+?([0-9]{1,9})(?:\.0*)?\"?(?:\s+(atoms?|au|bohr|ang|angstrom))?[\s,;]*", re.IGNORECASE)
_NO_COMMENT = Comment(Line(0, ""))


@dataclass(frozen=True)
class _Row:
    line: Line
    label: str
    fields: list[str]  # all that follows the label


def _fields(line: Line) -> list[str]:
    """Split at spaces, semicolons or commas. A comma is a decimal mark only where it cannot separate."""
    text = line.content.replace('"', " ")
    spaced = text.replace(";", " ").split()
    if "," not in text:
        return spaced
    decimal = [field.replace(",", ".") for field in spaced]
    if (
        len(spaced) >= 4
        and "." not in text
        and all(number(field) is not None and field[-1] != "." for field in decimal[1:4])
    ):
        return decimal
    fields = text.replace(";", " ").replace(",", " ").split()
    if len(fields) > 4 and not all("." in field for field in fields[1:4]) and any("." not in f for f in fields[4:]):
        raise line.error("its commas could be decimal marks or separators. Use decimal points.")
    if re.search(r",\s*,\s*[^\s,]", text):
        raise line.error("a field between two commas is empty. Give the element and three coordinates.")
    return fields


def _row(line: Line, columns: dict[str, slice] | None = None) -> _Row:
    fields = _fields(line)
    if columns:
        symbol, label = ("".join(fields[columns.get(name, slice(0))][:1]) for name in ("species", "label"))
        fields = [full_label(symbol, label), *fields[columns["pos"]]]
    elif len(fields) > 4 and fields[0].isdecimal() and fields[1][0].isalpha():
        fields = fields[1:]  # a leading serial number
    if len(fields) < 4:
        raise line.error("expected an element and three coordinates.")
    with line.blamed():
        parse_label(fields[0])
    for field in fields[1:4]:
        line.real(field)
    return _Row(line, fields[0], fields[1:])


def _is_atom(line: Line, columns: dict[str, slice] | None = None) -> bool:
    try:
        _row(line, columns)
    except InputError:
        return False
    return True


def _geometry(rows: list[_Row], unit: Unit) -> Geometry:
    skip = 0
    if all(len(row.fields) == 4 and number(row.fields[3]) is not None for row in rows):
        if all(number(row.fields[0]) == ATOMIC_NUMBERS[parse_label(row.label)[0]] for row in rows):
            skip = 1  # GAMESS puts the nuclear charge before the coordinates
        elif all(row.fields[0] in ("0", "-1") and all("." in field for field in row.fields[1:]) for row in rows):
            raise rows[0].line.error("the first of four numbers could be a flag or x. Keep the three coordinates only.")
    positions = ([row.line.real(field) for field in row.fields[skip : skip + 3]] for row in rows)
    return unit.geometry([row.line.centre(row.label, xyz, unit.in_bohr) for row, xyz in zip(rows, positions)])


def _with_columns(geometry: Geometry, rows: list[_Row], columns: dict[str, slice]) -> Geometry:
    """Read the charges, moments and masses of an extended XYZ file."""

    def column(*names: str) -> np.ndarray | None:
        where = next((columns[name] for name in names if name in columns), None)
        if where is None:
            return None
        values = []
        for row in rows:
            if len(fields := _fields(row.line)[where]) < max(1, where.stop - where.start):
                raise row.line.error("it has fewer columns than Properties lists. Was the file cut short?")
            values.append([row.line.real(field, "value") for field in fields])
        return np.array(values) if len(values[0]) > 1 else np.array(values)[:, 0]

    if (masses := column("masses", "mass")) is not None and masses.ndim == 1:
        centres = (labelled_centre(c.label, c.position, c.line, float(m)) for c, m in zip(geometry.centres, masses))
        geometry = replace(geometry, centres=tuple(centres))
    held = []
    for atom, row in enumerate(rows if "move_mask" in columns else (), start=1):
        flags = 3 * _fields(row.line)[columns["move_mask"]]  # one for the atom, or one for each axis
        if axes := "".join(axis for axis, flag in zip("xyz", flags) if flag[0] in "Ff0"):
            held.append((row.line, hold(row.line, "freeze", axes, atom)))
    if held:
        geometry = geometry.constrained(asks_for(held[0][0], "an atom that is held", tuple(one for _, one in held)))
    geometry = noting_unknown(geometry, ((None, name) for name in columns if not is_known_column(name)))
    charges = column("initial_charges", "charges", "charge")
    moments = column("initial_magmoms", "magmoms", "magmom")
    return with_atom_values(geometry, charges if charges is None or charges.ndim == 1 else None, moments)


def parse_xyz(text: str, unit: str | None = None) -> Geometry:
    """Read a text that holds one geometry."""
    (geometry,) = read_xyz(numbered(text), unit)
    return geometry


def read_xyz(lines: list[Line], unit: str | None) -> Iterator[Geometry]:
    """Read every frame. `unit` wins over what the text says, and the default is the angstrom."""
    lines = [line for line in lines if line.text.strip(" \t\f\v,;")]
    start: int | None = next((index for index, line in enumerate(lines) if line.content), 0)
    if not (lines and _COUNT.fullmatch(lines[start or 0].content)):
        yield _free_form(lines, unit)
        return
    while start is not None:
        geometry, start = _counted(lines, start, unit)
        yield geometry


def _counted(lines: list[Line], start: int, unit: str | None) -> tuple[Geometry, int | None]:
    """Read the standard form: the number of atoms, a comment, the atoms. Also return where the next frame starts."""
    header, comment, first = lines[start], _NO_COMMENT, start + 1
    digits, suffix = _COUNT.findall(header.content)[0]
    check_count(count := int(digits))
    if first < len(lines) and not _is_atom(lines[first]):
        # A blank comment followed by a faulty first atom must be reported as that.
        follow = sum(bool(line.content) for line in lines[first + 1 : first + 2 * count + 9])
        if lines[first].number == header.number + 1 or follow >= count:
            comment, first = read_comment(lines[first]), first + 1
    rows: list[_Row] = []
    surplus, columns, following = 0, comment.columns, None
    for index in range(first, len(lines)):
        line = lines[index]
        if _COUNT.fullmatch(line.content):
            # After the atoms, a lone number is a remark, unless it is a count whose frame may be cut short.
            if (
                len(rows) < count
                or int(_COUNT.findall(line.content)[0][0]) == count
                or any(_is_atom(later, columns) for later in lines[index + 1 : index + 3])
            ):
                following = index
                break
        elif line.content and len(rows) < count:
            rows.append(_row(line, columns))
        else:
            surplus += surplus <= MAX_ATOMS and _is_atom(line, columns)
    if (found := len(rows) + surplus) != count:
        raise header.error(f"the atom count is {count}, but {found} atom lines follow. Correct the count or the atoms.")
    stated = Unit(name, str(header)) if (name := known_unit(suffix)) else comment.unit
    geometry = comment.applied_to(_geometry(rows, choose_unit(unit, stated)))
    annotations = read_annotations(comment.line.text, [row.line.content.split() for row in rows] if columns else [])
    return replace(_with_columns(geometry, rows, columns), annotations=annotations), following


def _free_form(lines: list[Line], unit: str | None) -> Geometry:
    """Read atoms without a count. They may stand in Psi4's blocks."""
    if len(lines) > 2 * MAX_ATOMS:
        raise InputError(f"it has over {2 * MAX_ATOMS} lines, and the limit is {MAX_ATOMS} atoms.")
    lines, stated = without_directives(lines)
    blocks, rows, atoms, comment = Blocks(), [], [], _NO_COMMENT
    for position, line in enumerate(lines):
        if position == 0 and not Blocks().take(line) and _is_title(line):
            comment = read_comment(line)
        elif line.content and not blocks.take(line):
            rows.append(_row(line))
            atoms.append(AtomLine(line, "", (), blocks.current))
    check_count(len(rows))
    geometry = comment.applied_to(_geometry(rows, choose_unit(unit, stated or comment.unit)))
    return blocks.applied_to(with_fragments(geometry, atoms), atoms)


def _is_title(line: Line) -> bool:
    """A first line is a title unless it could be an atom with a slip in it."""
    words = line.words
    if _is_atom(line) or (len(words) == 4 and words[0].capitalize() in ATOMIC_NUMBERS):
        return False
    if "=" in line.text or not words:
        return True
    numbers = sum(number(word) is not None for word in words[1:])
    return numbers == 0 or (numbers == 1 and len(words[0]) > 2)
