"""A geometry from any source: XYZ or Psi4 text, QCSchema, or whatever ASE can read."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, missing_extra
from ..system.geometry import Centre, Geometry, parse_label
from ..text import read_text
from ..units import BOHR_IN_ANGSTROM
from .comment import parse_unit
from .xyz import parse_xyz

#: Files with these endings go to ASE's reader of that format. All others are read as XYZ or QCSchema.
_ASE_FORMATS = {
    ".pdb": "proteindatabank",
    ".mol": "mol",
    ".sdf": "sdf",
    ".gjf": "gaussian-in",
    ".com": "gaussian-in",
    ".log": None,
    ".out": None,
    ".traj": "traj",
    ".cif": "cif",
    ".cube": "cube",
    ".gen": "gen",
    ".gro": "gromacs",
    ".xsf": "xsf",
    ".coord": "turbomole",
    ".tmol": "turbomole",
}


def read_geometry(source: Any, unit: str | None = None) -> Geometry:
    unit = None if unit is None else parse_unit(unit)
    if isinstance(source, str | PathLike):
        return _read_file(source, unit)
    if hasattr(source, "get_chemical_symbols"):
        return from_ase(source)
    if isinstance(source, dict):
        return from_qcschema(source)
    if hasattr(source, "schema_name"):  # a QCElemental model, on Pydantic 2 or 1
        as_json = source.model_dump_json if hasattr(source, "model_dump_json") else source.json
        return from_qcschema(json.loads(as_json()))
    raise InputError(f"Expected a PySCF Mole, a file, ASE Atoms or a QCSchema molecule, not {type(source).__name__}.")


def _read_file(path: str | PathLike[str], unit: str | None) -> Geometry:
    ending = ".coord" if Path(path).name == "coord" else Path(path).suffix.lower()
    text = "" if ending == ".traj" else read_text(path)
    try:
        if ending not in _ASE_FORMATS and not text.lstrip().startswith("{"):
            return parse_xyz(text, unit)
        if unit is not None:
            raise InputError("its format fixes the unit of length. Leave the unit out.")
        if ending in _ASE_FORMATS:
            return _read_with_ase(path, _ASE_FORMATS[ending], text)
        return from_qcschema(parse_json(text))
    except InputError as error:
        raise InputError(f"{'standard input' if str(path) == '-' else path}: {error}") from None


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}.") from None


def _read_with_ase(path: str | PathLike[str], kind: str | None, text: str) -> Geometry:
    try:
        import ase.io
    except ImportError:
        raise missing_extra(f"Reading {path}", "ase", "ase") from None
    try:
        frames: Any = ase.io.read(str(path), index=":2", format=kind, do_not_split_by_at_sign=True)
        if kind == "gaussian-in":
            calculated: Any = ase.io.read(str(path), format=kind, attach_calculator=True, do_not_split_by_at_sign=True)
            stated = calculated.calc.parameters
            frames[0].info.update(charge=stated.get("charge"), multiplicity=stated.get("mult"))
    except Exception as error:  # ASE's readers have no common error
        raise InputError(f"ASE cannot read it ({type(error).__name__}: {str(error)[:100]}). Save it as XYZ.") from None
    if len(frames) != 1 or text.count("$$$$") > 1:
        raise InputError("it holds several frames, or none. Save the one that you want in a file of its own.")
    if kind in ("mol", "sdf"):  # ASE passes over the formal charges
        charges = [int(q) for line in text.split("\n") if line.startswith("M  CHG") for q in line.split()[4::2]]
        frames[0].info.update({"charge": sum(charges)} if charges else {})
    return from_ase(frames[0])


def _whole(name: str, value: Any, offset: int = 0) -> int | None:
    if value is None:
        return None
    if isinstance(value, str) or abs(value - round(value)) > 1e-6:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return round(value) + offset


def from_ase(atoms: Any) -> Geometry:
    """Read ASE Atoms. Charge and spin come from `info`, or else from the initial charges and moments."""
    if any(atoms.pbc):
        raise InputError("the cell is periodic, which is not supported. For a molecule in a box, unset pbc.")
    positions = (atoms.get_positions() / BOHR_IN_ANGSTROM).tolist()
    centres = tuple(
        Centre(symbol, tuple(xyz), symbol == "X") for symbol, xyz in zip(atoms.get_chemical_symbols(), positions)
    )
    charge = _whole("the charge", atoms.info.get("charge", float(atoms.get_initial_charges().sum()) or None))
    spin = _whole("the multiplicity", atoms.info.get("multiplicity"), -1)
    moment = abs(float(atoms.get_initial_magnetic_moments().sum())) or None
    return Geometry(centres, charge, _whole("the magnetic moment", moment) if spin is None else spin)


def from_qcschema(data: Any) -> Geometry:
    """Read a QCSchema molecule, or the molecule of an input or result. Its lengths are in bohr."""
    try:
        molecule = data.get("molecule", data)
        positions = np.array(molecule["geometry"], dtype=float).reshape(len(molecule["symbols"]), 3).tolist()
        real = molecule.get("real") or [True] * len(positions)
        labels = [parse_label(str(symbol)) for symbol in molecule["symbols"]]
        centres = tuple(
            Centre(e, tuple(xyz), ghost or not r) for (e, ghost), xyz, r in zip(labels, positions, real, strict=True)
        )
        groups = molecule.get("fragments") or []
        kept = [k for k, group in enumerate(groups) if any(real[index] for index in group)]

        def per_fragment(key: str, offset: int) -> tuple[int, ...] | None:
            values = molecule.get(key)
            return tuple(_whole(key, values[k], offset) or 0 for k in kept) if values and len(kept) > 1 else None

        return Geometry(
            centres,
            _whole("molecular_charge", molecule.get("molecular_charge")),
            _whole("molecular_multiplicity", molecule.get("molecular_multiplicity"), -1),
            tuple(tuple(groups[k]) for k in kept) if len(kept) > 1 else None,
            per_fragment("fragment_charges", 0),
            per_fragment("fragment_multiplicities", -1),
        )
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"it is not a QCSchema molecule with symbols and geometry ({type(error).__name__}: {error})."
        ) from None
