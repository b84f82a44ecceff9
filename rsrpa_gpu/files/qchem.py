"""Q-Chem input files."""

import re

from ..errors import InputError
from ..system.geometry import Geometry
from . import holds
from .blocks import read_blocks
from .lines import Line, Unit, choose_unit, unsupported
from .statements import asks_for, asks_for_saddle, is_off, noting_unknown, unapplied, words

_SURROUNDINGS = ("external_charges", "multipole_field", "efp_fragments", "qm_atoms", "ghost")
_SEARCHES = words("scan opt opt2 harmonic_opt")
_KNOWN_SECTIONS = words("molecule rem comment isotopes pcm solvent smx plots")
_PLAIN_JOBS = words("sp energy force opt optimization freq frequency bsse eda sapt nmr")
_HARMLESS = re.compile(
    r"job_?type|method|exchange|correlation|(aux_)?basis\w*|ecp|purecart|unrestricted|input_bohr|isotopes|dft_d\w*|omega"
    r"|scf_(convergence|algorithm|max_cycles|guess|print|final_print)|max_scf_cycles|thresh|xc_grid|(cc_)?mem\w+|gui"
    r"|n_frozen_core|sym\w+|no_reorient|geom_opt_(max_cycles|tol\w+)|print\w+|molden_format|iqmol_fchk"
)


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
    masses = {}
    for line in lines[2 : 2 + lines[1].integer(lines[1].words[0], "count")] if len(lines) > 1 else ():
        index = line.integer(line.words[0], "atom") - 1
        if len(line.words) != 2 or index not in range(len(geometry.centres)):
            raise line.error("expected an atom's number and its mass.")
        masses[index] = line.real(line.words[1], "mass")
    return geometry.with_masses(masses)


def _entry(line: Line) -> tuple[str, str]:
    key, value, *_ = *line.content.lower().replace("=", " ").split(), "", ""
    return key, value


def _with_job(geometry: Geometry, sections: list[tuple[str, Line, list[Line]]]) -> Geometry:
    """Name what the input asks for beside its molecule."""
    unknown = []
    plain_jobs = _PLAIN_JOBS | {"pes_scan" for name, _, _ in sections if name == "scan"}  # which is a demand by itself
    for name, opening, body in sections:
        if name in _SEARCHES:
            geometry = geometry.constrained(
                asks_for(opening, f"a constraint or a scan (${name})", holds.qchem(name, body))
            )
        elif name in ("basis", "ecp", "aux_basis"):
            geometry = geometry.noting(unapplied(opening, "a basis of its own"))
        elif name not in _KNOWN_SECTIONS and name not in _SURROUNDINGS:
            unknown.append((opening, f"${name}"))
        for line in body if name == "rem" else ():
            key, value = _entry(line)
            if key in ("jobtype", "job_type") and value == "ts":
                geometry = geometry.constrained(asks_for_saddle(line))
            elif key in ("jobtype", "job_type") and value not in plain_jobs:
                geometry = geometry.constrained(asks_for(line, f"another kind of job ({value[:20]})"))
            elif key == "solvent_method" and not is_off(value):
                geometry = geometry.noting(unapplied(line, "a solvent"))
            elif not (_HARMLESS.fullmatch(key) or is_off(value)):
                unknown.append((line, key))
    return noting_unknown(geometry, unknown)


def read_qchem(lines: list[Line], unit: str | None) -> Geometry:
    molecules: list[tuple[Line, list[Line]]] = []
    stated, isotopes, sections = None, [], _sections(lines)
    for name, opening, body in sections:
        is_zero = name == "multipole_field" and all(is_off(line.words[-1]) for line in body)
        if name in _SURROUNDINGS and not is_zero:
            raise unsupported(opening, f"${name} is")
        if name == "molecule" and not (molecules and body and body[0].words[0].lower() == "read"):
            molecules.append((opening, body))
        isotopes += body if name == "isotopes" else []
        for line in body if name == "rem" else ():
            key, value = _entry(line)
            if key == "input_bohr" and value not in ("true", "false", "1", "0"):
                raise line.error("input_bohr must be true or false.")
            if key == "input_bohr":
                stated = stated or Unit("bohr" if value in ("true", "1") else "angstrom", str(line))
    if not molecules:
        raise InputError("it has no $molecule section.")
    if len(molecules) > 1:
        raise molecules[1][0].error("a second molecule begins here. Keep the one that you want.")
    body = molecules[0][1]
    if body and body[0].words[0].lower() == "read":
        raise body[0].error("the molecule is read from another job. Give its atoms here.")
    return _with_job(_with_isotopes(read_blocks(body, choose_unit(unit, stated)), isotopes), sections)
