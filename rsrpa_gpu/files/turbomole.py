"""Turbomole's coord and control files, and the files that xtb keeps beside a coord."""

import re
from collections.abc import Callable
from itertools import pairwise

from ..errors import InputError
from ..system.geometry import Geometry, parse_label, parse_selection
from . import holds
from .lines import Line, Unit, choose_unit, known_unit, number, unsupported
from .statements import asks_for, asks_for_saddle, noting_unknown, unapplied, words

#: Returns the lines of a file in the same directory, or None if there is none.
Beside = Callable[[str], list[Line] | None]
Groups = dict[str, tuple[Line, list[Line]]]
_KNOWN = words(
    "coord end title symmetry user-defined redundant intdef atoms basis jbas cbas jkbas ecp uhfmo_alpha uhfmo_beta "
    "closed alpha beta uhf eht set chrg charge spin periodic cosmo hess isosub energy grad forceapprox forceinit dft "
    "ri rij rik ricore marij maxcor disp3 disp4 freeze ricc2 denconv rundimensions thize thime drvopt interconversion "
    "optimize forceupdate statpt last dipole orbital_max_rnorm operating lock actual restart opt scc gfn write"
)
_SEARCHES = words("fix constrain scan wall metadyn md path")


def _groups(lines: list[Line]) -> Groups:
    """Return each data group's opening line and its other lines, by name."""
    groups: Groups = {}
    body: list[Line] = []
    for line in lines:
        if not line.content.startswith("$"):
            body += [line] if line.words else []
        elif (name := line.words[0][1:].lower()) == "coord" and name in groups:
            raise line.error("a second frame begins here. Save the one that you want in a file of its own.")
        else:
            body = []
            groups[name] = line, body
    if "end" not in groups:
        raise InputError("it has no $end. Was it cut short?")
    return groups


def _atoms(opening: Line, body: list[Line], unit: str | None) -> Geometry:
    stated = None
    for word in opening.words[1:]:
        if name := known_unit(word):
            stated = Unit(name, str(opening))
        elif not word.lower().startswith("natoms"):
            raise unsupported(opening, f"$coord {word[:20]} is")
    chosen, centres = choose_unit(unit, stated, "bohr"), []
    for line in body:
        words = line.content.replace(",", ".").split() if "." not in line.content else line.words
        if len(words) < 4 or number(words[3]) is not None:
            raise line.error("expected three coordinates and an element.")
        if words[3].lower() == "q":
            raise unsupported(line, "a point charge or dummy centre (q) is")
        centres.append(line.centre(words[3], [line.real(word) for word in words[:3]], chosen.in_bohr))
    held = {
        k: line for k, line in enumerate(body, 1) if line.words[-1].lower() == "f" and len(line.content.split()) > 4
    }
    found = tuple(holds.hold(line, "freeze", "xyz", atom) for atom, line in held.items())
    first = list(held.values())[:1]
    return chosen.geometry(centres).constrained(*(asks_for(line, "an atom that is held", found) for line in first))


def _selected(geometry: Geometry, line: Line, text: str) -> list[int]:
    """Return the atoms of an element's symbol, or of ranges such as '1-3'."""
    if text.isalpha():
        return [index for index, centre in enumerate(geometry.centres) if centre.element.lower() == text.lower()]
    with line.blamed():
        return list(parse_selection(text))


def _with_masses(geometry: Geometry, name: str, body: list[Line]) -> Geometry:
    """Read xtb's 'element mass: H, 2.014' and 'isotope: 2, 2.014' in $hess, and '2 2.014' in $isosub."""
    for line in body:
        key, _, rest = line.content.lower().replace("=", ":").rpartition(":")
        if name == "hess" and key.strip() not in ("element mass", "isotope", "modify mass"):
            if "mass" in key:
                raise unsupported(line, "a scaled mass is")
            continue
        fields = rest.replace(",", " ").split()
        if len(fields) % 2:
            raise line.error("expected pairs of an atom or an element, and its mass.")
        for atoms, mass in zip(fields[::2], fields[1::2]):
            if key.strip() == "element mass" and atoms.isdecimal():
                with line.blamed():
                    atoms = parse_label(atoms)[0]
            geometry = geometry.with_masses(dict.fromkeys(_selected(geometry, line, atoms), line.real(mass, "mass")))
    return geometry


def _with_job(geometry: Geometry, groups: Groups, source: str) -> Geometry:
    """Take in the masses, and name what else the groups ask for."""
    for name, (opening, body) in groups.items():
        is_fixed = name in ("intdef", "redundant") and any(line.words[1:2] == ["f"] for line in body)
        uphill = {line.words[-1] for line in body if name == "statpt" and line.words[0] == "itrvec"} - {"0"}
        if uphill == {"1"}:
            geometry = geometry.constrained(asks_for_saddle(opening))
        elif name in _SEARCHES or is_fixed or uphill:
            found = holds.xtb(name, body)
            geometry = geometry.constrained(asks_for(opening, f"a constraint, a scan or another search{source}", found))
        elif name in ("hess", "isosub"):
            geometry = _with_masses(geometry, name, body)
    known = _KNOWN | _SEARCHES
    unknown = (name for name in groups if name not in known and not name.startswith("scf"))
    return noting_unknown(geometry, ((groups[name][0], f"${name}{source}") for name in unknown))


def _occupied(groups: Groups, name: str) -> int:
    """Count the orbitals of lines such as 'a1  1-4,6  ( 2 )'."""
    count = 0
    for line in groups[name][1] if name in groups else ():
        match = re.fullmatch(r"([a-z])\S*\s+([0-9][0-9,\s-]*)\(\s*[12]\s*\)", line.content.lower())
        if not match:
            raise unsupported(line, "this occupation is")
        ranges = [[line.integer(end, "orbital") for end in part.split("-")] for part in match[2].split(",")]
        count += {"e": 2, "t": 3}.get(match[1], 1) * sum(ends[-1] - ends[0] + 1 for ends in ranges)
    return count


def _stated(geometry: Geometry, groups: Groups, source: str) -> Geometry:
    """Take in what the groups other than $coord say of the molecule."""
    geometry = _with_job(geometry, groups, source)
    for name, (opening, body) in groups.items():
        origin = f"${name}{source or f' on {opening}'}"
        values = " ".join(line.content for line in (opening, *body)).lower().replace("=", " ").split()[1:]
        pairs = dict(pairwise(values))
        if name in ("point_charges", "electrostatic", "embed", "open") or (name == "periodic" and values != ["0"]):
            raise unsupported(opening, f"${name}{source} is")
        if name == "atoms" and (pairs.get("charge") or pairs.get("mass") or pairs.get("basis") == "none"):
            raise unsupported(opening, f"a changed nuclear charge or mass, or an atom without a basis, in {origin} is")
        if name == "cosmo":
            geometry = geometry.noting(unapplied(opening, f"a solvent{source}"))
        keyed = {"eht": ("charge", "unpaired"), "set": ("chrg", "uhf")}.get(name, ("", ""))
        charge, spin = (pairs.get(key) for key in keyed)
        if name in ("chrg", "charge", "spin", "uhf") and values and number(values[0]) is not None:
            charge, spin = (values[0], None) if name.startswith("ch") else (None, values[0])
        if name == "charge" and values[:1] == ["from"] and body:  # as the SCF programs leave it
            charge = body[0].words[0]
        found = (None if text is None else opening.integer(text, "charge or spin") for text in (charge, spin))
        geometry = geometry.stating(origin, *found)
    if "alpha" in groups:
        geometry = geometry.stating(
            f"$alpha shells{source}", spin=abs(_occupied(groups, "alpha") - _occupied(groups, "beta"))
        )
    if geometry.charge is None and ("alpha" in groups or "closed" in groups):
        if "ecp" in groups:
            return geometry.noting(f"The occupations{source} may imply a charge. With core potentials it is not read.")
        electrons = 2 * _occupied(groups, "closed") + _occupied(groups, "alpha") + _occupied(groups, "beta")
        geometry = geometry.stating(f"the occupations{source}", geometry.nuclear_charge - electrons)
    return geometry


def _one_number(name: str, beside: Beside) -> int | None:
    if (lines := beside(name)) is None:
        return None
    filled = [line for line in lines if line.words]
    if len(filled) != 1 or len(filled[0].words) != 1:
        raise InputError(f"{name} beside it must hold one whole number.")
    return filled[0].integer(filled[0].words[0], f"number in {name}")


def read_turbomole(lines: list[Line], unit: str | None, beside: Beside, is_coord: bool) -> Geometry:
    """The control file beside one that `is_coord`, by its name, belongs to it."""
    groups = _groups(lines)
    if "coord" not in groups:
        raise InputError("it has no $coord group.")
    if linked := re.search(r"file\s*=\s*(\S+)", groups["coord"][0].content):
        if "coord" not in (other := _groups(beside(linked[1]) or lines)) or other["coord"][0] == groups["coord"][0]:
            raise groups["coord"][0].error("there is no such coord file beside this one.")
        groups = other | groups | {"coord": other["coord"]}
    geometry = _stated(_atoms(*groups["coord"], unit), groups, "")
    if is_coord and (control := beside("control")):
        geometry = _stated(geometry, _groups(control), " in control")
    return geometry.stating(".CHRG", _one_number(".CHRG", beside)).stating(".UHF", spin=_one_number(".UHF", beside))
