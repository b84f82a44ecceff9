"""Psi4 input files, and the text of a molecule block alone."""

import re
from collections.abc import Sequence

from ..errors import InputError
from ..system.geometry import Geometry
from . import holds
from .blocks import read_blocks
from .lines import Line, Unit, choose_unit, number, parse_unit, unsupported
from .statements import asks_for, asks_for_saddle, is_off, noting_unknown, unapplied

OPENING = re.compile(r"(?im)^[ \t]*molecule\b[ \t]*\w*[ \t]*\{|psi4\.geometry\(\s*f?(?:\"\"\"|''')")
#: Directives that leave the molecule as it is.
_PASSED_OVER = re.compile(r"no_?com|no_?reorient|symmetry[\s=]+\w+", re.IGNORECASE)
_UNIT = re.compile(r"units?[\s=]+(\S+)", re.IGNORECASE)
_SURROUNDINGS = re.compile(r"\b(external_potentials?|qmmm\w*|perturb_h|efp)\b", re.IGNORECASE)
_SEARCHES = re.compile(
    r"(?i)\b(frozen|fixed|ranged|ext_force)_\w+|\bopt_type\W+(ts|irc)\b|\bconstraints\b|^(for|while)\b"
)
#: Statements that set up or run a calculation, and options that leave the molecule as it is.
_HARMLESS = re.compile(
    r"(?i)(\w+\s*=\s*|\w+\s*,\s*\w+\s*=\s*)?(psi4\.)?(core\.)?"
    r"(energy|oeprop|gradient|hessian|optimize|opt|frequenc\w+|freq|propert\w+|variable|print\w*|memory"
    r"|import|from|clean|set_(memory|num_threads|output_file|options)|compare_\w+|molecule|geometry|\w*basis\w*|\w+_type"
    r"|reference|guess|freeze_core|\w+_convergence|\w*maxiter|puream|dft_\w+_points"
    r"|soscf|pcm|ddx|perturb_\w+|\w+\.update_geometry)\b"
)


def without_directives(lines: Sequence[Line]) -> tuple[list[Line], Unit | None]:
    """Return the other lines, and the unit if one is stated."""
    kept, unit = [], None
    for line in lines:
        if named := _UNIT.fullmatch(line.content):
            with line.blamed():
                unit = Unit(parse_unit(named[1]), str(line))
        elif not _PASSED_OVER.fullmatch(line.content):
            kept.append(line)
    return kept, unit


def _molecule_block(lines: list[Line]) -> list[Line]:
    """Return what stands between the braces, or the quotes of psi4.geometry."""
    text = "\n".join(line.content for line in lines)
    openings = list(OPENING.finditer(text))
    if not openings:
        return lines
    starts = [text.count("\n", 0, opening.end()) for opening in openings[:2]]
    if len(openings) > 1:
        raise lines[starts[1]].error("a second molecule begins here. Keep the one that you want.")
    body, closed, _ = text[openings[0].end() :].partition("}" if openings[0][0][-1] == "{" else openings[0][0][-3:])
    if not closed:
        raise lines[starts[0]].error("the molecule is never closed. Was the file cut short?")
    return [line.with_text(content) for line, content in zip(lines[starts[0] :], body.split("\n"))]


def _with_job(geometry: Geometry, lines: list[Line], variables: dict[str, float]) -> Geometry:
    """Name what the lines outside the molecule ask for."""
    unknown = []
    for index, line in enumerate(lines):
        text = re.sub(r"(?i)^set\b\s*(globals?|scf|optking)?\s*\{?\s*|^['\"]", "", line.content)
        assigned = re.match(r"\w+\.(\w+)\s*=", text)
        if re.search(r"\b(pcm|ddx)\W+(true|on|1)\b", text, re.IGNORECASE):
            geometry = geometry.noting(unapplied(line, "a solvent"))
        elif re.fullmatch(r"(?i)opt_type\W+ts\W*", text):
            geometry = geometry.constrained(asks_for_saddle(line))
        elif searches := _SEARCHES.findall(text):
            found = holds.psi4(lines[index:]) if [kind[0].lower() for kind in searches] == ["frozen"] else None
            geometry = geometry.constrained(asks_for(line, "a constraint, a scan or another search", found))
        elif text[:1].isalpha() and not (_HARMLESS.match(text) or (assigned and assigned[1].lower() in variables)):
            unknown += [(line, text)] * (not is_off(text.split()[-1]))
    return noting_unknown(geometry, unknown)


def read_psi4(lines: list[Line], unit: str | None) -> Geometry:
    molecule = _molecule_block(lines)
    block, stated = without_directives(molecule)
    if any(line.content.lower().startswith("pubchem") for line in block):
        raise InputError("a molecule from PubChem cannot be fetched. Give its atoms.")
    variables = {}
    for line in lines:
        found = _SURROUNDINGS.search(line.content)
        if found and not is_off(line.content[found.end() :].strip("'\":=,}) ") or "on"):
            raise unsupported(line, f"external charges and fields ({found[1]}) are")
        if changed := re.match(r"\w+\.set_(molecular_charge|multiplicity|geometry|ghost_fragments?)\b", line.content):
            raise unsupported(line, f"changing the molecule in Python (set_{changed[1]}) is")
        if (found := re.fullmatch(r"\w+\.(\w+)\s*=\s*(\S+)", line.content)) and number(found[2]) is not None:
            if found[1].lower() in variables:
                raise line.error(f"the variable {found[1]} has two values. Keep one.")
            variables[found[1].lower()] = line.real(found[2])  # as in dimer.R = 3.0
    inside = {line.number for line in molecule}
    geometry = read_blocks(block, choose_unit(unit, stated), variables)
    return _with_job(geometry, [line for line in lines if line.number not in inside], variables)
