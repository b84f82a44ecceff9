"""The files that we write: extended XYZ that reads back as the same system, and Molden's normal modes."""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np

from ..system.molecule import Molecule
from ..units import BOHR_IN_ANGSTROM
from .columns import full_label


def _row(values: Sequence[float] | np.ndarray) -> str:
    return " ".join(f"{value:18.12f}" for value in values)


def _state(whole: Molecule, fragments: Sequence[Molecule]) -> list[str]:
    words = [f"charge={whole.charge}", f"multiplicity={whole.spin + 1}"]
    if fragments:
        groups = ("+".join(str(index + 1) for index in part.real_atoms) for part in fragments)
        words.append(f'fragments="{",".join(groups)}"')
    for letter, part in zip(ascii_lowercase, fragments if any(f.charge or f.spin for f in fragments) else ()):
        words += [f"charge_{letter}={part.charge}", f"multiplicity_{letter}={part.spin + 1}"]
    return words


def xyz_frame(whole: Molecule, fragments: Sequence[Molecule], remark: str, forces: np.ndarray | None = None) -> str:
    """Return a frame in angstrom, with the masses if any is not the usual one."""
    columns = {"pos": whole.positions * BOHR_IN_ANGSTROM}
    columns |= {"masses": whole.masses[:, None]} if any(atom.mass for atom in whole.atoms) else {}
    columns |= {} if forces is None else {"forces": forces}
    properties = "Properties=species:S:1" + "".join(f":{name}:R:{c.shape[1]}" for name, c in columns.items())
    rows = [f"{atom.element:3} {_row(row)}" for atom, row in zip(whole.atoms, np.hstack(list(columns.values())))]
    # A label may choose a basis. It has a column of its own, since ASE takes only symbols as species.
    labels = [full_label(atom.element, atom.label) for atom in whole.atoms]
    if any(label != atom.element for label, atom in zip(labels, whole.atoms)):
        properties += ":label:S:1"
        rows = [f"{row} {label}" for row, label in zip(rows, labels)]
    return "\n".join([str(len(whole.atoms)), " ".join([*_state(whole, fragments), remark, properties]), *rows, ""])


def molden_modes(molecule: Molecule, wavenumbers: np.ndarray, modes: np.ndarray, intensities: np.ndarray | None) -> str:
    lines = ["[Molden Format]", "[FREQ]", *(f"{value:12.4f}" for value in wavenumbers), "[FR-COORD]"]
    lines += [f"{atom.element:3} {_row(atom.position)}" for atom in molecule.atoms]
    lines.append("[FR-NORM-COORD]")
    for number, mode in enumerate(modes, start=1):
        lines += [f"vibration {number}", *map(_row, mode)]
    lines += [] if intensities is None else ["[INT]", *(f"{value:12.4f}" for value in intensities)]
    return "\n".join([*lines, ""])
