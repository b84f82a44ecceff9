"""Molpro input files, up to their first calculation."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from ..errors import InputError
from ..system.geometry import ATOMIC_NUMBERS, Demand, Geometry
from .expressions import evaluate
from .lines import Line, Unit, choose_unit, known_unit, number, unsupported
from .statements import asks_for, asks_for_saddle, is_model, is_off, noting_unknown, unapplied, words
from .zmatrix import AtomLine, place

#: A title, a geometry block, or the name of a geometry file.
OPENING = re.compile(r"(?im)^[ \t]*\*\*\*[ \t]*,|(?:^|;)[ \t]*geom(?:etry)?[ \t]*=[ \t]*(?:\{|\S+\.[a-z]+\b)")
_BLOCK = re.compile(r"(?i)\b(geom(?:etry)?|basis)\s*=?\s*\{")
#: Stands among the statements where a geometry block stood.
_WAS_BLOCK = "geometry {}"
_HARMLESS = words(
    "memory file gprint print gthresh thresh symmetry nosym orient noorient geomtyp basis gdirect direct put table "
    "text title show punch orbprint pop maxit maxiter accu accuracy save start orbital core grid shift optg "
    "forces force matrop load polarizability frequencies freq cartesian spherical expec gexpec natorb digits head sort"
)
_BLOCK_OPTIONS = words("angstrom ang bohr nosym noorient mass charge x y z xy xz yz xyz")
_SEARCHES = words("active inactive constraint root irc qsdpath neb")
_SURROUNDINGS = words("field dip quad lattice")
_STATE = words("charge spin nelec")


def _statements(lines: list[Line]) -> tuple[list[Line], list[list[Line]]]:
    """Return the statements, and those of each geometry block."""
    statements: list[Line] = []
    geometries: list[list[Line]] = []
    block: list[Line] | None = None
    for line in lines:
        text = line.text.partition("!")[0].strip()
        if text.startswith("---") and block is None:
            break
        for part in () if text.startswith("***") else re.split(r";|(?<=\{)|(?=\})", text):
            if block is not None and part.startswith("}"):
                block, part = None, part[1:]
            if block is not None:
                block += [line.with_text(part.strip())] * bool(part.strip())
            elif opened := _BLOCK.search(part):
                block = []
                geometries += [block] * (opened[1].lower() != "basis")
                statements += [line.with_text(_WAS_BLOCK)] * (opened[1].lower() != "basis")
            elif part.strip("{} \t,"):
                statements.append(line.with_text(part.strip("{} \t,")))
    if block is not None:
        raise InputError("a block is never closed with }. Was the file cut short?")
    return statements, geometries


@dataclass
class _Input:
    """What the statements have said so far."""

    unit: Unit | None = None
    file: str | None = None
    variables: dict[str, tuple[Line, str]] = field(default_factory=dict)
    state: dict[str, tuple[Line, str]] = field(default_factory=dict)
    ghosts: list[tuple[Line, str]] = field(default_factory=list)
    masses: list[tuple[Line, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    constraints: list[Demand] = field(default_factory=list)
    unknown: list[tuple[Line, str]] = field(default_factory=list)
    has_calculated: bool = False

    def take(self, line: Line) -> bool:
        """Follow one statement. Return False where a second molecule begins."""
        text = re.sub(r"(?i)^set[\s,]+", "", re.sub(r"\s*=\s*", "=", line.text))
        name, *arguments = re.split(r"[\s,]+", text.lower())
        key, is_assignment, _ = name.partition("=")
        if key == "do":
            raise line.error("a scan (a do loop) is not supported. Give one geometry, or use curve.")
        if key.rstrip("+") in _SURROUNDINGS and not is_assignment and not is_off(",".join(arguments) or "0"):
            raise unsupported(line, "external charges and fields are")
        if key == "include":
            raise line.error("an included file is not read. Put its lines here.")
        changes = key in ("geometry", "geom", "dummy", *_STATE, *self.variables) or (key == "wf" and "wf" in self.state)
        if self.has_calculated and changes:
            return key == "wf" and self.state["wf"][1] == text.lower()
        if is_assignment:
            self._assign(line, text)
        else:
            self._command(line, name, arguments)
            self.state |= {"wf": (line, text.lower())} if name == "wf" else {}
        return True

    def _assign(self, line: Line, text: str) -> None:
        for part in re.split(r",\s*(?=\w+=)", text):
            key, _, value = part.partition("=")
            if key.lower() in ("geometry", "geom"):
                self.file = value.strip("'\"")
            elif key.lower() in _STATE:
                self.state[key.lower()] = line, value
            elif key.lower() not in _HARMLESS:
                self.variables[key.lower()] = line, value

    def _command(self, line: Line, name: str, arguments: list[str]) -> None:
        if unit := known_unit(name):
            self.unit = Unit(unit, str(line))
        elif name == "wf":  # the electrons, the symmetry, 2S and the charge, by place or by name
            by_place = line.text.lower().split(",")[1:] if "," in line.text else arguments
            for default, argument in zip(("nelec", "symmetry", "spin", "charge"), by_place):
                key, _, value = (part.strip() for part in argument.rpartition("="))
                self.state |= {key or default: (line, value)} if value else {}
        elif name == "dummy":
            self.ghosts = [(line, argument) for argument in arguments]
        elif name == "mass":
            self.masses += [(line, argument) for argument in arguments if "=" in argument]
        elif (name, arguments) in (("optg", ["root=2"]), ("root", ["2"])):
            self.constraints.append(asks_for_saddle(line))
        elif name in _SEARCHES or any(argument.startswith("root=2") for argument in arguments):
            self.constraints.append(asks_for(line, "a constraint, or another search than that for a minimum"))
        elif name == "cosmo":
            self.notes.append(unapplied(line, "a solvent"))
        elif is_model(name) or name in ("multi", "casscf", "mrci", "ci"):
            self.has_calculated = True
        elif name not in _HARMLESS and name != "geometry" and name.rstrip("+") not in _SURROUNDINGS:
            self.unknown.append((line, name))

    def numbers(self, unit: Unit) -> dict[str, float]:
        """Return the variables that are numbers. One that names its own unit is converted."""
        found: dict[str, float] = {}
        for name, (line, text) in self.variables.items():
            value, suffix = re.findall(r"(?is)^(.*?)(?:[\s,]+(ang\w*|bohr|au|deg\w*))?$", text.strip())[0]
            own = known_unit(suffix)
            with suppress(InputError):  # it may hold a result or a text, which is a fault only if an atom needs it
                found[name] = evaluate(value, line, found) * (Unit(own, "").in_bohr / unit.in_bohr if own else 1)
        return found


def _atom(line: Line, variables: dict[str, float], is_third: bool) -> AtomLine:
    label, *fields = line.words
    if label.isdecimal() and fields and fields[0][0].isalpha():  # the number of a group of atoms
        label, *fields = fields
    if len(fields) == 4 and number(fields[0]) in (0, ATOMIC_NUMBERS.get(label.rstrip("0123456789").capitalize())):
        fields = fields if is_third and number(fields[0]) else fields[1:]  # the third line of a Z-matrix has four too
    for index in range(3) if len(fields) == 3 else range(1, len(fields), 2):
        fields[index] = repr(evaluate(fields[index], line, variables))
    return AtomLine(line, label, fields)


def _geometry(block: list[Line], given: _Input, unit: str | None) -> Geometry:
    stated, count = given.unit, None
    while block and all(word.lower() in _BLOCK_OPTIONS for word in block[0].words):
        stated = next((Unit(name, str(block[0])) for name in map(known_unit, block[0].words) if name), stated)
        block = block[1:]
    if block and block[0].text.isdecimal():  # the count of an XYZ file, and its title if that is not blank
        count, title_line, block = int(block[0].text[:9]), block[0].number + 1, block[1:]
        if len(block) == count + 1:
            block = block[1:]
        elif len(block) > count:  # a semicolon has split the title
            block = [line for line in block if line.number != title_line]
        if len(block) != count:
            raise InputError(f"the atom count is {count}, but {len(block)} atom lines follow.")
    # XYZ is in angstrom. A Z-matrix is in bohr, as are its Cartesian lines, such as "O,,0,0,1".
    is_xyz = count is not None or all(len(line.words) == 4 and not re.search(r",\s*,", line.text) for line in block)
    chosen = choose_unit(unit, stated, "angstrom" if is_xyz else "bohr")
    variables = given.numbers(chosen)
    atoms = [_atom(line, variables, k == 2) for k, line in enumerate(line for line in block if line.words)]
    return place(_with_ghosts_and_masses(atoms, given), {}, chosen)


def _chosen(atoms: list[AtomLine], line: Line, name: str) -> list[int]:
    """Return the atoms that a number, a label or an element's symbol names."""
    found = [
        k for k, a in enumerate(atoms) if name in (str(k + 1), a.label.lower(), a.label.lower().rstrip("0123456789"))
    ]
    if not found:
        raise line.error(f"{name[:20]!r} names no atom.")
    return found


def _with_ghosts_and_masses(atoms: list[AtomLine], given: _Input) -> list[AtomLine]:
    # Q is Molpro's other name for a centre that only places others.
    atoms = [replace(atom, is_marked_dummy=bool(re.fullmatch(r"(?i)q[0-9]*", atom.label))) for atom in atoms]
    for line, argument in given.masses:
        name, _, mass = argument.partition("=")
        for index in _chosen(atoms, line, name):
            atoms[index] = replace(atoms[index], mass=line.real(mass, "mass"))
    ghosts = {index for line, name in given.ghosts for index in _chosen(atoms, line, name)}
    return [replace(atom, is_marked_ghost=index in ghosts) for index, atom in enumerate(atoms)]


def _with_state(geometry: Geometry, state: dict[str, tuple[Line, str]]) -> Geometry:
    for key, (line, text) in state.items():
        if key in ("charge", "spin"):
            geometry = geometry.stating(str(line), **{key: line.integer(text, key)})
        elif key in ("nelec", "elec") and "charge" not in state:
            if abs(charge := geometry.nuclear_charge - line.integer(text, "number of electrons")) > 6:
                raise line.error("this number of electrons may leave out those of a core potential. Give the charge.")
            geometry = geometry.stating(str(line), charge)
        elif key.startswith("sym") and number(text) != 1:
            geometry = geometry.noting(unapplied(line, "a state of a chosen symmetry"))
    return geometry


def read_molpro(lines: list[Line], unit: str | None, read_beside: Callable[[str, str | None], Geometry]) -> Geometry:
    statements, geometries = _statements(lines)
    given, blocks_passed = _Input(), 0
    for line in statements:
        if not given.take(line):
            given.notes.append(f"Line {line.number} starts another job, which is not read.")
            break
        blocks_passed += line.text == _WAS_BLOCK
    if blocks_passed:
        geometry = _geometry(geometries[blocks_passed - 1], given, unit)
    elif given.file and not (given.ghosts or given.masses):
        geometry = read_beside(given.file, unit or (given.unit.name if given.unit else None))
    elif given.file:
        raise InputError("dummy and mass need the atoms in this file. Put them in geometry={...}.")
    else:
        raise InputError("it is a Molpro input without geometry={...}.")
    geometry = _with_state(geometry, given.state).noting(*given.notes).constrained(*given.constraints)
    return noting_unknown(geometry, given.unknown)
