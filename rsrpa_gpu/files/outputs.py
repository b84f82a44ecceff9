"""The last geometry in another program's output, through cclib."""

import io
import logging
import re
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from ..errors import InputError, missing_extra
from ..system.geometry import Geometry, labelled_centre
from ..units import BOHR_IN_ANGSTROM
from .atoms import read_with_ase
from .lines import Unit

#: cclib reads a ghost as a real atom, or drops it. These are the marks that the programs print.
_GHOSTS = re.compile(r"(?m)\bGh\(\w+\)|^ *\w{1,2}-Bq\b|^ *Bq\b|^\| *\d+> *[A-Za-z]{1,2} *:|^ *@[A-Za-z]{1,2} +[-\d]")
_FRAGMENTS = re.compile(r"(?i)\(fragment=\d|Multiplicity = *-?\d+ in fragment|^ *-- *$", re.MULTILINE)
_ENDINGS = {"Gaussian": "Normal termination", "ORCA": "TERMINATED NORMALLY", "QChem": "Thank you very much"}
#: What a job may have had besides the molecule, by the marks that the programs print. cclib keeps none of it.
_UNREAD = {
    "a solvent": r"(?i)\bscrf\b|Polarizable Continuum Model|CPCM SOLVATION MODEL|^ *solvent_method\b",
    "an external field or point charges": (
        r"(?i)electric field of\b.*will be applied|^ *Point Charges:|^ *#.*\b(field *=|charge\b)"
        r"|>.*(%pointcharges|\befield\b)|^ *\$(external_charges|multipole_field)"
    ),
    "masses of its own": r"(?i)\breadiso|^ *\$isotopes|^\| *\d+>.*\d +M *=? *\d",
    "constraints or a scan": r"(?i)ModRedundant input section|^\| *\d+>.*\b(constraints|scan)\b|^ *\$(opt|scan)\b",
    "ONIOM layers": r"(?i)^ *ONIOM: ",
}


def _remedy(text: str) -> str:
    orca = re.search(r"Program Version ([0-9]+)\.", text)
    if orca and int(orca[1]) >= 6 and version("cclib").startswith("1.8"):
        return f"Outputs of ORCA {orca[1]} need cclib 1.9rc1 or later: pip install --upgrade 'cclib>=1.9rc1'."
    return "Save it as XYZ."


def read_output(path: Path, text: str) -> list[Geometry]:
    """Programs that cclib does not know go to ASE, which reads no charge or spin from them."""
    try:
        from cclib.io import ccopen
    except ImportError:
        raise missing_extra(f"Reading {path}", "cclib", "cclib") from None
    logger = logging.getLogger("cclib")
    logger.disabled, was_disabled = True, logger.disabled
    try:
        parser = ccopen(io.StringIO(text), loglevel=logging.CRITICAL)
        data = parser and parser.parse()
    except Exception as error:  # cclib's parsers have no common error
        raise InputError(
            f"cclib cannot read it ({type(error).__name__}: {str(error)[:100]}). {_remedy(text)}"
        ) from None
    finally:
        logger.disabled = was_disabled
    if data is None:
        note = "The charge and spin are not read from this kind of output. Check them."
        return [frame.noting(note) for frame in list(read_with_ase(path, None))[-1:]]
    if ghost := _GHOSTS.search(text):
        line = text.count("\n", 0, ghost.start()) + 1
        raise InputError(f"line {line}: ghost atoms cannot be read from an output. Give the input file.")
    if not len(getattr(data, "atomcoords", ())) or len(data.atomcoords[-1]) != len(getattr(data, "atomnos", ())):
        raise InputError("cclib finds no whole geometry in it. Was it cut short?")
    positions = (data.atomcoords[-1] / BOHR_IN_ANGSTROM).tolist()
    centres = [labelled_centre(str(number), tuple(xyz)) for number, xyz in zip(data.atomnos, positions)]
    geometry, program = Unit("angstrom", "cclib").geometry(centres), type(parser).__name__
    if re.search(r"(?i)\(iso=", text) and len(masses := getattr(data, "atommasses", ())) >= len(centres):
        geometry = geometry.with_masses(dict(enumerate(map(float, masses[: len(centres)]))))
    charge, multiplicity = getattr(data, "charge", None), getattr(data, "mult", None)
    # In a counterpoise job, cclib keeps the state of the last fragment.
    if whole := re.search(r"Charge = *(-?\d+) Multiplicity = *(\d+) in supermolecule", text):
        charge, multiplicity = int(whole[1]), int(whole[2])
    notes = [] if None not in (charge, multiplicity) else ["cclib finds no charge or multiplicity in the output."]
    notes += ["The fragments of an output are not read. Check those below."] * bool(_FRAGMENTS.search(text))
    notes += ["The output ends before its job did."] * (_ENDINGS.get(program, "") not in text)
    for what, mark in _UNREAD.items():
        notes += [f"The output's job had {what}, which is not applied."] * bool(re.search(mark, text, re.MULTILINE))
    if len(data.atomcoords) > 1:
        notes.append(f"The output holds {len(data.atomcoords)} geometries, and the last one is taken.")
    state = (None if charge is None else int(charge), None if multiplicity is None else int(multiplicity) - 1)
    return [replace(geometry.stating(f"the {program} output", *state), notes=tuple(notes))]
