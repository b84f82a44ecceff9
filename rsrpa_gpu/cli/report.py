"""What a command hands back, and the files that it writes."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, ResourceError, RsrpaError
from ..outputs import write_atomically
from ..results.tables import Paragraph, plain_text, render

FAILED, REFUSED = 1, 2


def error_status(error: RsrpaError) -> int:
    return REFUSED if isinstance(error, InputError | ResourceError) else FAILED


@dataclass
class Report:
    data: dict[str, Any]
    paragraphs: list[Paragraph]
    failures: list[str] = field(default_factory=list)
    failure_status: int = FAILED

    def render(self, as_json: bool) -> str:
        if as_json:
            return json.dumps(self.data, indent=2, allow_nan=False)
        return render(self.paragraphs)


def write_result(path: str, content: str | bytes) -> list[str]:
    """Write a file, and return the failure if that is impossible: the result is still to be printed."""
    try:
        write_atomically(path, content)
    except OSError as error:
        return [f"Cannot write {path}: {error.strerror}."]
    return []


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        is_formula = value.lstrip().startswith(("=", "+", "-", "@"))  # which a spreadsheet would run
        return f"'{plain_text(value)}" if is_formula else plain_text(value)

    text = io.StringIO(newline="")
    csv.writer(text).writerows([map(cell, row) for row in rows])
    return text.getvalue()
