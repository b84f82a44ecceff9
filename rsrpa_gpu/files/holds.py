"""The constraints and scans of other programs' inputs, put into geomeTRIC's syntax.

Each function returns None for what it cannot translate whole. An optimisation then refuses the input.
"""

import re
from collections.abc import Iterable, Sequence

from ..system.constraints import RELATIVE_SCAN
from ..system.geometry import Hold
from .lines import Line, number

Holds = tuple[Hold, ...] | None
_BY_ATOMS = {1: "xyz", 2: "distance", 3: "angle", 4: "dihedral"}
_LETTERS = {"x": 1, "b": 2, "a": 3, "d": 4}
_QCHEM = {"stre": 2, "bend": 3, "tors": 4}
_PSI4 = {"distance": 2, "bend": 3, "dihedral": 4}


def hold(line: Line, mode: str, *words: object) -> Hold:
    return Hold(mode, " ".join(map(str, words)), str(line).capitalize())


def _all_of(holds: Iterable[Hold | None]) -> Holds:
    found = list(holds)
    return None if None in found else tuple(filter(None, found))


def gaussian(line: Line, in_angstrom: bool) -> Holds:
    """A line of ModRedundant: 'B 1 2 F', 'B 1 2 1.1 F' or 'B 1 2 S 10 0.1', with or without its letter."""
    match = re.fullmatch(
        r"([xbad] )?((?:\d+ ){1,4})(-?\d*\.\d* )?(?:f|s (\d{1,4}) (\S+))", " ".join(line.words).lower()
    )
    if not match or len(atoms := match[2].split()) != _LETTERS.get((match[1] or "?")[0], len(atoms)):
        return None
    kind, value, step = _BY_ATOMS[len(atoms)], number((match[3] or "").strip()), number(match[5] or "0")
    if value is None and match[4] is None:
        return (hold(line, "freeze", kind, *atoms),)
    if step is None or kind == "xyz" or (kind == "distance" and not in_angstrom):
        return None
    if match[4] is None:
        return (hold(line, "set", kind, *atoms, value),)
    first, steps = value or 0.0, int(match[4])
    return (
        hold(line, RELATIVE_SCAN if value is None else "scan", kind, *atoms, first, first + steps * step, steps + 1),
    )


def _orca_entry(line: Line, entry: str, is_scan: bool) -> Hold | None:
    """'B 0 1 C', 'B 0 1 1.1 C' or 'C 0:3 C' of a constraint, and 'B 0 1 = 0.9, 1.3, 5' of a scan, with atoms from 0."""
    letter, *words = re.sub("[=,]", " ", entry).split() or [""]
    count = 1 if letter in ("c", "x", "y", "z") else _LETTERS.get(letter, 0)
    if not count or not all(re.fullmatch(r"\d{1,5}(:\d{1,5})?", word) for word in words[:count]):
        return None
    atoms = [re.sub(r"\d+", lambda m: str(int(m[0]) + 1), word).replace(":", "-") for word in words[:count]]
    kind, rest = letter if letter in ("x", "y", "z") else _BY_ATOMS[count], words[count:]
    if is_scan:
        return hold(line, "scan", kind, *atoms, *rest) if len(rest) == 3 and count > 1 else None
    if rest == ["c"]:
        return hold(line, "freeze", kind, *atoms)
    return hold(line, "set", kind, *atoms, rest[0]) if rest[1:] == ["c"] and count > 1 else None


def orca(lines: Sequence[Line]) -> Holds:
    """The block of Constraints or of Scan that the first line opens."""
    text = "\n".join(line.content for line in lines).lower()
    if not (block := re.search(r"(?s)\b(constraints|scan)\b(.*?)\bend\b", text)):
        return None
    is_scan = block[1] == "scan"
    entries = filter(str.strip, re.split("\n" if is_scan else "[{}]", block[2]))
    return _all_of(_orca_entry(lines[0], entry, is_scan) for entry in entries)


def _qchem_line(line: Line, part: str) -> Hold | None:
    name, *words = (word.lower() for word in line.words)
    if part == "fixed":
        return hold(line, "freeze", words[0], name) if len(words) == 1 else None
    count = _QCHEM.get(name, 0)
    atoms, values = words[:count], [number(word) for word in words[count:]]
    if count and part == "constraint" and len(values) == 1:
        return hold(line, "set", _BY_ATOMS[count], *atoms, *values)
    if not count or part != "scan" or len(values) != 3:
        return None
    first, last, step = values
    if first is None or last is None or not step or not 0 <= (last - first) / step < 1e5:
        return None
    steps = int((last - first) / step + 1e-6)
    return hold(line, "scan", _BY_ATOMS[count], *atoms, first, first + steps * step, steps + 1)


def qchem(section: str, body: Sequence[Line]) -> Holds:
    """$scan, or $opt with its parts CONSTRAINT and FIXED."""
    holds, part = [], section
    for line in body:
        word = line.content.lower()
        if section == "opt" and word.removeprefix("end") in ("constraint", "fixed"):
            part = word
        else:
            holds.append(_qchem_line(line, part))
    return _all_of(holds)


def psi4(lines: Sequence[Line]) -> Holds:
    """The option that the first line opens, such as frozen_distance = ("1 2  3 4") or frozen_cartesian."""
    text = " ".join(line.content for line in lines).lower()
    option = re.match(r"""[^"']*?['"]?frozen_(\w+)['"]?[\s=:(]*["']+([^"']*)["']""", text)
    if not option or option[1] not in (*_PSI4, "cartesian") or len(re.findall("frozen_", lines[0].content.lower())) > 1:
        return None
    words, count = option[2].replace(",", " ").split(), _PSI4.get(option[1], 2)
    groups = [words[start : start + count] for start in range(0, len(words), count)]
    if option[1] == "cartesian":
        return tuple(hold(lines[0], "freeze", *group[::-1]) for group in groups)
    return tuple(hold(lines[0], "freeze", _BY_ATOMS[count], *group) for group in groups)


def _xtb_line(line: Line, group: str) -> list[Hold | None]:
    key, _, rest = line.content.lower().partition(":")
    key, words = key.strip(), rest.replace(",", " ").split()
    if group == "fix" and key in ("atoms", "elements"):
        return [hold(line, "freeze", "xyz", word) if word.isalpha() == (key == "elements") else None for word in words]
    if group == "constrain" and key in ("distance", "angle", "dihedral") and words:
        return [hold(line, "freeze", key, *words[:-1]) if words[-1] == "auto" else hold(line, "set", key, *words)]
    return [] if key.startswith("force constant") else [None]


def xtb(group: str, body: Sequence[Line]) -> Holds:
    """$fix or $constrain. xtb holds the latter with springs, and here they are held exactly."""
    return _all_of(found for line in body for found in _xtb_line(line, group)) or None
