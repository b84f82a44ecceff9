"""What a command hands back, and the text, tables and CSV files that it is made of."""

import csv
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, ResourceError, RsrpaError

FAILED, REFUSED, INTERRUPTED = 1, 2, 130


def error_status(error: RsrpaError) -> int:
    return REFUSED if isinstance(error, InputError | ResourceError) else FAILED


def plain_text(text: str) -> str:
    """Spell out control characters, so that a terminal cannot act on what a file or its name held."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@dataclass
class Report:
    data: dict[str, Any]
    #: Paragraphs, each a list of lines.
    paragraphs: list[list[str]]
    failures: list[str] = field(default_factory=list)

    def render(self, as_json: bool) -> str:
        if as_json:
            return json.dumps(self.data, indent=2, allow_nan=False)
        return "\n\n".join("\n".join(map(plain_text, lines)) for lines in self.paragraphs if lines)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """Return aligned lines: the first column to the left, the others to the right. No rows give no lines."""
    cells = [[plain_text(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]
    return lines if len(lines) > 2 else []


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def check_writable(path: str | None) -> None:
    """Refuse an output path now, rather than after the calculation."""
    if path is not None and (Path(path).is_dir() or not Path(path).parent.is_dir()):
        raise InputError(f"Cannot write {path}. Give a file in a directory that exists.")


def write_csv(path: str, rows: Iterable[Sequence[Any]]) -> list[str]:
    """Write rows, and return the failure if that is impossible: the result is still to be printed."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        # A spreadsheet would run such text as a formula.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + plain_text(value)

    try:
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([map(cell, row) for row in rows])
    except OSError as error:
        return [f"Cannot write {path}: {error.strerror}."]
    return []
