"""ASE's Atoms, and the formats that ASE reads without loss."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, missing_extra
from ..outputs import mark_input
from ..system.geometry import Demand, Geometry, Hold, labelled_centre
from ..units import BOHR_IN_ANGSTROM
from .cells import with_cell
from .columns import full_label, is_known_column
from .lines import Unit, known_unit
from .named import canonical, unknown_names, with_atom_values, with_named_values
from .statements import noting_unknown

if TYPE_CHECKING:
    from ase import Atoms

#: ASE's name of the format of each ending.
ASE_FORMATS = {".traj": "traj", ".gen": "gen", ".xsf": "xsf"}
_UNIT = Unit("angstrom", "ASE")


def stored_results(atoms: "Atoms") -> dict[str, object]:
    """Return the moments and charges that a file gave. ASE keeps them as the results of a calculator."""
    return dict(atoms.calc.results) if type(atoms.calc).__name__.startswith("SinglePoint") else {}


def _demand(constraint: Any) -> Demand:
    name, lines = type(constraint).__name__, None
    if name in ("FixAtoms", "FixCartesian"):
        axes = "".join(axis for axis, is_held in zip("xyz", getattr(constraint, "mask", [True] * 3)) if is_held)
        lines = [("freeze", f"{axes} {atom + 1}") for atom in constraint.index if axes]
    elif name == "FixBondLengths":
        lengths = [""] * len(constraint.pairs) if constraint.bondlengths is None else constraint.bondlengths
        pairs = zip(constraint.pairs, lengths)
        lines = [("set" if length else "freeze", f"distance {i + 1} {j + 1} {length}") for (i, j), length in pairs]
    found = None if lines is None else tuple(Hold(mode, text, name) for mode, text in lines)
    return Demand(f"The Atoms object asks for a constraint ({name})", found)


def from_ase(atoms: "Atoms") -> Geometry:
    """Charge and spin come from `info`, or else from the charges and moments."""
    positions = (atoms.get_positions() / BOHR_IN_ANGSTROM).tolist()
    masses = atoms.get_masses().tolist() if atoms.has("masses") else [None] * len(atoms)
    symbols = atoms.get_chemical_symbols()
    labels = map(full_label, symbols, map(str, atoms.arrays.get("label", symbols)))
    geometry = _UNIT.geometry([labelled_centre(s, tuple(xyz), None, m) for s, xyz, m in zip(labels, positions, masses)])
    if any(atoms.pbc):
        geometry = with_cell(geometry, np.asarray(atoms.cell), periodic=True)
    results = stored_results(atoms)
    values = canonical({"magmom": results.get("magmom"), **atoms.info})
    geometry = with_named_values(geometry, values, "atoms.info")
    unknown = [*unknown_names(values), *(name for name in atoms.arrays if not is_known_column(name))]
    geometry = noting_unknown(geometry, ((None, name) for name in unknown))
    if known_unit(str(values.get("unit"))) == "bohr":
        raise InputError("atoms.info says bohr, but ASE's lengths are angstrom. Convert them, and remove the entry.")
    geometry = geometry.constrained(*map(_demand, atoms.constraints))
    charges, moments = (
        np.asarray(atoms.arrays.get(f"initial_{name}", results.get(name, 0.0))) for name in ("charges", "magmoms")
    )
    return with_atom_values(geometry, charges, moments)


def read_with_ase(path: Path, kind: str | None) -> Iterator[Geometry]:
    try:
        import ase.io
    except ImportError:
        raise missing_extra(f"Reading {path}", "ase", "ase") from None
    mark_input(path)
    try:
        yield from map(from_ase, ase.io.iread(str(path), format=kind, do_not_split_by_at_sign=True))
    except InputError:
        raise
    except Exception as error:  # ASE's readers have no common error
        raise InputError(f"ASE cannot read it ({type(error).__name__}: {str(error)[:100]}). Save it as XYZ.") from None
