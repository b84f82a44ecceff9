"""The table of known values that `rsrpa batch` compares with."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from ..text import read_text


def _value(text: str) -> float | None:
    try:
        value = float(text.replace(",", ".") if "." not in text else text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t;," if mark in line), " ")
    return [
        cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if cell.strip()
    ]


def read_known_values(path: str, sources: Mapping[str, Path]) -> dict[str, float]:
    """Return the value for each source that has one. A row names a file with or without its ending."""
    names = {alias.lower(): name for name, file in sources.items() for alias in (file.name, str(file), name)}
    values: dict[str, float] = {}
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        cells = _cells(line.strip()[:10_000])
        if not cells or cells[0].lower() not in names:
            continue  # a title, a header, or a file that is not in this run
        name, value = names[cells[0].lower()], _value(cells[1]) if len(cells) == 2 else None
        if value is None:
            raise InputError(
                f"{path}, line {number}: expected a name and one number, with a decimal point, but found {line[:80]!r}."
            )
        if values.setdefault(name, value) != value:
            raise InputError(f"{path}, line {number}: {name} has two different values. Keep one.")
    if not values:
        raise InputError(f"No row of {path} names one of the files. Write rows such as: {next(iter(sources))},-5.02")
    return values
