"""The files of an optimisation: its latest geometry, and every step with its energy and forces.

A rerun asks for the same geometries in turn, and finds them here until it passes the place where it was stopped.
"""

import re
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np

from ..engine.job import Job
from ..errors import InputError, ResourceError
from ..files.writing import xyz_frame
from ..outputs import check_outputs, write_atomically
from ..store.entries import digest, entry_key
from ..units import BOHR_IN_ANGSTROM, HARTREE_IN_EV
from .surface import Point

_FORCE_UNIT = -HARTREE_IN_EV / BOHR_IN_ANGSTROM  # extended XYZ has eV and angstrom
#: In bohr. Rounding lets a rerun's steps drift by less, and the gradient then by less than its own error.
_SAME = 1e-7


def trajectory_files(output: str | PathLike[str]) -> tuple[Path, Path]:
    """Return the file of the latest geometry, and that of every step."""
    if Path(output).suffix.lower() != ".xyz":
        raise InputError(f"Cannot write {output}. Give a name that ends in .xyz.")
    return Path(output), Path(output).with_suffix(".trajectory.xyz")


class Trajectory:
    def __init__(self, output: str | PathLike[str], job: Job) -> None:
        (self._output, self.path), self._job = trajectory_files(output), job
        check_outputs(self._output, self.path)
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
                table = np.array(
                    [[w for w in row.split() if not w[0].isalpha()] for row in rows.splitlines()], dtype=float
                )
                if table.shape[1] >= 6 and np.abs(table[:, :3] / BOHR_IN_ANGSTROM - positions).max() < _SAME:
                    return Point(float(energy) / HARTREE_IN_EV, table[:, -3:] / _FORCE_UNIT, None)
        return None

    def save(self, positions: np.ndarray, point: Point, is_new: bool) -> None:
        whole, parts = self._job.whole.moved_to(positions), self._job.fragments or self._job.seeds or self._job.pieces
        energy = f"energy={point.energy * HARTREE_IN_EV!r}"
        try:
            if is_new:
                self._text += xyz_frame(whole, parts, f"{energy} {self._surface}", point.gradient * _FORCE_UNIT)
                write_atomically(self.path, self._text)
            write_atomically(self._output, xyz_frame(whole, parts, energy))
        except OSError as error:
            raise ResourceError(
                f"Cannot write {self._output} and its trajectory: {error.strerror}. The last geometry is in the "
                "result. Make room, and run the command again."
            ) from None
