"""What a file states beside its atoms. Each statement is used, known to be harmless, or named in a note."""

import re
from collections.abc import Iterable

from ..system.geometry import Demand, Geometry, Hold
from .lines import Line

_METHOD = (
    r"(?:(?:ro|[ur]|ri|df|scs|sos|dlpno|pno|fno|oo|dsd|cam|lc|rev|l)-?){0,4}"
    r"(?:hf|scf|ks|dft|rsh|mp[2-5]|cc[sd23]|qcisd|cisd|cepa|rpa|acfd|sapt|b[1-3h]|b97|wb97|wpbe|blyp|bp86|pbe|pw[69]|tpss"
    r"|m0[568]|m1[15]|mn1[25]|r2scan|svwn|lda|hse|apfd|g[234]\b|cbs-|gfn|xtb|am1|pm[367]|d[234](?:bj|zero)?$)"
)
_BASIS = (
    r"(?:(?:[dt]-)?aug-|heavy-aug-|jun-|jul-|may-|apr-|ma-)?"
    r"(?:cc-p|def2|def-|sto-?[2-6]g|[346]-[0-9]{2,3}|pc(?:seg)?-|ano-|lanl2|sdd|a?v[dtq56]z|svp?\b|tzv|qzv|mini|midi)"
)
_MODEL = re.compile(f"{_METHOD}|{_BASIS}", re.IGNORECASE)
_MOST_NAMED = 8


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def is_model(word: str) -> bool:
    """Say whether a word names a method or a basis. Those are ours to choose, and change no molecule."""
    return bool(_MODEL.match(word))


def is_off(value: str) -> bool:
    """Say whether a value switches its option off, or holds zeros only."""
    return bool(re.fullmatch(r"(?i)false|off|no|none|[\[\](){},\s+.0-]+", value.strip()))


def asks_for(line: Line, what: str, holds: tuple[Hold, ...] | None = None) -> Demand:
    """Return a demand on an optimisation. Without `holds` it is one that cannot be honoured."""
    return Demand(f"Line {line.number} asks for {what}", holds)


def asks_for_saddle(line: Line) -> Demand:
    return Demand.for_saddle(asks_for(line, "a transition state").text)


def unapplied(line: Line, what: str) -> str:
    """Return the note for a part of another program's input that leaves the molecule itself as it is."""
    return f"{asks_for(line, what).text}, which is not applied."


def unknown_note(statements: Iterable[tuple[Line | None, str]]) -> list[str]:
    """Name, in one note, the statements that a reader neither uses nor knows to be harmless."""
    first_lines: dict[str, Line | None] = {}
    for line, text in statements:
        first_lines.setdefault(text[:30], line)
    names = [f"{text!r} ({line})" if line else repr(text) for text, line in first_lines.items()]
    if not names:
        return []
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return [
        f"Not known here, and not applied: {', '.join(names[:_MOST_NAMED])}{more}. "
        "Check that the molecule and the job are still those that you mean."
    ]


def noting_unknown(geometry: Geometry, statements: Iterable[tuple[Line | None, str]]) -> Geometry:
    return geometry.noting(*unknown_note(statements))
