"""What a command hands back, and the text, tables and CSV files that it is made of."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, ResourceError, RsrpaError
from ..outputs import write_atomically

FAILED, REFUSED = 1, 2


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
    failure_status: int = FAILED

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


def write_result(path: str, content: str | bytes) -> list[str]:
    """Write a file, and return the failure if that is impossible: the result is still to be printed."""
    try:
        write_atomically(path, content)
    except OSError as error:
        return [f"Cannot write {path}: {error.strerror}."]
    return []


def write_csv(path: str, rows: Iterable[Sequence[Any]]) -> list[str]:
    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        # A spreadsheet would run such text as a formula.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + plain_text(value)

    text = io.StringIO(newline="")
    csv.writer(text).writerows([map(cell, row) for row in rows])
    return write_result(path, text.getvalue())
