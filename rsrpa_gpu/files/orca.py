"""ORCA input files."""

import re
from collections.abc import Callable
from dataclasses import replace

from ..errors import InputError
from ..system.geometry import Geometry, parse_selection
from .lines import Line, Unit, choose_unit, number, parse_unit, unsupported
from .orca_job import with_job
from .statements import asks_for
from .zmatrix import AtomLine, place

OPENING = re.compile(r"(?im)^[ \t]*(\*[ \t]*(xyz|int|gzmt|pdb)|%coords\b)")
#: A label, then in either order the colon of a ghost and the fragment's number in brackets.
_ATOM = re.compile(r"([a-z0-9_]+)\s*(:?)\s*(?:\(\s*([0-9]{1,5})\s*\))?\s*(:?)(.*)", re.IGNORECASE)


def _atom(line: Line, kind: str, count: int) -> AtomLine:
    text = re.split(r"(?i)\b(?:newgto|newecp|addgto|newaux\w+)\b", line.content)[0]
    match = _ATOM.fullmatch(text.replace("$", " ").strip())
    if not match or match[1].lower() == "q" or match[5].lstrip().startswith(">"):
        raise unsupported(line, "point charges, embedding potentials and lines that are no atom are")
    fields, mass = re.sub(r"[,={}]", " ", match[5]).split(), None
    for index, word in reversed(list(enumerate(field.lower() for field in fields[:-1]))):
        if word == "z":
            raise unsupported(line, "a changed nuclear charge is")
        if word == "m":
            fields, mass = fields[:index], line.real(fields[index + 1], "mass")
    if kind.startswith("int"):  # three atoms, then three values, with zeros where there are none
        if len(fields) != 6:
            raise line.error("expected an element, three atoms and three values.")
        fields = [field for pair in list(zip(fields[:3], fields[3:]))[:count] for field in pair]
    elif kind == "xyz" and len(fields) != 3:
        raise line.error("expected an element and three coordinates.")
    return AtomLine(line, match[1] + (match[2] or match[4]), fields, int(match[3]) if match[3] else None, mass)


def _block(lines: list[Line], name: str) -> list[Line]:
    """Return the lines from %name to its end. A nested 'coords' has an end of its own."""
    start = next((k for k, line in enumerate(lines) if line.content.lower().startswith(f"%{name}")), None)
    block: list[Line] = []
    depth = 1
    for line in [] if start is None else lines[start:]:
        text = line.content if block else line.content[len(name) + 1 :]
        depth += text.lower().strip() == "coords"
        closes = bool(re.search(r"(?i)\bend$", text))
        block.append(line.with_text(text[:-3] if closes else text))
        if not (depth := depth - closes):
            return block
    if block:
        raise block[0].error(f"%{name} has no end. Was the file cut short?")
    return block


def _parameters(lines: list[Line]) -> dict[str, float]:
    variables = {}
    for line in _block(lines, "paras"):
        for words in filter(None, (re.sub("[=,]", " ", part).split() for part in line.text.split(";"))):
            if len(words) != 2:
                raise line.error("a scan is not supported. Give the parameter one value.")
            variables[words[0].lower()] = line.real(words[1], "value")
    return variables


def _long_form(block: list[Line]) -> tuple[Line, list[str], list[Line], Unit | None]:
    """Return what `_short_form` does, from a %coords block."""
    block = [line for line in block if line.words]
    start = next((k for k, line in enumerate(block) if line.words[0].lower() == "coords"), len(block))
    keys = {line.words[0].lower(): line for line in block[:start]}
    values = {key: line.content.replace("=", " ").split()[-1].rstrip(";") for key, line in keys.items()}
    for key in {"ctyp", "charge", "mult"} - set(keys):
        raise InputError(f"%coords lacks {key}.")
    unit = Unit(parse_unit(values["units"]), str(keys["units"])) if "units" in keys else None
    return keys["charge"], [values["ctyp"].lower(), values["charge"], values["mult"]], block[start + 1 :], unit


def _short_form(lines: list[Line], start: int) -> tuple[Line, list[str], list[Line], Unit | None]:
    """Return the line that opens the atoms, its words (the kind, charge and multiplicity), and the atoms."""
    head = lines[start]
    kind, *rest = head.with_text(head.content.strip("* \t")).words
    if kind.lower().endswith("file"):
        return head, [kind.lower(), *rest], [], None
    body = []
    for line in lines[start + 1 :]:
        body += [line.with_text(line.content.rstrip("*"))] if line.content.rstrip("*") else []
        if line.content.endswith("*"):
            return head, [kind.lower(), *rest], body, None
    raise head.error("the atoms are never closed with *. Was the file cut short?")


def _listed_fragments(lines: list[Line], geometry: Geometry) -> Geometry:
    """Read definitions such as '1 {0:2 5} end', which count atoms from 0."""
    found = [
        (line, m[1]) for line in lines if (m := re.fullmatch(r"[0-9]+\s*\{([0-9:\s]+)\}\s*(?i:end)", line.content))
    ]
    groups = []
    for line, text in found:
        with line.blamed():
            ranges = re.sub(r"[0-9]{1,6}", lambda m: str(int(m[0]) + 1), text).replace(":", "-")
            groups.append(parse_selection("+".join(ranges.split())))
    if len(groups) < 2:
        return geometry
    return replace(geometry, fragments=tuple(groups)).with_origins(fragments=str(found[0][0]))


def read_orca(lines: list[Line], unit: str | None, read_beside: Callable[[str, str | None], Geometry]) -> Geometry:
    """`read_beside` reads the file that '* xyzfile' names, in a unit."""
    stated = None
    for line in lines:
        text = line.text.partition("#")[0]
        if text.lstrip().startswith("!") and re.search(r"(?i)\bbohrs\b", text):
            stated = Unit("bohr", str(line))
    starts = [k for k, line in enumerate(lines) if OPENING.match(line.content)]
    if not starts:
        raise InputError("it has no atoms, which ORCA opens with a line such as '* xyz 0 1'.")
    if len(starts) > 1:
        raise lines[starts[1]].error("a second molecule begins here. Keep the one that you want.")
    long = _block(lines, "coords")
    head, (kind, *words), body, own_unit = _long_form(long) if long else _short_form(lines, starts[0])
    if len(words) != 2 + kind.endswith("file") or number(words[0]) is None:
        raise head.error("expected the kind of coordinates, the charge and the multiplicity.")
    if kind in ("xyzfile", "pdbfile"):
        geometry = read_beside(
            words[2].strip('"'), unit or (stated.name if stated else None) if kind == "xyzfile" else None
        )
    elif kind in ("xyz", "int", "internal", "gzmt"):
        atoms = [_atom(line, kind, count) for count, line in enumerate(body)]
        geometry = place(atoms, _parameters(lines), choose_unit(unit, own_unit or stated))
    else:
        raise unsupported(head, f"the kind of coordinates {kind[:20]!r} is")
    held = [line for line in body if "$" in line.content]
    geometry = geometry.constrained(*(asks_for(line, "a coordinate that is held") for line in held[:1]))
    of_molecule = {line.number for line in (head, *body, *long)}
    geometry = with_job(geometry, [line for line in lines if line.number not in of_molecule], body)
    return _listed_fragments(lines, geometry).stating(str(head), *head.state(*words[:2]))
