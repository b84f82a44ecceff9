"""Files of point charges, with positions in angstrom.

ORCA's form      a count, and then rows of: charge x y z
PQR              ATOM and HETATM records that end in: x y z charge radius
"""

import re
from os import PathLike

from ..errors import InputError
from ..system.surroundings import PointCharges
from ..text import read_text
from .lines import Line, numbered

_RECORD = re.compile(r"\s*(ATOM|HETATM)")
#: Numbers in fixed columns may run into each other: at a sign, or after the three decimals of a coordinate.
_RUN_TOGETHER = re.compile(r"(?<=[0-9])(?=-[0-9])|(?<=\.[0-9]{3})(?=[0-9]{4}\.)")
_DECIMAL = re.compile(r"[+-]?[0-9]*\.[0-9]+([eE][+-]?[0-9]+)?")


def _orca_rows(lines: list[Line]) -> list[list[float]]:
    head, *others = lines
    if len(head.words) != 1:
        raise head.error("the file must begin with the number of charges, or be in the PQR format.")
    count, rows = head.integer(head.words[0], "number of charges"), []
    for line in others:
        if len(line.words) != 4:
            raise line.error("expected a charge and three coordinates. Was the file cut short?")
        rows.append([line.real(word, "value") for word in line.words])
    if count != len(rows) or not count:
        raise InputError(f"it announces {count} charges and holds {len(rows)}. Was it cut short?")
    return rows


def _pqr_row(line: Line) -> list[float]:
    words = [word for word in _RUN_TOGETHER.sub(" ", line.text).split() if _DECIMAL.fullmatch(word)]
    if len(words) != 5:
        raise line.error("expected three coordinates, a charge and a radius, with decimal points. Was it cut short?")
    x, y, z, charge, _ = map(float, words)
    return [charge, x, y, z]


def _pqr_rows(lines: list[Line]) -> list[list[float]]:
    models = [line for line in lines if line.text.startswith("MODEL")]
    if len(models) > 1:
        raise models[1].error("a second model begins here. Keep one.")
    records = [line for line in lines if _RECORD.match(line.text)]
    if all(re.fullmatch(r"( +[0-9]+\.[0-9]{2}){2}", line.text[54:66].ljust(12)) for line in records):
        raise InputError("it is a PDB file, with occupancies in the place of charges. Convert it, as pdb2pqr does.")
    return list(map(_pqr_row, records))


def read_point_charges(path: str | PathLike[str]) -> PointCharges:
    text = read_text(path)
    try:
        lines = [line for line in numbered(text) if line.content]
        if not lines:
            raise InputError("it holds no charges.")
        is_pqr = any(_RECORD.match(line.text) for line in lines)
        return PointCharges.of(_pqr_rows(lines) if is_pqr else _orca_rows(lines))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
