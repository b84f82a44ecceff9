"""The files of an optimisation: its latest geometry, and every step with its energy and forces.

A rerun asks for the same geometries in turn, and finds them here until it passes the place where it was stopped.
"""

import re
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np

from ..engine.job import Job
from ..errors import InputError
from ..files.writing import xyz_frame
from ..outputs import write_atomically
from ..units import BOHR_IN_ANGSTROM, HARTREE_IN_EV
from .store import digest, entry_key
from .surface import Point

_FORCE_UNIT = -HARTREE_IN_EV / BOHR_IN_ANGSTROM  # extended XYZ has eV and angstrom
#: In bohr. Rounding lets a rerun's steps drift by less, and the gradient then by less than its own error.
_SAME = 1e-7


class Trajectory:
    def __init__(self, output: str | PathLike[str], job: Job) -> None:
        self._output, self._job = Path(output), job
        if self._output.is_dir() or not self._output.parent.is_dir() or self._output.suffix.lower() != ".xyz":
            raise InputError(f"Cannot write {output}. Give a name that ends in .xyz, in a directory that exists.")
        self.path = self._output.with_suffix(".trajectory.xyz")
        key = entry_key(job, job.methods[0], "") | {"atoms": [atom.element for atom in job.whole.atoms]}
        self._surface = f"surface=s{digest({**key, 'corrections': None})[:16]}"
        try:
            self._text = self.path.read_text(errors="replace") if self.path.exists() else ""
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Choose another output.") from None

    def find(self, positions: np.ndarray) -> Point | None:
        """Return a point of this surface that was saved. Frames of other surfaces stay, unused."""
        pattern = rf"energy=(\S+) {self._surface}.*\n((?:.*\n){{{len(positions)}}})"
        for energy, rows in re.findall(pattern, self._text):
            with suppress(ValueError):  # a damaged frame is computed again
                table = np.array([row.split()[1:] for row in rows.splitlines()], dtype=float)
                if table.shape[1] >= 6 and np.abs(table[:, :3] / BOHR_IN_ANGSTROM - positions).max() < _SAME:
                    return Point(float(energy) / HARTREE_IN_EV, table[:, -3:] / _FORCE_UNIT, None)
        return None

    def save(self, positions: np.ndarray, point: Point, is_new: bool, notes: list[str]) -> None:
        whole, parts = self._job.whole.moved_to(positions), self._job.fragments or self._job.seeds or self._job.pieces
        energy = f"energy={point.energy * HARTREE_IN_EV!r}"
        try:
            if is_new:
                self._text += xyz_frame(whole, parts, f"{energy} {self._surface}", point.gradient * _FORCE_UNIT)
                write_atomically(self.path, self._text)
            write_atomically(self._output, xyz_frame(whole, parts, energy))
        except OSError as error:
            notes.append(f"The geometry could not be written to {self._output} ({error.strerror}).")
