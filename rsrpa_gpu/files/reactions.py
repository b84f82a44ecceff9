"""The table of coefficients that `rsrpa batch --reactions` reads. It has a reaction in each row, in one of two forms:

name, coefficient, entry, coefficient, entry, ..., reference        the reference may be missing, or come second
name, coefficient, coefficient, ...                                 under a header that names the entries
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from os import PathLike

from ..errors import InputError
from ..text import read_text
from .known_values import cell_value, cells_of

_FORM = "Write rows such as: dimerisation,1,dimer,-2,monomer,-5.02"


@dataclass(frozen=True)
class Reaction:
    #: By the name of the entry. Those of products are positive.
    coefficients: dict[str, float]
    reference: float | None = None


def _number(cell: str) -> float:
    value = float(Fraction(cell)) if re.fullmatch(r"[+-]?[0-9]{1,9}/[1-9][0-9]{0,8}", cell) else cell_value(cell)
    if value is None:
        raise InputError(f"{cell[:40]!r} stands where a number should. {_FORM}")
    return value


def reaction_of(terms: list[tuple[str, float]], reference: float | None, names: Mapping[str, str]) -> Reaction:
    """`names` gives the entry that each name in lower case stands for."""
    coefficients: dict[str, float] = {}
    for name, coefficient in terms:
        if name.lower() not in names:
            raise InputError(f"{name[:80]!r} is none of the batch's geometries. Add its file, or correct the name.")
        entry = names[name.lower()]
        coefficients[entry] = coefficients.get(entry, 0.0) + coefficient
    if not any(coefficients.values()):
        raise InputError(f"the reaction has no terms. {_FORM}")
    return Reaction({name: value for name, value in coefficients.items() if value}, reference)


def _listed(cells: list[str], names: Mapping[str, str]) -> Reaction:
    """A cell may itself hold several, as where all terms stand between one pair of quotes."""
    cells = [part.strip() for cell in cells for part in (cell.split(",") if cell_value(cell) is None else [cell])]
    cells = [cell for cell in cells if cell]
    reference = None
    if len(cells) % 2:
        comes_first = len(cells) > 1 and cell_value(cells[1]) is not None and cell_value(cells[-1]) is None
        reference = _number(cells.pop(0 if comes_first else -1))
    return reaction_of(list(zip(cells[1::2], map(_number, cells[::2]))), reference, names)


def _under_header(cells: list[str], header: list[str], names: Mapping[str, str]) -> Reaction:
    if len(cells) != len(header):
        raise InputError(f"the row has {len(cells) + 1} cells, and the header {len(header) + 1}. Was it cut short?")
    values = {title: _number(cell) for title, cell in zip(header, cells) if cell}
    titles = [title for title in values if title.lower().startswith("ref") and title.lower() not in names]
    reference = values.pop(titles[0]) if titles else None
    return reaction_of([term for term in values.items() if term[1]], reference, names)


def _has_number(line: str) -> bool:
    """A title or a header has none, however its cells are parted."""
    cells = re.split(r"[,;\t|]", line)[1:] or line.split()[1:]
    return any(re.fullmatch(r"[+-]?[0-9.]+([/eE][+-]?[0-9]+)?", cell.strip(' "')) for cell in cells)


def read_reactions(path: str | PathLike[str], names: Mapping[str, str]) -> dict[str, Reaction]:
    reactions: dict[str, Reaction] = {}
    header: list[str] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        name, *cells = cells_of(line.strip(" ")[:100_000]) or [""]
        if name.startswith("#") or not (name or any(cells)):
            continue
        if not (reactions or header) and not _has_number(line):
            header = cells if any(cell.lower() in names for cell in cells) else []
            continue
        try:
            if name in reactions:
                raise InputError(f"{name[:80]!r} is the name of an earlier reaction. Give each its own.")
            reactions[name] = _under_header(cells, header, names) if header else _listed(cells, names)
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not reactions:
        raise InputError(f"{path} holds no reaction. {_FORM}")
    return reactions
