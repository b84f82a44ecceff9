"""Molden files: the atoms, and the charge and spin that the orbitals' occupations imply."""

import re

from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS, Geometry
from .lines import Line, Unit, choose_unit, known_unit, unsupported
from .statements import noting_unknown, words

OPENING = re.compile(r"(?im)^[ \t]*\[(molden format|atoms)\]")
_KNOWN = words(
    "moldenformat title atoms gto sto mo 5d 5d7f 5d10f 6d 7f 9g 10f 15g freq fr-coord fr-norm-coord int "
    "scfconv geoconv geometries forces pseudo core program molpro molprovariables n_atoms n_freq n_geo rmass charge end"
)
Sections = dict[str, tuple[Line, list[Line]]]


def _sections(lines: list[Line]) -> Sections:
    sections: Sections = {}
    body: list[Line] = []
    for line in lines:
        if heading := re.match(r"\s*\[([^\]]+)\]", line.text):
            name, body = "".join(heading[1].lower().split()), []
            if name == "atoms" and name in sections:
                raise line.error("a second molecule begins here. Keep the one that you want.")
            sections[name] = line, body
        elif line.words:
            body.append(line)
    return sections


def _atoms(heading: Line, body: list[Line], unit: str | None) -> Geometry:
    name = known_unit(heading.text.partition("]")[2].strip(" ()\t"))
    if not (name or unit):
        raise heading.error("expected the unit, Angs or AU.")
    chosen, centres = choose_unit(unit, Unit(name, str(heading)) if name else None), []
    for line in body:
        if len(line.words) != 6:
            raise line.error("expected a name, a number, a nuclear charge and three coordinates.")
        label = "@" * (line.real(line.words[2], "nuclear charge") == 0) + line.words[0]
        centres.append(line.centre(label, [line.real(word) for word in line.words[3:]], chosen.in_bohr))
    return chosen.geometry(centres)


def _nuclear_charge(sections: Sections, geometry: Geometry) -> int:
    """Return the charge that the orbitals' electrons see. Programs name a core potential in one of three ways."""
    charges = {k: round(line.real(line.words[2])) for k, line in enumerate(sections["atoms"][1], start=1)}
    for line in sections["pseudo"][1] if "pseudo" in sections else ():
        if len(line.words) != 3:
            raise unsupported(line, "this entry is")
        charges[line.integer(line.words[1], "atom")] = line.integer(line.words[2], "charge")
    for line in sections["core"][1] if "core" in sections else ():
        atom, core = (line.integer(text, "entry") for text in line.content.partition(":")[::2])
        if atom in charges:
            charges[atom] = ATOMIC_NUMBERS[geometry.centres[atom - 1].element] - core
    return sum(charges.values())


def _with_occupations(geometry: Geometry, sections: Sections) -> Geometry:
    occupations: dict[str, list[float]] = {"alpha": [], "beta": []}
    spin = "alpha"
    for line in sections["mo"][1]:
        key, _, value = (part.strip().lower() for part in line.text.partition("="))
        if key == "spin":
            spin = "beta" if value == "beta" else "alpha"
        elif key == "occup":
            occupations[spin].append(line.real(value, "occupation"))
    alpha, beta = occupations.values()
    charge = _nuclear_charge(sections, geometry) - sum(alpha) - sum(beta)
    if abs(charge) > 6 or any(abs(value - round(value)) > 1e-3 for value in (*alpha, *beta)):
        return geometry.noting("The orbitals' occupations tell no charge and spin. Check those.")
    unpaired = abs(sum(alpha) - sum(beta)) if beta else sum(round(value) == 1 for value in alpha)
    geometry = geometry.stating("the occupations", round(charge), round(unpaired))
    if round(charge):
        return geometry.noting(
            "The charge follows from the occupations. Check it if the file lists only some orbitals."
        )
    return geometry


def read_molden(lines: list[Line], unit: str | None) -> Geometry:
    sections = _sections(lines)
    if "atoms" in sections:
        geometry = _atoms(*sections["atoms"], unit)
    elif "fr-coord" in sections:
        chosen, body = choose_unit(unit, None, "bohr"), sections["fr-coord"][1]
        if short := next((line for line in body if len(line.words) != 4), None):
            raise short.error("expected an element and three coordinates.")
        geometry = chosen.geometry([r.centre(r.words[0], list(map(r.real, r.words[1:])), chosen.in_bohr) for r in body])
    else:
        raise InputError("it is a Molden file with neither [Atoms] nor [FR-COORD]. Save the geometry as XYZ.")
    if "atoms" in sections and "mo" in sections:
        geometry = _with_occupations(geometry, sections)
    if "cell" in sections:
        raise unsupported(sections["cell"][0], "a periodic cell is")
    return noting_unknown(geometry, ((line, f"[{name}]") for name, (line, _) in sections.items() if name not in _KNOWN))
