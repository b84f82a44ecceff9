"""A geometry as a file states it, before a basis is chosen."""

import re
from dataclasses import dataclass

from pyscf.data.elements import ELEMENTS

from ..errors import InputError

#: The symbol of a centre with no element, such as a set of mid-bond functions.
DUMMY = "X"
ATOMIC_NUMBERS = {symbol: number for number, symbol in enumerate(ELEMENTS)}
_ALIASES = {"D": "H", "T": "H", "Bq": DUMMY}
_GHOST = re.compile(r"@(.+)|gh\((.+)\)|(?:ghost[-_:]?|x[-_:](?=[a-z]))(.+)|(.+)-bq", re.IGNORECASE)
_LABEL = re.compile(r"([a-z]{1,2})(?:[-:]?\d\w*|_\w+|\(\d+\w*\))?['*]*", re.IGNORECASE | re.ASCII)

Position = tuple[float, float, float]


@dataclass(frozen=True)
class Centre:
    element: str
    position: Position  # bohr
    ghost: bool = False


@dataclass(frozen=True)
class Geometry:
    """Centres, and whatever the source says of charge, spin (2S) and fragments (0-based)."""

    centres: tuple[Centre, ...]
    charge: int | None = None
    spin: int | None = None
    fragments: tuple[tuple[int, ...], ...] | None = None
    fragment_charges: tuple[int, ...] | None = None
    fragment_spins: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()


def parse_label(label: str) -> tuple[str, bool]:
    """Return the element and whether it is a ghost, from 'C', 'c12', '6', 'Gh(Ar)', '@Ar' and the like."""
    wrapped = _GHOST.fullmatch(label)
    bare = next(filter(None, wrapped.groups())) if wrapped else label
    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", bare) and 0 < float(bare) < len(ELEMENTS):
        return ELEMENTS[int(float(bare))], bool(wrapped)
    match = _LABEL.fullmatch(bare)
    symbol = match[1].capitalize() if match else ""
    symbol = _ALIASES.get(symbol, symbol)
    if symbol not in ATOMIC_NUMBERS:
        raise InputError(f"unknown element {label[:40]!r}. Use a symbol such as Ar, or an atomic number.")
    return symbol, bool(wrapped) or symbol == DUMMY


def parse_selection(text: str) -> tuple[int, ...]:
    """Return 0-based indices from 1-based ranges such as '1-3+7' or '1-3,7'."""
    indices: list[int] = []
    for part in re.split(r"[+,]", text):
        match = re.fullmatch(r"\s*([0-9]{1,5})\s*(?:-\s*([0-9]{1,5})\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last:
            raise InputError(
                f"Cannot read the atom range {part[:40]!r}. Atoms count from 1: write fragments as 1-3,4-6."
            )
        indices += range(first - 1, last)
    return tuple(indices)


def parse_fragments(text: str) -> tuple[tuple[int, ...], ...]:
    """Return the fragments of '1-3,4-6'. A plus sign joins ranges within one fragment."""
    return tuple(parse_selection(part) for part in text.split(","))
