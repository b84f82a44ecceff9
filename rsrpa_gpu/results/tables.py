"""The text that results are made of: paragraphs of lines, and aligned tables. It loads nothing heavy."""

from collections.abc import Iterable, Mapping, Sequence

#: Lines that stand together. One without any is not printed.
Paragraph = list[str]


def plain_text(text: str) -> str:
    """Spell out control characters, so that a terminal cannot act on what a file or its name held."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def render(paragraphs: Iterable[Paragraph]) -> str:
    return "\n\n".join("\n".join(map(plain_text, lines)) for lines in paragraphs if lines)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Paragraph:
    """Return aligned lines: the first column to the left, the others to the right. No rows give no lines."""
    cells = [[plain_text(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]
    return lines if len(lines) > 2 else []


def number(value: float | None, form: str, scale: float = 1.0) -> str:
    return "-" if value is None else format(scale * value, form)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def by_atom(title: str, symbols: Sequence[str], rows: Iterable[Sequence[float]]) -> Paragraph:
    cells = ([f"{k + 1} {symbol}", *(f"{x:z.7f}" for x in row)] for k, (symbol, row) in enumerate(zip(symbols, rows)))
    return [title, *table(["atom", "x", "y", "z"], cells)]


def shared_notes(notes: Mapping[str, Iterable[str]], most_names: int | None = None) -> list[str]:
    """Return each of the notes of several owners once. One that not all of them have begins with their names."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            owners.setdefault(note, []).append(name)
    lines = []
    for note, names in owners.items():
        shown = ", ".join(names[:most_names])
        if most_names and len(names) > most_names:
            shown += f" and {len(names) - most_names} more"
        lines.append(note if len(names) == len(notes) else f"{shown}: {note}")
    return lines
