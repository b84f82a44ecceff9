"""What a Gaussian input asks for beside its molecule: in the route, and in the sections after the atoms."""

import re
from collections.abc import Iterator

from ..errors import InputError
from ..system.geometry import Demand, Geometry, Hold
from . import holds
from .lines import Line, number
from .statements import asks_for, asks_for_saddle, is_model, noting_unknown, unapplied, words

#: Each keyword of the route, in lower case, with its line and options.
Keywords = dict[str, tuple[Line, list[str]]]

_HARMLESS = words(
    "sp force units unit counterpoise int integral pop population nosymm nosymmetry symm symmetry test nosym "
    "gfinput gfprint density output punch formcheck fchk maxdisk empiricaldispersion em 5d 6d 7f 10f nmr polar stable "
    "field readisotopes"
)
#: The keywords whose options matter, with the harmless ones.
_OPTIONS = {
    "opt": words(
        "tight verytight loose maxcycle maxcycles maxcyc maxstep calcfc calcall recalcfc readfc cartesian redundant z "
        "matrix zmat gdiis rfo noeigentest noeigen modredundant modred addgic"
    ),
    "freq": words("noraman raman hpmodes numer numerical analytic savenormalmodes readisotopes readiso"),
    "geom": words("connectivity nocrowd modredundant addgic"),
    "guess": words("read harris huckel core save mix"),
    "scf": words("tight verytight conver maxcycle maxcycles maxcyc qc xqc yqc direct nosymm novaracc diis vshift"),
}
_SEARCHES = words("irc ircmax scan popt admp bomd ts qst2 qst3 saddle conical readfreeze readopt readoptimize")
_OWN_BASIS = words("gen genecp pseudo extrabasis")
#: A line of ModRedundant, such as "B 1 2 F" or "B 1 2 S 10 0.1", or of generalised internal coordinates.
_HELD = re.compile(r"(?i)([xbadl][\s,]+)?(([0-9.*-]+|\+=\S+)[\s,]+)+[fs]\b|.*\b(freeze|frozen|nsteps)\b")
_HEADING = re.compile(r"(?i)(variables|constants)\b")


def _with_route(geometry: Geometry, keywords: Keywords) -> tuple[Geometry, list[tuple[Line, str]]]:
    """Also return the words that are not known."""
    unknown = []
    for name, (line, options) in keywords.items():
        if searches := _SEARCHES.intersection([name, *(options if name == "opt" else ())]):
            other = asks_for(line, f"a scan, a constraint or another search ({min(searches - {'ts'}, default='')})")
            geometry = geometry.constrained(asks_for_saddle(line) if searches == {"ts"} else other)
        elif name == "scrf":
            geometry = geometry.noting(unapplied(line, "a solvent"))
        elif name in _OWN_BASIS:
            geometry = geometry.noting(unapplied(line, "a basis of its own"))
        elif name in _OPTIONS:
            unknown += [(line, f"{name}={o}") for o in options if o not in _OPTIONS[name] and not o.isdecimal()]
        elif name not in _HARMLESS and not is_model(name):
            unknown.append((line, name))
        if name == "guess" and "mix" in options:
            geometry = geometry.noting(unapplied(line, "a guess of broken symmetry"))
    return geometry, unknown


def _held(body: list[Line], later: list[list[Line]], variables: set[str]) -> Iterator[Line]:
    """Return the lines that hold or scan a coordinate."""
    runs = [run for run in (body, *later) if any(variable_name(line) in variables for line in run)]
    yield from (run[0] for run in runs[1:])  # a second run of variables lists the constants
    for line in (*body, *(line for section in later for line in section)):
        is_frozen_atom = len(line.words) in (5, 6) and line.words[1] == "-1"
        is_frozen_variable = variable_name(line) in variables and line.words[-1].lower() == "f"
        if (
            is_frozen_atom
            or is_frozen_variable
            or variable_name(line).startswith("constants")
            or _HELD.match(line.content[:200])
        ):
            yield line


def _demand(geometry: Geometry, held: list[Line]) -> list[Demand]:
    """Return one demand for all the lines, which names the first that cannot be honoured if there is one."""
    atoms = {centre.line: number for number, centre in enumerate(geometry.centres, start=1)}
    in_angstrom = geometry.origins.get("unit", "").startswith("angstrom")
    found: list[Hold] = []
    for line in held:
        is_atom = line.number in atoms and line.words[1:2] == ["-1"]
        own = (holds.hold(line, "freeze", "xyz", atoms[line.number]),) if is_atom else holds.gaussian(line, in_angstrom)
        if own is None:
            return [asks_for(line, "a constraint or a scan")]
        found += own
    return [asks_for(line, "a constraint or a scan", tuple(found)) for line in held[:1]]


def variable_name(line: Line) -> str:
    """Return the first word, which names the variable if the line defines one."""
    return re.split(r"[\s=,]", line.content.lower())[0]


def _isotopes(sections: list[list[Line]], count: int) -> list[Line]:
    """Return the section of ReadIsotopes: the temperature and pressure, then a mass for each atom."""
    for section in sections:
        if len(section) == count + 1 and all(len(line.words) == 1 for line in section[1:]):
            return section
    raise InputError(f"the route has ReadIsotopes, but no section gives a temperature and {count} masses.")


def with_job(
    geometry: Geometry, keywords: Keywords, body: list[Line], later: list[list[Line]], variables: set[str]
) -> Geometry:
    """`body` holds the lines of the molecule, and `later` the sections after it."""
    geometry, unknown = _with_route(geometry, keywords)
    options = {word for name, (_, found) in keywords.items() for word in (name, *found)}
    if options & {"readisotopes", "readiso"}:
        masses = _isotopes(later, len(geometry.centres))
        geometry = geometry.with_masses({k: line.real(line.words[0], "mass") for k, line in enumerate(masses[1:])})
        later = [section for section in later if section is not masses]
    held = list(_held(body, later, variables))
    geometry = geometry.constrained(*_demand(geometry, held))
    for line in (section[0] for section in later if not options & (_OWN_BASIS | {"scrf"})):
        is_bonds = line.words[:1] == ["1"] and None not in map(number, line.words)
        if not (is_bonds or line in held or variable_name(line) in variables or _HEADING.match(line.content)):
            unknown.append((line, line.text.strip()))
    return noting_unknown(geometry, unknown)
