"""Gaussian input files. ASE's reader loses units, fragments and ghosts, and keeps dummy atoms."""

import re
from dataclasses import replace
from itertools import groupby

from ..errors import InputError
from ..system.geometry import Geometry
from .gaussian_job import Keywords, variable_name, with_job
from .lines import Line, Unit, choose_unit, known_unit, number, unsupported
from .zmatrix import AtomLine, fragment_numbers, place, read_variables

_REFUSED = {
    "oniom": "ONIOM layers are",
    "charge": "background charges (Charge) are",
    "field": "an external field is",
    "massage": "changed nuclei (Massage) are",
    "pbc": "a periodic cell is",
}
#: The label, with a force field's type and charge, and the parameters in brackets.
_ATOM = re.compile(r"([^\s,(]+)\s*(?:\(([^()]*)\))?(.*)")
_HEADING = re.compile(r"(variables|constants)\s*:?", re.IGNORECASE)
#: Parameters that bear on magnetic properties, or name a residue.
_IDLE = ("spin", "zeff", "qmom", "nmagm", "gfac", "pdbname", "resname", "resnum")


def _sections(lines: list[Line]) -> list[list[Line]]:
    """Return the runs of lines between blank ones, from the route on."""
    lines = [line for line in lines if not line.text.lstrip().startswith(("!", "%"))]
    return [list(run) for filled, run in groupby(lines, lambda line: bool(line.text.strip(" \t,;"))) if filled]


def _keywords(route: list[Line]) -> Keywords:
    """Return each keyword of the route, in lower case, with its line and options."""
    found = {}
    for line in route:
        text = " ".join(line.text.partition("!")[0].lower().split())
        text = re.sub(r" ?([=(]) ?", r"\1", re.sub(r"^#([npt]\b)?", "", text))
        for name, options in re.findall(r"([\w+*-]+)(=?\([^()]*\)|=[^\s,/]+)?", text):
            found[name] = line, re.findall(r"\w+", options)
    return found


def _atom(line: Line) -> AtomLine:
    match = _ATOM.fullmatch(line.content)
    if not match:
        raise line.error("expected an element and three coordinates.")
    name, *typed = re.split(r"(?<=\w)-", match[1])
    if name.lower() == "tv":
        raise unsupported(line, "a periodic cell (Tv) is")
    label = "Bq" if name == "0" else f"{name}-Bq" if typed and typed[0].lower() == "bq" else name
    if label.lower() == "bq" and any(number(part) for part in typed):
        raise unsupported(line, "a point charge is")
    fragment = mass = None
    for key, _, value in (item.partition("=") for item in "".join((match[2] or "").lower().split()).split(",")):
        if key.startswith("frag"):
            fragment = line.integer(value, "fragment")
        elif key == "iso":
            mass = line.real(value, "isotope")
        elif key and key not in _IDLE:
            raise unsupported(line, f"the parameter {key[:20]!r} is")
    fields = match[3].replace(",", " ").split()
    if len(fields) in (4, 5) and fields[0] in ("0", "-1"):
        fields = fields[1:]  # the flag that freezes an atom in an optimisation
    if len(fields) in (4, 7, 8) and number(fields[2]) is not None and re.fullmatch("[0-9]+", fields[-1]):
        if len(fields) > 4 and fields[6] != "0":
            raise unsupported(line, "a second bond angle in place of the dihedral is")
        if len(fields) == 8 or (len(fields) == 4 and not fields[0].isdecimal() and number(fields[0]) is not None):
            fields, fragment = fields[:-1], int(fields[-1][:6])  # the older way to number fragments
    if len(fields) > 3 and fields[3].lower() in ("h", "m", "l") and "." in fields[0]:
        raise unsupported(line, "ONIOM layers are")
    return AtomLine(line, label, fields[:6] if fields[6:] == ["0"] else fields, fragment, mass)


def _with_states(geometry: Geometry, line: Line, numbers: list[int]) -> Geometry:
    """The line has the charge and multiplicity of the whole, then of each fragment. A minus sign means β spin."""
    words = line.words
    if len(words) % 2 or not words:
        raise line.error("expected the charge and multiplicity.")
    whole, *parts = (
        line.state(q, m.removeprefix("-") if k else m) for k, (q, m) in enumerate(zip(words[::2], words[1::2]))
    )
    geometry = geometry.stating(str(line), *whole)
    if not parts or (len(numbers) < 2 and set(parts) == {whole}):
        return geometry
    if numbers != list(range(1, len(parts) + 1)):
        raise line.error(f"it gives the states of {len(parts)} fragments, but the atoms name {len(numbers)}.")
    charges, spins = zip(*parts)
    return replace(geometry, fragment_charges=charges, fragment_spins=spins)


def _variables(atoms: list[AtomLine], after: list[Line], sections: list[list[Line]]) -> dict[str, float]:
    """Variables follow the atoms under a heading, or in the next two sections. Other sections may come too."""
    names = {field.lower().lstrip("+-") for atom in atoms for field in atom.fields if number(field) is None}
    lines = (line for section in (after, *sections[:2]) for line in section)
    return read_variables([line for line in lines if variable_name(line) in names])


def read_gaussian(lines: list[Line], unit: str | None) -> Geometry:
    end = next((k for k, line in enumerate(lines) if line.text.strip().lower() == "--link1--"), len(lines))
    route, *sections = _sections(lines[:end]) or [[]]
    if not route or not route[0].text.lstrip().startswith("#"):
        raise InputError("it has no route line, which opens with #.")
    keywords, notes = _keywords(route), []
    for name, (line, options) in keywords.items():
        if name in _REFUSED and not (name == "field" and re.search(r"(?i)field\W+\w+[+-]0+\b(?!\.)", line.text)):
            raise unsupported(line, _REFUSED[name])
        if name.startswith("geom") and any(option.startswith(("check", "allcheck")) for option in options):
            raise line.error("the geometry is in a checkpoint file. Give the atoms here, or give the output file.")
    for later in lines[end:]:
        if later.text.lstrip().startswith("#") and "check" not in later.text.lower():
            notes.append(f"Line {later.number} starts another job, which is not read.")
    line, units = keywords.get("units", keywords.get("unit", (route[0], [])))
    for word in set(units) - {"deg", "degrees", "rad", "radians"}:
        if not known_unit(word):
            raise line.error(f"the unit {word[:20]!r} is unknown.")
    stated = next((Unit(name, str(line)) for name in map(known_unit, units) if name), None)
    # The title may be missing, or may itself look like a charge and multiplicity.
    start = next(
        (k for k, s in enumerate(sections[:2]) if len(s) > 1 and s[0].words and None not in map(number, s[0].words)), 1
    )
    if len(sections) <= start:
        raise InputError("it ends before the charge, the multiplicity and the atoms. Was it cut short?")
    state, *body = sections[start]
    split = next((k for k, line in enumerate(body) if _HEADING.fullmatch(line.content)), len(body))
    atoms = [_atom(line) for line in body[:split]]
    variables = _variables(atoms, body[split:], sections[start + 1 :])
    geometry = place(atoms, variables, choose_unit(unit, stated), any(word.startswith("rad") for word in units))
    decimals = [len(word.partition(".")[2]) for word in lines[-1].words[-2:]]
    if sections[-1][-1] is lines[-1] and decimals[-1:] < decimals[:1]:
        raise lines[-1].error("the file ends within this line's last number. Was it cut short?")
    if sections[-1][-1].number >= lines[-1].number - (not lines[-1].text):
        notes.append("The file lacks the blank line that ends a Gaussian input. Check that no atoms were cut off.")
    geometry = with_job(geometry, keywords, body, sections[start + 1 :], set(variables))
    return _with_states(geometry, state, fragment_numbers(atoms, geometry.centres)).noting(*notes)
