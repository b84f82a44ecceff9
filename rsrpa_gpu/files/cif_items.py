"""The blocks of a CIF, and the items of each under one spelling of their names. gemmi knows the syntax."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import cast

import gemmi

from ..errors import InputError


def _columns(block: gemmi.cif.Block) -> Iterator[tuple[str, list[str]]]:
    for item in block:
        if pair := cast(tuple[str, str] | None, item.pair):
            yield pair[0], [pair[1]]
        elif loop := item.loop:
            values = loop.values
            yield from ((tag, values[column :: loop.width()]) for column, tag in enumerate(loop.tags))


class Items:
    """Names are in lower case, and _atom_site.label is _atom_site_label. The values ? and . are None."""

    def __init__(self, block: gemmi.cif.Block) -> None:
        self.block = block
        self._columns: dict[str, list[list[str]]] = defaultdict(list)
        for tag, values in _columns(block):
            self._columns[tag.lower().replace(".", "_")].append(values)

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def _values(self, name: str) -> list[str | None]:
        first, *repeats = self._columns.get(name, [[]])
        if any(repeat != first for repeat in repeats):
            raise InputError(f"{name} stands twice, with different values. Keep one.")
        return [None if gemmi.cif.is_null(value) else gemmi.cif.as_string(value).strip() or None for value in first]

    def has(self, *names: str) -> bool:
        return bool(self.texts(*names))

    def texts(self, *names: str) -> list[str]:
        """Return the values of the first of these items that has any."""
        columns = ([value for value in self._values(name) if value] for name in names)
        return next(filter(None, columns), [])

    def text(self, *names: str) -> str | None:
        return next(iter(self.texts(*names)), None)

    def column(self, name: str, length: int) -> list[str | None]:
        """Return a value, or None, for each row of a loop."""
        values = self._values(name) or [None] * length
        if len(values) != length:
            raise InputError(f"{name} is not in the loop of the other items of its kind. Correct the file.")
        return values

    def numbers(self, name: str, default: float | None = None, length: int | None = None) -> list[float]:
        """An uncertainty in brackets is dropped. Without a `default`, the item and each value must be there."""
        values = self._values(name) if length is None else self.column(name, length)
        if not values and default is None:
            raise InputError(f"it lacks {name}. Add it.")
        numbers = []
        for row, value in enumerate(values, start=1):
            number = default if value is None else gemmi.cif.as_number(value)
            if number is None or not math.isfinite(number):
                raise InputError(f"value {row} of {name} is not a number, but {(value or '?')[:20]!r}. Correct it.")
            numbers.append(number)
        return numbers

    def number(self, name: str) -> float:
        return self.numbers(name)[0]


def blocks_with_atoms(text: str) -> dict[str, Items]:
    """Return them by name. Others, such as that of the publication, are passed over."""
    try:
        document = gemmi.cif.read_string(text, check_level=0)  # an item that stands twice matters only if it is used
    except (ValueError, RuntimeError) as error:
        cause = re.sub(r"^(?:string|data):(\d+)\S*", r"line \1", str(error))[:200]
        raise InputError(f"it is not valid CIF ({cause}). Correct it.") from None
    blocks: dict[str, Items] = {}
    for number, items in enumerate(map(Items, document), start=1):
        if items.has("_atom_site_fract_x", "_atom_site_cartn_x"):
            name = items.block.name
            blocks[f"{name} ({number})" if name in blocks else name] = items
    return blocks
