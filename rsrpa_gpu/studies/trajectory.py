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


def trajectory_files(output: str | PathLike[str], is_scan: bool = False) -> list[Path]:
    """Return the file of the latest geometry, that of every step, and for a scan that of its finished points."""
    if Path(output).suffix.lower() != ".xyz":
        raise InputError(f"Cannot write {output}. Give a name that ends in .xyz.")
    return [Path(output), *(Path(output).with_suffix(f".{kind}.xyz") for kind in ("trajectory", "scan")[: 1 + is_scan])]


class Trajectory:
    def __init__(self, output: str | PathLike[str], job: Job, is_scan: bool = False) -> None:
        self._files, self._job, self._scan = trajectory_files(output, is_scan), job, ""
        self._output, self.path = self._files[:2]
        check_outputs(*self._files)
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

    def _frame(self, positions: np.ndarray, energy: float, remark: str = "", forces: np.ndarray | None = None) -> str:
        whole, parts = self._job.whole.moved_to(positions), self._job.fragments or self._job.seeds or self._job.pieces
        return xyz_frame(whole, parts, f"energy={energy * HARTREE_IN_EV!r} {remark}".strip(), forces)

    def _write(self, path: Path, text: str) -> None:
        try:
            write_atomically(path, text)
        except OSError as error:
            raise ResourceError(
                f"Cannot write {self._output} and its trajectory: {error.strerror}. The last geometry is in the "
                "result. Make room, and run the command again."
            ) from None

    def save(self, positions: np.ndarray, point: Point, is_new: bool) -> None:
        if is_new:
            self._text += self._frame(positions, point.energy, self._surface, point.gradient * _FORCE_UNIT)
            self._write(self.path, self._text)
        self._write(self._output, self._frame(positions, point.energy))

    def save_scan_point(self, positions: np.ndarray, energy: float) -> None:
        self._scan += self._frame(positions, energy)
        self._write(self._files[2], self._scan)
