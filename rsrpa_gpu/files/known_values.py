"""The table of known values that `rsrpa batch` compares with."""

import csv
import math
import re
from collections.abc import Mapping
from os import PathLike

from ..errors import InputError
from ..text import read_text

#: What the column of values may be headed, from the surest sign on.
_HEADINGS = (r"\bref", "ccsd|cbs", "value|energy|kcal|kj|hartree")


def cell_value(text: str) -> float | None:
    try:
        value = float(text.replace(",", ".") if "." not in text else text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def cells_of(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t;," if mark in line), " ")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _column(cells: list[str], name: int, header: list[str]) -> int | None:
    """Return which cell holds the value: the only number, or the one that the header calls so."""
    numbers = [k for k, cell in enumerate(cells) if k != name and cell_value(cell) is not None]
    if len(numbers) > 1 and len(header) == len(cells):
        for pattern in _HEADINGS:
            if len(named := [k for k in numbers if re.search(pattern, header[k], re.IGNORECASE)]) == 1:
                return named[0]
    # A row may be numbered. But a whole number before digits may be one number, split at its decimal comma.
    decimals = [k for k in numbers if not re.fullmatch(r"[+-]?[0-9]+", cells[k])]
    if len(numbers) == 2 and len(decimals) == 1 and numbers[0] < name < decimals[0]:
        return decimals[0]
    return numbers[0] if len(numbers) == 1 else None


def read_known_values(path: str | PathLike[str], names: Mapping[str, str]) -> dict[str, float]:
    """Return the value of each entry that has one. `names` gives the entry that a name in lower case stands for."""
    values: dict[str, float] = {}
    header: list[str] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        cells = cells_of(line.strip()[:10_000])
        where = next((k for k, cell in enumerate(cells) if cell.lower() in names), None)
        if where is None:  # a title, a header, or a file that is not in this run
            header = cells if len(cells) > 1 and not values and set(map(cell_value, cells)) == {None} else header
            continue
        column = _column(cells, where, header)
        if column is None:
            raise InputError(
                f"{path}, line {number}: expected a name and one number, with a decimal point, but found "
                f"{line[:80]!r}. Of several numbers, head the column that you mean 'reference'."
            )
        name, value = names[cells[where].lower()], cell_value(cells[column]) or 0.0
        if values.setdefault(name, value) != value:
            raise InputError(f"{path}, line {number}: {name} has two different values. Keep one.")
    if not values:
        raise InputError(
            f"No row of {path} names one of the files. Write rows such as: {next(iter(names.values()))},-5.02"
        )
    return values
