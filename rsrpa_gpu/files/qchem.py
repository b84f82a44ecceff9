"""Q-Chem input files."""

from dataclasses import replace

from ..errors import InputError
from ..system.geometry import Geometry, labelled_centre
from .blocks import read_blocks
from .lines import Line, Unit, choose_unit, unapplied, unsupported

_SURROUNDINGS = ("external_charges", "multipole_field", "efp_fragments", "qm_atoms")


def _sections(lines: list[Line]) -> list[tuple[str, Line, list[Line]]]:
    """Return the name, the opening line and the lines of each $section."""
    sections: list[tuple[str, Line, list[Line]]] = []
    is_open = False
    for line in lines:
        if line.content.lower().startswith("$end"):
            is_open = False
        elif line.content.startswith("$") and not is_open:
            sections.append((line.words[0][1:].lower(), line, []))
            is_open = True
        elif line.content.startswith("$") and sections[-1][0] != "comment":
            break
        elif is_open and line.words:
            sections[-1][2].append(line)
    if is_open:
        raise sections[-1][1].error("this section has no $end. Was the file cut short?")
    return sections


def _with_isotopes(geometry: Geometry, lines: list[Line]) -> Geometry:
    """After the number of sets and the size of the first come its atoms, each with a mass."""
    centres = list(geometry.centres)
    for line in lines[2 : 2 + lines[1].integer(lines[1].words[0], "count")] if len(lines) > 1 else ():
        index = line.integer(line.words[0], "atom") - 1
        if len(line.words) != 2 or index not in range(len(centres)):
            raise line.error("expected an atom's number and its mass.")
        old = centres[index]
        centres[index] = labelled_centre(old.label, old.position, old.line, line.real(line.words[1], "mass"))
    return replace(geometry, centres=tuple(centres))


def read_qchem(lines: list[Line], unit: str | None) -> Geometry:
    molecules: list[tuple[Line, list[Line]]] = []
    stated, notes, isotopes = None, [], []
    for name, opening, body in _sections(lines):
        if name in _SURROUNDINGS or name == "ghost":
            raise unsupported(opening, f"${name} is")
        if name == "molecule" and not (molecules and body and body[0].words[0].lower() == "read"):
            molecules.append((opening, body))
        isotopes += body if name == "isotopes" else []
        for line in body if name == "rem" else ():
            key, value, *_ = [*line.content.lower().replace("=", " ").split(), "", ""]
            if key == "input_bohr" and value not in ("true", "false", "1", "0"):
                raise line.error("input_bohr must be true or false.")
            if key == "input_bohr":
                stated = stated or Unit("bohr" if value in ("true", "1") else "angstrom", str(line))
            if key == "solvent_method":
                notes.append(unapplied(line, "a solvent"))
    if not molecules:
        raise InputError("it has no $molecule section.")
    if len(molecules) > 1:
        raise molecules[1][0].error("a second molecule begins here. Keep the one that you want.")
    body = molecules[0][1]
    if body and body[0].words[0].lower() == "read":
        raise body[0].error("the molecule is read from another job. Give its atoms here.")
    return _with_isotopes(read_blocks(body, choose_unit(unit, stated)), isotopes).noting(*notes)
