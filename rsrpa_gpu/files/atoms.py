"""ASE's Atoms, and the formats that ASE reads without loss."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, missing_extra
from ..system.geometry import Geometry, labelled_centre, parse_fragments
from ..units import BOHR_IN_ANGSTROM
from .comment import stated_values, with_atom_values
from .lines import Unit

if TYPE_CHECKING:
    from ase import Atoms

#: ASE's name of the format of each ending.
ASE_FORMATS = {".traj": "traj", ".cif": "cif", ".gen": "gen", ".xsf": "xsf"}
_UNIT = Unit("angstrom", "ASE")


def from_ase(atoms: "Atoms") -> Geometry:
    """Charge and spin come from `info`, or else from the initial charges and moments."""
    if any(atoms.pbc) and any(length not in (0, 1) for length in atoms.cell.lengths()):
        raise InputError("the cell is periodic, which is not supported. For a molecule in a box, unset pbc.")
    positions = (atoms.get_positions() / BOHR_IN_ANGSTROM).tolist()
    masses = atoms.get_masses().tolist() if atoms.has("masses") else [None] * len(atoms)
    symbols = atoms.get_chemical_symbols()
    geometry = _UNIT.geometry(
        [labelled_centre(s, tuple(xyz), None, m) for s, xyz, m in zip(symbols, positions, masses)]
    )
    geometry = geometry.stating("atoms.info", *stated_values(atoms.info, geometry))
    if isinstance(fragments := atoms.info.get("fragments"), str):
        geometry = replace(geometry, fragments=parse_fragments(fragments)).with_origins(fragments="atoms.info")
    return with_atom_values(geometry, atoms.get_initial_charges(), np.asarray(atoms.get_initial_magnetic_moments()))


def read_with_ase(path: Path, kind: str | None) -> list[Geometry]:
    try:
        import ase.io
    except ImportError:
        raise missing_extra(f"Reading {path}", "ase", "ase") from None
    try:
        frames = list(ase.io.iread(str(path), format=kind, do_not_split_by_at_sign=True))
    except Exception as error:  # ASE's readers have no common error
        raise InputError(f"ASE cannot read it ({type(error).__name__}: {str(error)[:100]}). Save it as XYZ.") from None
    if not frames:
        raise InputError("it holds no atoms.")
    return [from_ase(atoms) for atoms in frames]
