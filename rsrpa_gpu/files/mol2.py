"""Tripos mol2 files."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ..errors import InputError
from ..system.geometry import Centre, Geometry, Residue
from .atom_names import Readings, noting_no_hydrogen, readings, with_settled_elements
from .cells import with_cell
from .lines import Line, Unit, check_count
from .statements import noting_unknown, words

OPENING = re.compile(r"(?im)^[ \t]*@<TRIPOS>(MOLECULE|ATOM)")
_UNIT = Unit("angstrom", "the format")
_KNOWN = words("molecule atom bond substructure unity_atom_attr crysin comment set dict")
#: Atom types that carry a formal charge.
_CHARGED = words("n.4 o.co2 c.cat li na k mg ca zn")
Sections = dict[str, tuple[Line, list[Line]]]


def _atom(line: Line) -> tuple[Centre, Readings]:
    _, name, x, y, z, kind, *rest = line.text.split()
    residue = Residue(rest[1].rstrip("0123456789"), rest[0]) if len(rest) > 1 else None
    # A Tripos type opens with the symbol. Those of force fields, such as Amber's ca and HO, do not.
    is_tripos = "." in kind or (kind.istitle() and kind.isalpha())
    with line.blamed():
        choices = (kind.partition(".")[0],) if is_tripos else readings(name, residue.name if residue else "")
    centre = line.centre(choices[0], [line.real(field) for field in (x, y, z)], _UNIT.in_bohr)
    return replace(centre, residue=residue, name=name), choices


def _formal_charges(lines: list[Line]) -> dict[str, int]:
    """Each atom's number and count of attributes is followed by lines such as 'charge -1'."""
    charges, atom = {}, ""
    for line in lines:
        if line.words and line.words[0].isdecimal():
            atom = line.words[0]
        elif len(line.words) == 2 and line.words[0].lower() == "charge":
            charges[atom] = line.integer(line.words[1], "charge")
    return charges


def _with_charge(geometry: Geometry, rows: list[Line], sections: Sections) -> Geometry:
    fields = [row.text.split() for row in rows]
    if formal := _formal_charges(sections["unity_atom_attr"][1] if "unity_atom_attr" in sections else []):
        geometry = replace(geometry, atom_charges=tuple(formal.get(field[0], 0) for field in fields))
        return geometry.stating("the atoms' formal charges", sum(formal.values()))
    total = sum(row.real(field[8], "charge") for row, field in zip(rows, fields) if len(field) > 8)
    if not abs(total) < 1e4 or abs(total - round(total)) > 0.05:
        return geometry.noting(f"The partial charges add up to {total:.2f}, and are not read. Check the charge.")
    if round(total):
        return geometry.stating("the sum of the partial charges", round(total))
    if any(field[5].lower() in _CHARGED and field[5][0].isupper() for field in fields):
        return geometry.noting("Some atom types are those of ions, but the file gives no net charge. Check it.")
    return geometry


def _molecule(sections: Sections) -> Geometry:
    if "atom" not in sections:
        raise InputError("it is a mol2 file without @<TRIPOS>ATOM. Was it cut short?")
    rows = [line for line in sections["atom"][1] if line.words]
    if short := next((line for line in rows if len(line.text.split()) < 6), None):
        raise short.error("expected a number, a name, three coordinates and a type.")
    for counts in sections["molecule"][1][1:2] if "molecule" in sections else ():
        if counts.words and counts.integer(counts.words[0], "atom count") != len(rows):
            raise counts.error(f"{len(rows)} atoms follow. Correct the count or the atoms.")
    atoms = [line for line in rows if line.text.split()[5].lower() not in ("lp", "du")]  # lone pairs and dummies
    check_count(len(atoms))
    centres = with_settled_elements(*zip(*map(_atom, atoms)))
    geometry = noting_no_hydrogen(_with_charge(_UNIT.geometry(centres), atoms, sections))
    for line in sections["crysin"][1][:1] if "crysin" in sections else ():
        if len(line.words) < 7:
            raise line.error("expected the cell's lengths, angles and space group.")
        with line.blamed():
            geometry = with_cell(geometry, list(map(line.real, line.words[:3])), symmetric=line.words[6] != "1")
    return noting_unknown(geometry, ((line, name) for name, (line, _) in sections.items() if name not in _KNOWN))


def read_mol2(lines: list[Line]) -> Iterator[Geometry]:
    sections: Sections = {}
    body: list[Line] = []
    for line in lines:
        if heading := re.match(r"(?i)\s*@<TRIPOS>(\w+)", line.text):
            if heading[1].lower() in sections:
                yield _molecule(sections)
                sections = {}
            body = []
            sections[heading[1].lower()] = line, body
        else:
            body.append(line)
    yield _molecule(sections)
