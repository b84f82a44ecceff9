"""The cells of crystals from CIF and PDB files, and through ASE from `Atoms` and periodic programs' files."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, missing_extra
from ..outputs import FilePath
from ..system.cell import Cell, compact
from ..system.geometry import Centre, Geometry
from ..text import read_text
from ..units import BOHR_IN_ANGSTROM
from .atoms import stored_results
from .lines import known_unit
from .named import canonical, stated_values
from .reading import LARGEST_OUTPUT, AseAtoms, format_of, structures_in
from .structure import FULLY_OCCUPIED
from .unit_cell import crystal_in

if TYPE_CHECKING:
    from ase import Atoms

CrystalSource = FilePath | AseAtoms
#: By ASE's names of the formats.
_MARKS = {
    "extxyz": re.compile(r"(?i)\A\s*[0-9]+[ \t]*\n.*lattice"),
    "espresso-in": re.compile(r"(?im)^[ \t]*&system\b"),
    "aims": re.compile(r"(?m)\A(?![\s\S]*Invoking FHI-aims)[\s\S]*?^[ \t]*lattice_vector\b"),
    # After the title come a scale and a lattice vector.
    "vasp": re.compile(r"\A.*\n\s*[-+0-9.].*\n(?:[ \t]*[-+0-9.][-+0-9.eE]*(?:\s|$)){3}"),
}
#: In Bohr magnetons. A spin-polarised calculation leaves less on the atoms of a closed shell.
_NO_MOMENT = 0.05


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Put a structure's name before the errors of code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _refuse_other_states(atoms: "Atoms") -> None:
    """Refuse what says that the cell is not an ordered, neutral closed shell in angstrom."""
    values, results = canonical(atoms.info), stored_results(atoms)
    sites = atoms.info.get("occupancy", {})
    shares = [max(site.values()) for site in sites.values()] if isinstance(sites, dict) else []
    if min([*shares, *atoms.arrays.get("occupancy", ())], default=1) < FULLY_OCCUPIED:
        raise InputError("some sites have a partial occupancy, so it has disorder. Give one ordered arrangement.")
    centres = tuple(Centre(symbol, (0.0, 0.0, 0.0)) for symbol in atoms.get_chemical_symbols())
    charge, spin = stated_values(values, Geometry(centres))
    if charge or abs(atoms.get_initial_charges().sum()) > 0.5:
        raise InputError("the cell has a charge, so its lattice energy is not defined. Give a neutral one.")
    moments = np.abs([*atoms.get_initial_magnetic_moments().flat, *np.asarray(results.get("magmoms", 0.0)).flat])
    if spin or moments.max() > _NO_MOMENT:
        raise InputError("it has unpaired spins, and open shells are not supported in a crystal.")
    if known_unit(str(values.get("unit"))) == "bohr":
        raise InputError("it says bohr, but the lengths of a crystal are read as angstrom. Convert them.")


def _from_ase(atoms: "Atoms", notes: Sequence[str] = ()) -> Cell:
    if not atoms.pbc.all() or atoms.cell.rank < 3:
        raise InputError('it is not periodic in three directions. A crystal needs a Lattice, and pbc="T T T".')
    if not atoms.numbers.all():
        raise InputError("it has a dummy atom. Remove that.")
    cell = Cell(compact(atoms.cell[:] / BOHR_IN_ANGSTROM), atoms.numbers.copy(), atoms.positions / BOHR_IN_ANGSTROM)
    _refuse_other_states(atoms)
    return cell.noting(*notes)


def _periodic_format(path: Path, text: str) -> str:
    """Return ASE's name of a format, by its marks or else by the file's name."""
    from ase.io.formats import UnknownFileTypeError, filetype, ioformats

    for kind, mark in _MARKS.items():
        if mark.search(text):
            return kind
    try:
        kind = filetype(str(path))
    except (UnknownFileTypeError, OSError):
        return "extxyz"
    return kind if kind in ioformats and kind != "xyz" else "extxyz"


def _for_ase(path: Path, text: str, kind: str) -> tuple[str, list[str]]:
    """Return the text as ASE reads it rightly, and notes on what it leaves open."""
    if kind == "extxyz":  # an empty line would end the frames in silence
        return re.sub(r"\n\s*\n", "\n", text.strip()) + "\n", []
    if kind == "espresso-in" and re.search(r"(?i)\btot_(charge|magnetization)\s*=\s*-?[0.]*[1-9]", text):
        raise InputError("the cell has a charge or unpaired spins. A crystal must be of neutral closed shells.")
    if kind != "vasp" or not re.match(r"(.*\n){5}\s*[0-9]", text):
        return text, []
    if (path.parent / "POTCAR").is_file():  # ASE would rather trust a title that looks like a formula
        return text[text.index("\n") :], ["The file names no elements, so they are those of the POTCAR beside it."]
    return text, ["The file has no line of elements, so they are taken from its title. Check their order."]


def _through_ase(path: Path, text: str) -> dict[str, Callable[[], Cell]]:
    try:
        import ase.io
    except ImportError:
        raise missing_extra("A crystal that is not in CIF or PDB", "ase", "crystal") from None
    kind = "traj" if path.suffix == ".traj" else _periodic_format(path, text)
    text, notes = _for_ase(path, text, kind)
    stream = io.StringIO(text)
    stream.name = str(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # which speak of ASE's own set-up
            source = stream if kind in ("extxyz", "vasp", "espresso-in") else str(path)
            frames = ase.io.read(source, ":", kind, do_not_split_by_at_sign=True)
    except Exception as error:  # ASE's readers have no common error
        if notes:
            raise InputError("it does not name its elements. Add their symbols on a line above their counts.") from None
        cause = f"{type(error).__name__}: {str(error)[:150]}"
        raise InputError(f"it is no CIF or PDB file, and ASE cannot read it as {kind} ({cause}).") from None
    return {str(number): partial(_from_ase, atoms, notes) for number, atoms in enumerate(frames, start=1)}


def _structures(path: Path, text: str) -> dict[str, Callable[[], Cell]]:
    """Return a reader of each structure in a file, by the name of its block or the number of its frame."""
    kind = format_of(text, path.suffix.lower())
    if kind not in ("cif", "pdb"):
        return _through_ase(path, text)
    return {name: partial(lambda read: crystal_in(read()), read) for name, read in structures_in(text, kind).items()}


def read_cells(source: CrystalSource, block: str | int | None = None) -> list[Cell]:
    """Return every crystal of a source, or that of one `block` or frame."""
    if hasattr(source, "get_chemical_symbols"):
        with blaming("The Atoms object"):
            return [replace(_from_ase(source), name="Atoms")]  # type: ignore[arg-type]
    if not isinstance(source, str | PathLike):
        raise InputError(f"A crystal is a file or ASE Atoms, not {type(source).__name__}.")
    text = "" if Path(source).suffix == ".traj" else read_text(source, LARGEST_OUTPUT)
    cells = []
    with blaming(str(source)):
        structures = _structures(Path(source), text)
        if not structures:
            raise InputError("it holds no atoms.")
        chosen = [name for name in structures if block is None or name.lower() == str(block).lower()]
        if not chosen:
            raise InputError(f"it has no block {block!r}, but {', '.join(structures)[:200]}.")
    for name in chosen:
        label = f"{source}:{name}" if len(structures) > 1 else str(source)
        with blaming(label):
            cells.append(replace(structures[name](), name=label))
    return cells
