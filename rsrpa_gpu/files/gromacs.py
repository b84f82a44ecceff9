"""GROMACS coordinate files, whose lengths are in nanometres."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ..system.geometry import Centre, Geometry, Residue
from ..units import BOHR_IN_ANGSTROM
from .atom_names import Readings, readings, with_settled_elements
from .cells import with_cell
from .lines import Line, check_count, number

_NANOMETRE = 10  # angstrom


def _residue_and_name(line: Line) -> tuple[Residue, str]:
    if line.text[24:25] == "." and re.fullmatch(" *[0-9]+", line.text[15:20]):
        return Residue(line.text[5:10].strip(), line.text[:5].strip()), line.text[10:15].strip()
    residue, name, *_ = *line.words, "", ""
    kind = residue.lstrip("0123456789")
    return Residue(kind, residue.removesuffix(kind)), name


def _atom(line: Line) -> tuple[Centre, Readings]:
    # Fields may touch, but every coordinate has as many decimals as the first.
    first = re.search(r"\.([0-9]+)", line.text)
    values = re.findall(rf"-?[0-9]{{0,4}}\.[0-9]{{{len(first[1])}}}", line.text) if first else []
    if len(line.words) >= 6 and None not in map(number, line.words[3:6]) and "." not in line.words[2]:
        values = line.words[3:6]
    if len(values) < 3:
        raise line.error("expected a residue, an atom's name and number, and three coordinates.")
    residue, name = _residue_and_name(line)
    position = [line.real(value) for value in values[:3]]
    with line.blamed():
        choices = readings(name, residue.name)
    centre = line.centre(choices[0], position, _NANOMETRE / BOHR_IN_ANGSTROM)
    return replace(centre, residue=residue, name=name), choices


def read_gromacs(lines: list[Line]) -> Iterator[Geometry]:
    start = 0
    end = max((line.number for line in lines if line.text.strip()), default=0)
    while start < end:
        if end - start < 4:
            raise lines[end - 1].error("the file ends within a frame. Was it cut short?")
        count = lines[start + 1].integer(lines[start + 1].content, "atom count")
        check_count(max(0, count))
        if end - start < count + 3:
            raise lines[start + 1].error(f"fewer than {count} atoms and a box follow. Was the file cut short?")
        box = lines[start + count + 2]
        if len(box.words) not in (3, 9):
            raise box.error("expected the three lengths of the box.")
        rows = lines[start + 2 : start + count + 2]
        centres = tuple(with_settled_elements(*zip(*map(_atom, rows))))
        lengths = [_NANOMETRE * box.real(word, "length") for word in box.words[:3]]
        with box.blamed():
            frame = with_cell(Geometry(centres, origins={"unit": "nanometre, from the format"}), lengths)
        yield frame
        start += count + 3
