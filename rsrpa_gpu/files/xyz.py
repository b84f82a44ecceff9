"""XYZ files and Psi4-style blocks, as people write them."""

import re
from dataclasses import dataclass, replace

from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS, Centre, Geometry, parse_label
from ..units import BOHR_IN_ANGSTROM
from .comment import Comment, parse_unit, read_comment

MAX_ATOMS = 10_000
# 1.5e-3, Fortran's 1.5D-3 and 1.5-003, and Mathematica's 1.5*^-3.
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:(?:[edq]|\*\^)([+-]?[0-9]+)|([+-][0-9]{3}))?", re.IGNORECASE
)
_COUNT = re.compile(r"\"?\+?([0-9]{1,9})(?:\.0*)?\"?(?:\s+atoms?)?[\s,;]*", re.IGNORECASE)
_STATE = re.compile(r"([+-]?[0-9]{1,3})[\s,]+([0-9]{1,2})")
_IGNORED = re.compile(r"no_?com|no_?reorient|symmetry\s+\w+|molecule(\s+\w+)?\s*\{|\}", re.IGNORECASE)


@dataclass(frozen=True)
class _Line:
    number: int
    text: str

    @property
    def content(self) -> str:
        return re.split(r"[#!]", self.text, maxsplit=1)[0].strip()

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause} The line reads {self.text.strip()[:80]!r}.")


@dataclass(frozen=True)
class _Row:
    line: _Line
    element: str
    ghost: bool
    fields: list[str]  # all that follows the label


def _number(text: str) -> float | None:
    match = _NUMBER.fullmatch(text)
    return float(f"{match[1]}e{(match[2] or match[3] or '0')[:6]}") if match else None


def _fields(line: _Line) -> list[str]:
    """Split at spaces, semicolons or commas. A comma is a decimal mark only where it cannot separate."""
    text = line.content.replace('"', " ")
    spaced = text.replace(";", " ").split()
    if "," not in text:
        return spaced
    decimal = [field.replace(",", ".") for field in spaced]
    if (
        len(spaced) >= 4
        and "." not in text
        and all(_number(field) is not None and field[-1] != "." for field in decimal[1:4])
    ):
        return decimal
    fields = text.replace(";", " ").replace(",", " ").split()
    if len(fields) > 4 and not all("." in field for field in fields[1:4]) and any("." not in f for f in fields[4:]):
        raise line.error("its commas could be decimal marks or separators. Use decimal points.")
    if re.search(r",\s*,\s*[^\s,]", text):
        raise line.error("a field between two commas is empty. Give the element and three coordinates.")
    return fields


def _row(line: _Line, columns: tuple[int, int] | None = None) -> _Row:
    fields = _fields(line)
    if columns and len(fields) > columns[0]:
        fields = [fields[columns[0]], *fields[columns[1] : columns[1] + 3]]
    elif len(fields) > 4 and fields[0].isdecimal() and fields[1][0].isalpha():
        fields = fields[1:]  # a leading serial number
    if len(fields) < 4:
        raise line.error("expected an element and three coordinates.")
    try:
        element, ghost = parse_label(fields[0])
    except InputError as error:
        raise line.error(str(error)) from None
    for field in fields[1:4]:
        if _number(field) is None:
            raise line.error(f"the coordinate {field[:30]!r} is not a number.")
    return _Row(line, element, ghost, fields[1:])


def _is_atom(line: _Line, columns: tuple[int, int] | None = None) -> bool:
    try:
        _row(line, columns)
    except InputError:
        return False
    return True


def _centres(rows: list[_Row], unit: str) -> tuple[Centre, ...]:
    if not rows:
        raise InputError("it holds no atoms. Give one line per atom: the element and three coordinates.")
    skip = 0
    if all(len(row.fields) == 4 and _number(row.fields[3]) is not None for row in rows):
        if all(_number(row.fields[0]) == ATOMIC_NUMBERS[row.element] for row in rows):
            skip = 1  # GAMESS puts the nuclear charge before the coordinates
        elif all(row.fields[0] in ("0", "-1") and all("." in field for field in row.fields[1:]) for row in rows):
            raise rows[0].line.error("the first of four numbers could be a flag or x. Keep the three coordinates only.")
    scale = 1 if unit == "bohr" else 1 / BOHR_IN_ANGSTROM
    centres = []
    for row in rows:
        x, y, z = (scale * (_number(field) or 0.0) for field in row.fields[skip : skip + 3])
        centres.append(Centre(row.element, (x, y, z), row.ghost))
    return tuple(centres)


def parse_xyz(text: str, unit: str | None = None) -> Geometry:
    """Read a geometry. `unit` wins over what the text says, and the default is the angstrom."""
    lines = [_Line(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(" \t\f\v,;")]
    if len(lines) > 2 * MAX_ATOMS:
        raise InputError(
            f"it has over {2 * MAX_ATOMS} lines, and the limit is {MAX_ATOMS} atoms. Give a single geometry."
        )
    for line in lines:
        if len(line.text) > 100_000:
            raise line.error("the line is too long for a geometry file.")
    start = next((index for index, line in enumerate(lines) if line.content), len(lines))
    count = _COUNT.fullmatch(lines[start].content) if start < len(lines) else None
    geometry = _counted(lines[start], int(count[1]), lines[start + 1 :], unit) if count else _free_form(lines, unit)
    if len(geometry.centres) > MAX_ATOMS:
        raise InputError(f"it has {len(geometry.centres)} atoms, and the limit is {MAX_ATOMS}.")
    return geometry


def _counted(header: _Line, count: int, lines: list[_Line], unit: str | None) -> Geometry:
    """Read the standard form: the number of atoms, a comment, the atoms."""
    comment = Comment()
    if lines and not _is_atom(lines[0]):
        body = [line for line in lines[1:] if line.content]
        # A blank comment followed by a faulty first atom must be reported as that.
        if lines[0].number == header.number + 1 or len(body) >= count:
            comment, lines = _comment(lines[0]), lines[1:]
    lines = [line for line in lines if line.content]
    rows = [_row(line, comment.columns) for line in lines[:count] if not _COUNT.fullmatch(line.content)]
    rest = lines[count:]
    for index, line in enumerate(rest):
        if _COUNT.fullmatch(line.content) and any(
            _is_atom(later, comment.columns) for later in rest[index + 1 : index + 3]
        ):
            raise line.error("a second frame begins here. Save the one frame that you want in a file of its own.")
    found = len(rows) + sum(_is_atom(line, comment.columns) for line in rest)
    if found != count:
        raise header.error(f"the atom count is {count}, but {found} atom lines follow. Correct the count or the atoms.")
    return comment.applied_to(_centres(rows, unit or comment.unit or "angstrom"))


def _comment(line: _Line) -> Comment:
    try:
        return read_comment(line.text)
    except InputError as error:
        raise line.error(str(error)) from None


def _free_form(lines: list[_Line], unit: str | None) -> Geometry:
    """Read atoms without a count, or Psi4's form: blocks between '--', each opening with charge and multiplicity."""
    blocks: list[list[_Row]] = [[]]
    states: list[tuple[int, int] | None] = [None]
    stated_unit, comment = None, Comment()
    for position, line in enumerate(lines):
        content = line.content
        if state := _STATE.fullmatch(content):
            if states[-1] or blocks[-1] or int(state[2]) < 1:
                raise line.error("charge and multiplicity (1 or more) belong once at the head of a fragment.")
            states[-1] = int(state[1]), int(state[2]) - 1
        elif content == "--":
            blocks.append([])
            states.append(None)
        elif named := re.fullmatch(r"units?[\s=]+(\S+)", content, re.IGNORECASE):
            stated_unit = parse_unit(named[1])
        elif position == 0 and _is_title(line):
            comment = _comment(line)
        elif content and not _IGNORED.fullmatch(content):
            blocks[-1].append(_row(line))
    geometry = comment.applied_to(
        _centres([row for block in blocks for row in block], unit or stated_unit or comment.unit or "angstrom")
    )
    overall = states[0] if len(blocks) == 1 or not blocks[0] else None
    if overall:
        geometry = replace(geometry, charge=overall[0], spin=overall[1])
    filled = [(block, state) for block, state in zip(blocks, states) if block]
    if len(filled) < 2:
        state_given = filled[0][1]
        return (
            replace(geometry, charge=state_given[0], spin=state_given[1]) if state_given and not overall else geometry
        )
    return _with_fragments(geometry, filled)


def _is_title(line: _Line) -> bool:
    """A first line is a title unless it could be an atom with a slip in it."""
    words = line.content.replace(",", " ").replace(";", " ").split()
    if _is_atom(line) or (len(words) == 4 and words[0].capitalize() in ATOMIC_NUMBERS):
        return False
    if "=" in line.text or not words:
        return True
    numbers = sum(_number(word) is not None for word in words[1:])
    return numbers == 0 or (numbers == 1 and len(words[0]) > 2)


def _with_fragments(geometry: Geometry, blocks: list[tuple[list[_Row], tuple[int, int] | None]]) -> Geometry:
    groups, charges, spins, start = [], [], [], 0
    for rows, state in blocks:
        if not all(row.ghost for row in rows):
            groups.append(tuple(range(start, start + len(rows))))
            charges.append(state[0] if state else 0)
            spins.append(state[1] if state else sum(ATOMIC_NUMBERS[row.element] for row in rows if not row.ghost) % 2)
        start += len(rows)
    if not any(state for _, state in blocks):
        return replace(geometry, fragments=tuple(groups))
    return replace(geometry, fragments=tuple(groups), fragment_charges=tuple(charges), fragment_spins=tuple(spins))
