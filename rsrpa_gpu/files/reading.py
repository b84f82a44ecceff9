"""A geometry from any source. A file's content tells its format, and its ending does where that cannot."""

import re
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ..errors import InputError
from ..outputs import FilePath
from ..system.geometry import Geometry
from ..text import MAX_FILE_BYTES, read_text
from . import mol2, molden, molfile, molpro, orca, psi4
from .atoms import ASE_FORMATS, from_ase, read_with_ase
from .cube import read_cube
from .gaussian import read_gaussian
from .gromacs import read_gromacs
from .lines import Line, numbered, parse_unit
from .outputs import read_output
from .qchem import read_qchem
from .schema import from_qcschema, parse_json
from .turbomole import read_turbomole
from .xyz import read_xyz

if TYPE_CHECKING:
    from .structure import Structure


class AseAtoms(Protocol):
    def get_chemical_symbols(self) -> list[str]: ...


class SchemaModel(Protocol):
    @property
    def schema_name(self) -> str: ...


Readable = FilePath | AseAtoms | SchemaModel | Mapping[str, Any]

_ENDINGS = {
    **dict.fromkeys((".log", ".out", ".fchk", ".fch"), "output"),
    **dict.fromkeys((".cube", ".cub"), "cube"),
    **dict.fromkeys((".pdb", ".ent"), "pdb"),
    **dict.fromkeys((".mol", ".sdf", ".sd", ".mdl"), "molfile"),
    **dict.fromkeys((".gjf", ".gjc", ".com", ".gau"), "gaussian"),
    **dict.fromkeys((".coord", ".tmol"), "turbomole"),
    **dict.fromkeys(ASE_FORMATS, "ase"),
    **dict.fromkeys((".molden", ".mold"), "molden"),
    **dict.fromkeys((".cif", ".mmcif", ".mcif"), "cif"),
    ".mol2": "mol2",
    ".gro": "gromacs",
    ".qcin": "qchem",
    ".psi4": "psi4",
}
#: Endings that are believed whatever the content: an output repeats its input, and the others have no mark.
_BY_ENDING_ALONE = ("output", "cube", "gromacs", "ase", "cif")
#: In the order in which they are tried. The formats with a free title come first, so that no word in it misleads.
_MARKS = {
    "schema": re.compile(r'\A\s*\{\s*"'),
    "cif": re.compile(r"(?i)\A(?:[ \t]*(?:#.*)?\n){0,200}+[ \t]*data_\S*\s[\s\S]*?(?m:^)[ \t]*(?:loop_\s+)?_"),
    # A count, a title and an atom.
    "xyz": re.compile(
        r"\A\s*[0-9]+[ \t]*\n.*\n[ \t]*\S{1,12}(?:[ \t]+[+-]?[0-9.][0-9.eEdD+-]*){3}(?![^\n]*V[23]000)\s"
    ),
    # A route that names a method, a title, and a line of charge and multiplicity, with blank lines between.
    "gaussian": re.compile(
        r"(?i)\A(?:[ \t]*(?:[%!].*)?\n){0,50}+[ \t]*#.*\n"
        r"(?:.+\n){0,9}+\n(?:.+\n){1,9}+\n[ \t]*[+-]?\d+[ \t,]+\d+[-\d \t,]*\n"
    ),
    "molfile": re.compile(r"(?im)^M +END|" + molfile.COUNTS.pattern.removeprefix("(?im)")),
    "mol2": mol2.OPENING,
    "molden": molden.OPENING,
    "output": re.compile(r"Entering Gaussian System|\* O   R   C   A \*|Welcome to Q-Chem|Psi4: An Open-Source"),
    "qchem": re.compile(r"(?im)^[ \t]*\$molecule\b"),
    "turbomole": re.compile(r"(?im)^[ \t]*\$coord\b"),
    "orca": orca.OPENING,
    "psi4": psi4.OPENING,
    "molpro": molpro.OPENING,
    "pdb": re.compile(r"(?m)^(ATOM  |HETATM)[ \d]{5}"),
}
_FIXED_UNIT = ("output", "schema", "pdb", "cif", "molfile", "mol2", "gromacs", "ase")
#: Outputs are long, a CIF may hold its reflections, and a cube's values are not read.
LARGEST_OUTPUT = 500_000_000
_CUBE_HEAD = 2_000_000


def format_of(text: str, ending: str) -> str:
    if _ENDINGS.get(ending) in _BY_ENDING_ALONE:
        return _ENDINGS[ending]
    marked = (kind for kind, mark in _MARKS.items() if mark.search(text))
    return next(marked, _ENDINGS.get(ending, "schema" if text.lstrip().startswith("{") else "xyz"))


def _text(path: FilePath, ending: str) -> str:
    kind = _ENDINGS.get(ending)
    if ending == ".traj":
        return ""
    if kind == "cube":
        return read_text(path, _CUBE_HEAD, whole=False)
    return read_text(path, LARGEST_OUTPUT if kind in ("output", "cif") else MAX_FILE_BYTES)


def structures_in(text: str, kind: str) -> dict[str, Callable[[], "Structure"]]:
    """Return a reader of each structure in a CIF or a PDB file, by the name of its block or the number of its model."""
    from . import cif, pdb  # with gemmi, which the other formats do without

    if kind == "cif":
        return cif.cif_structures(text)
    return {str(number): read for number, read in enumerate(pdb.pdb_models(numbered(text)), start=1)}


def _molecules(text: str, kind: str) -> Iterable[Geometry]:
    return (read().molecule() for read in structures_in(text, kind).values())


def _parse(path: Path, text: str, kind: str, unit: str | None) -> Iterable[Geometry]:
    def lines_beside(name: str) -> list[Line] | None:
        file = path.parent / name
        return numbered(read_text(file)) if str(path) != "-" and file.is_file() else None

    def geometry_beside(name: str, own_unit: str | None) -> Geometry:
        if _ENDINGS.get(Path(name).suffix.lower()) == "pdb":
            return _only(_molecules(read_text(path.parent / name), "pdb"))
        return _only(read_xyz(numbered(read_text(path.parent / name)), own_unit))

    if unit is not None and kind in _FIXED_UNIT:
        raise InputError("its format fixes the unit of length. Leave the unit out.")
    readers: dict[str, Callable[[], Iterable[Geometry]]] = {
        "ase": lambda: read_with_ase(path, ASE_FORMATS[path.suffix.lower()]),
        "cif": lambda: _molecules(text, "cif"),
        "cube": lambda: [read_cube(numbered(text), unit)],
        "gaussian": lambda: [read_gaussian(numbered(text), unit)],
        "gromacs": lambda: read_gromacs(numbered(text)),
        "molfile": lambda: molfile.read_molfile(numbered(text)),
        "mol2": lambda: mol2.read_mol2(numbered(text)),
        "molden": lambda: [molden.read_molden(numbered(text), unit)],
        "molpro": lambda: [molpro.read_molpro(numbered(text), unit, geometry_beside)],
        "orca": lambda: [orca.read_orca(numbered(text), unit, geometry_beside)],
        "output": lambda: read_output(path, text),
        "pdb": lambda: _molecules(text, "pdb"),
        "psi4": lambda: [psi4.read_psi4(numbered(text), unit)],
        "qchem": lambda: [read_qchem(numbered(text), unit)],
        "schema": lambda: [from_qcschema(parse_json(text))],
        "turbomole": lambda: [read_turbomole(numbered(text), unit, lines_beside, path.name == "coord")],
        "xyz": lambda: read_xyz(numbered(text), unit),
    }
    if kind != "psi4" or psi4.OPENING.search(text):
        return readers[kind]()
    try:  # without its braces, the block may be plain XYZ, whose reader takes more spellings
        return list(readers["xyz"]())
    except InputError:
        return readers["psi4"]()


def _first(frames: Iterable[Geometry], most: int | None) -> list[Geometry]:
    if not (found := list(islice(frames, most))):
        raise InputError("it holds no atoms.")
    return found


def _only(frames: Iterable[Geometry]) -> Geometry:
    first, *others = _first(frames, 2)
    if others:
        line = others[0].centres[0].line
        raise InputError(
            f"{f'line {line}: ' if line else ''}a second frame begins here. Use batch for all of them, "
            "or save the one that you want in a file of its own."
        )
    return first


def read_frames(path: FilePath, unit: str | None = None, single: bool = False) -> list[Geometry]:
    """Return every geometry in a file. `unit` wins over what the file says."""
    unit = None if unit is None else parse_unit(unit)
    ending = ".coord" if Path(path).name == "coord" else Path(path).suffix.lower()
    text = _text(path, ending)
    try:
        frames = _parse(Path(path), text, format_of(text, ending), unit)
        return [_only(frames)] if single else _first(frames, None)
    except InputError as error:
        raise InputError(f"{'standard input' if str(path) == '-' else path}: {error}") from None


def read_geometry(source: Readable, unit: str | None = None) -> Geometry:
    if isinstance(source, str | PathLike):
        return read_frames(source, unit, single=True)[0]
    if hasattr(source, "get_chemical_symbols"):
        geometry = from_ase(source)  # type: ignore[arg-type]
    elif isinstance(source, Mapping) or hasattr(source, "schema_name"):
        geometry = from_qcschema(source)
    else:
        raise InputError(
            f"Expected a PySCF Mole, a file, ASE Atoms or a QCSchema molecule, not {type(source).__name__}."
        )
    if unit is not None and not geometry.origins["unit"].startswith(parse_unit(unit)):
        raise InputError(f"The lengths of this source are in {geometry.origins['unit']}. Leave the unit out.")
    return geometry
