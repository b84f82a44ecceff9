"""MDL molfiles and SD files, in versions 2000 and 3000. ASE's reader loses charges, radicals and isotopes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pyscf.data.elements import COMMON_ISOTOPE_MASSES

from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS, Geometry
from .lines import Line, Unit, check_count, number
from .named import stated_values
from .statements import noting_unknown

COUNTS = re.compile(r"(?im)^[ \t]*[0-9]+[ \t][ \t0-9]*V[23]000[ \t]*$")
#: Properties that are used, or that only say how to draw the molecule.
_KNOWN = re.compile(r"CHG|RAD|ISO|V30|ZZC|S(TY|AL|BL|MT|DI|BV|DS|LB|AP|CL)", re.IGNORECASE)
_UNIT = Unit("angstrom", "the format")
#: The unpaired electrons of each radical code: none, singlet, doublet, triplet.
_UNPAIRED = (0, 0, 1, 2)
#: The bonds of a neutral atom. With fewer, the format implies hydrogen atoms.
_VALENCE = {"B": 3, "C": 4, "N": 3, "O": 2, "F": 1, "Si": 4, "P": 3, "S": 2, "Cl": 1, "Br": 1, "I": 1}
_BOND_ORDER = {1: 1, 2: 2, 3: 3, 4: 1.5}
#: What each version calls a charge, a radical, an isotope and a valence.
_PROPERTIES = {"CHG": "charge", "RAD": "radical", "ISO": "mass", "MASS": "mass", "VAL": "valence"}


@dataclass
class _Atom:
    line: Line
    label: str
    position: list[float]
    charge: int = 0
    radical: int = 0
    mass: int = 0
    valence: int = 0
    bonds: float = 0

    @property
    def missing_hydrogens(self) -> int:
        element = self.label.capitalize()
        if element not in _VALENCE or self.valence:
            return 0
        # A charge turns N+ into C and O- into F. Carbon loses a bond either way.
        shift = -abs(self.charge) if element in ("C", "Si") else -self.charge if element == "B" else self.charge
        return max(0, int(_VALENCE[element] + shift - (0, 2, 1, 2)[self.radical] - self.bonds))


def _integers(line: Line, count: int) -> list[int]:
    """Return the first fields of three columns, which touch from 100 on."""
    fields = [line.text[3 * k : 3 * k + 3] for k in range(count)]
    fields = fields if all(re.fullmatch(r" *[0-9]+", field) and len(field) == 3 for field in fields) else line.words
    if len(fields) < count:
        raise line.error(f"expected {count} whole numbers.")
    return [line.integer(field, "field") for field in fields[:count]]


def _named(atoms: dict[int, _Atom], index: int, line: Line) -> _Atom:
    if index not in atoms:
        raise line.error(f"there is no atom {index}.")
    return atoms[index]


def _bond(atoms: dict[int, _Atom], line: Line, first: int, second: int, kind: int) -> None:
    for index in (first, second):
        _named(atoms, index, line).bonds += _BOND_ORDER.get(kind, 1)


def _version_2000(lines: list[Line]) -> list[_Atom]:
    count, bonds = _integers(lines[0], 2)
    check_count(max(0, count))
    if len(lines) <= count + bonds or bonds < 0:
        raise lines[0].error("fewer atoms and bonds follow than this line counts.")
    atoms = {}
    for index, line in enumerate(lines[1 : count + 1], start=1):
        words = line.words
        if len(words) < 4 or number(words[3]) is not None or None in map(number, words[:3]):
            words = [line.text[:10], line.text[10:20], line.text[20:30], *line.text[30:].split(), ""]
        atom = atoms[index] = _Atom(line, words[3], [line.real(word) for word in words[:3]])
        shift, code, _, _, _, atom.valence = (line.integer(w or "0", "field") for w in [*words[4:], *"000000"][:6])
        atom.charge, atom.radical = (4 - code if code else 0), 2 * (code == 4)
        common = COMMON_ISOTOPE_MASSES[ATOMIC_NUMBERS.get(atom.label.capitalize(), 0)]
        atom.mass = round(common) + shift if shift else 0
    for line in lines[count + 1 : count + bonds + 1]:
        _bond(atoms, line, *_integers(line, 3))
    properties = [line for line in lines[count + bonds + 1 :] if re.match(r"(?i)\s*M\s+(CHG|RAD|ISO)\b", line.text)]
    if any(line.words[1].upper() != "ISO" for line in properties):  # these replace the codes of the atom block
        for atom in atoms.values():
            atom.charge = atom.radical = 0
    for line in properties:
        values = [line.integer(word, "field") for word in line.words[2:]]
        if not values or len(values) != 1 + 2 * values[0]:
            raise line.error("expected a count, and as many pairs of an atom and a value.")
        for index, value in zip(values[1::2], values[2::2]):
            setattr(_named(atoms, index, line), _PROPERTIES[line.words[1].upper()], value)
    return list(atoms.values())


def _version_3000(lines: list[Line]) -> list[_Atom]:
    carried: list[str] = []
    atoms, section, expected = {}, "", None
    for line in lines[1:]:
        words = carried + line.content.removesuffix("-").split()[2:]
        if carried := words if line.content.endswith("-") else []:
            continue
        key = words[0].upper() if words else ""
        if key in ("BEGIN", "END"):
            section = words[-1].upper() if key == "BEGIN" else ""
        elif key == "COUNTS" and len(words) > 1:
            expected = line.integer(words[1], "atom count")
        elif words and section in ("ATOM", "BOND") and len(words) < 4 + (section == "ATOM"):
            raise line.error("the line is incomplete.")
        elif words and section == "ATOM":
            atom = atoms[line.integer(key, "index")] = _Atom(line, words[1], [line.real(word) for word in words[2:5]])
            for name, _, value in (word.upper().partition("=") for word in words[5:]):
                if name in _PROPERTIES:
                    setattr(atom, _PROPERTIES[name], line.integer(value, name))
        elif words and section == "BOND":
            _bond(atoms, line, *(line.integer(words[k], "field") for k in (2, 3, 1)))
    if len(atoms) != expected:
        raise lines[0].error(f"the atom count is {expected}, but {len(atoms)} atoms follow.")
    return list(atoms.values())


def _refuse_drawing(atoms: list[_Atom], marked_flat: bool) -> None:
    flat = not np.array([atom.position[2] for atom in atoms]).any()
    for atom in atoms:
        if atom.radical not in range(len(_UNPAIRED)):
            raise atom.line.error(f"the radical code {atom.radical} is unknown.")
    # Programs that write no bond orders still write every atom, so a file with hydrogen atoms is believed.
    lacking = [atom for atom in atoms if atom.missing_hydrogens and (atom.bonds or len(atoms) == 1)]
    if lacking and not any(atom.label.upper() in "HDT" for atom in atoms):
        kind = "a 2D drawing, whose hydrogen atoms are" if flat else "a structure whose hydrogen atoms are"
        raise lacking[0].line.error(f"this is {kind} only implied. Add them, and save it in 3D.")
    if marked_flat and flat and len(atoms) > 1:
        raise InputError("it is a 2D drawing, as its second line says, and no geometry. Save it in 3D.")


def _record(lines: list[Line]) -> Geometry:
    end = next((k for k, line in enumerate(lines) if line.text.upper().split() == ["M", "END"]), None)
    if end is None or end < 4:
        raise lines[-1].error("the molecule has no 'M  END'. Was the file cut short?")
    start = next((k for k, line in enumerate(lines[:end]) if COUNTS.match(line.text)), 3)
    table = [line for line in lines[start:end] if line.text.strip()] or lines[:1]
    atoms = (_version_3000 if "V3000" in table[0].text.upper() else _version_2000)(table)
    check_count(len(atoms))
    _refuse_drawing(atoms, bool(re.search(r"(?i)2D\b", lines[max(0, start - 2)].text[:24])))
    geometry = _UNIT.geometry([a.line.centre(a.label, a.position, _UNIT.in_bohr, a.mass or None) for a in atoms])
    for atom in atoms:
        if atom.missing_hydrogens and atom.bonds:
            geometry = geometry.noting(f"The bonds of the atom on {atom.line} imply a hydrogen atom that is not there.")
            break
    if any(atom.charge for atom in atoms):
        geometry = geometry.stating("the atoms' formal charges", sum(atom.charge for atom in atoms))
        geometry = replace(geometry, atom_charges=tuple(atom.charge for atom in atoms))
    properties = ((line, line.words[1]) for line in table if line.words[:1] == ["M"] and len(line.words) > 1)
    geometry = noting_unknown(
        geometry, ((line, f"M {name}") for line, name in properties if not _KNOWN.fullmatch(name))
    )
    # Data items, such as "> <charge>" and a value on the next line.
    items = {
        m[1]: v.text for line, v in zip(lines[end:], lines[end + 1 :]) if (m := re.match(r">.*?<(\w+)>", line.text))
    }
    geometry = geometry.stating("a data item", *stated_values(items, geometry))
    if any(atom.radical for atom in atoms):
        spins = tuple(_UNPAIRED[atom.radical] for atom in atoms)
        geometry = geometry.stating("the atoms' radical codes", spin=sum(spins) if geometry.spin is None else None)
        geometry = replace(geometry, atom_spins=spins)
    return geometry


def read_molfile(lines: list[Line]) -> Iterator[Geometry]:
    ends = [k for k, line in enumerate(lines) if line.text.strip() == "$$$$"]
    records = [lines[first + 1 : last] for first, last in zip([-1, *ends], [*ends, len(lines)])]
    return (_record(record) for record in records if any(line.text.strip() for line in record))
