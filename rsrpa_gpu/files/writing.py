"""The files that we write: extended XYZ that reads back as the same system, PDB, and Molden's normal modes."""

from collections.abc import Mapping, Sequence
from itertools import count
from string import ascii_letters, ascii_lowercase
from typing import TypeVar

import numpy as np

from ..system.geometry import Annotations, Column, Residue
from ..system.molecule import Atom, Molecule
from ..units import BOHR_IN_ANGSTROM, HARTREE_IN_EV
from .annotations import quoted
from .columns import full_label

#: From a gradient in atomic units to the forces of extended XYZ, in eV/angstrom.
FORCE_UNIT = -HARTREE_IN_EV / BOHR_IN_ANGSTROM
#: What would be taken for a result of ours, or would misstate the frame.
_OUTDATED = "free_energy", "energies", "stress", "stresses", "virial", "dipole", "mu", "counterpoise", "unit", "units"
Entry = TypeVar("Entry")


def _row(values: Sequence[float] | np.ndarray) -> str:
    return " ".join(f"{value:18.12f}" for value in values)


def _state(whole: Molecule, fragments: Sequence[Molecule]) -> dict[str, object]:
    keys: dict[str, object] = {"charge": whole.charge, "multiplicity": whole.spin + 1}
    if fragments:
        keys["fragments"] = ",".join("+".join(str(index + 1) for index in part.real_atoms) for part in fragments)
    if any(part.charge or part.spin for part in fragments):
        for letter, part in zip(ascii_lowercase, fragments):
            keys |= {f"charge_{letter}": part.charge, f"multiplicity_{letter}": part.spin + 1}
    return keys


def _columns(whole: Molecule, forces: np.ndarray | None) -> dict[str, Column]:
    """There are masses if any is not the usual one."""
    columns = {
        "species": Column("S:1", [f"{element:3}" for element in whole.elements]),
        "pos": Column("R:3", list(map(_row, whole.positions * BOHR_IN_ANGSTROM))),
    }
    if any(atom.mass for atom in whole.atoms):
        columns["masses"] = Column("R:1", list(map(_row, whole.masses[:, None])))
    if forces is not None:
        columns["forces"] = Column("R:3", list(map(_row, forces)))
    # A label may choose a basis. It has a column of its own, since ASE takes only symbols as species.
    labels = [full_label(atom.element, atom.label) for atom in whole.atoms]
    return columns if labels == whole.elements else columns | {"label": Column("S:1", labels)}


def _joined(ours: Mapping[str, Entry], own: Mapping[str, Entry]) -> dict[str, Entry]:
    """A frame's own entry becomes input_NAME if we give it another value, or if it is another calculation's result."""
    joined = dict(ours)
    for name, value in own.items():
        if ours.get(name.lower()) != value:
            is_outdated = name.lower() in ours or name.lower() in _OUTDATED
            joined.setdefault(f"input_{name}" if is_outdated else name, value)
    return joined


def xyz_frame(
    whole: Molecule,
    fragments: Sequence[Molecule],
    keys: Mapping[str, object],
    forces: np.ndarray | None = None,
    own: Annotations | None = None,
) -> str:
    """Return a frame in angstrom. It keeps what the input's frame had of its `own`."""
    own = own or Annotations()
    texts = {name: quoted(value) for name, value in (_state(whole, fragments) | dict(keys)).items()}
    columns = _joined(_columns(whole, forces), own.columns)
    words = [f"{name}={text}" for name, text in _joined(texts, own.keys).items()]
    words.append("Properties=" + ":".join(f"{name}:{column.form}" for name, column in columns.items()))
    rows = map(" ".join, zip(*(column.rows for column in columns.values())))
    return "\n".join([str(len(whole.atoms)), " ".join(words), *rows, ""])


def _pdb_record(serial: int, atom: Atom) -> str:
    residue = atom.residue or Residue("UNK", "1")
    number = residue.number.rstrip(ascii_letters)
    name = atom.name or atom.element.upper()
    name = f" {name}" if len(name) < 4 and len(atom.element) == 1 else name
    place = f"{residue.name[:3]:>3} {residue.chain[:1]:1}{number[-4:]:>4}{residue.number[len(number) :][:1]:1}"
    position = "".join(f"{x * BOHR_IN_ANGSTROM:8.3f}" for x in atom.position)
    return f"HETATM{serial:5d} {name[:4]:4} {place}   {position}  1.00  0.00          {atom.element.upper():>2}"


def pdb_text(fragments: Sequence[Molecule]) -> str:
    records, serials = [], count(1)
    for part in fragments:
        records += [*(_pdb_record(next(serials), part.atoms[index]) for index in part.real_atoms), "TER"]
    return "\n".join([*records, "END", ""])


def molden_modes(molecule: Molecule, wavenumbers: np.ndarray, modes: np.ndarray, intensities: np.ndarray | None) -> str:
    lines = ["[Molden Format]", "[FREQ]", *(f"{value:12.4f}" for value in wavenumbers), "[FR-COORD]"]
    lines += [f"{atom.element:3} {_row(atom.position)}" for atom in molecule.atoms]
    lines.append("[FR-NORM-COORD]")
    for number, mode in enumerate(modes, start=1):
        lines += [f"vibration {number}", *map(_row, mode)]
    lines += [] if intensities is None else ["[INT]", *(f"{value:12.4f}" for value in intensities)]
    return "\n".join([*lines, ""])
