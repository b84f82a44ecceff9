"""The files of an optimisation: its latest geometry, and every step with its energy and forces.

A rerun asks for the same geometries in turn, and finds them here until it passes the place where it was stopped.
"""

import re
from collections import defaultdict
from contextlib import suppress
from copy import copy
from os import PathLike
from pathlib import Path

import numpy as np

from ..errors import InputError, ResourceError
from ..files.writing import FORCE_UNIT, xyz_frame
from ..outputs import append_whole, check_outputs, write_atomically
from ..results.description import provenance, resolved_settings
from ..store.entries import digest, entry_key
from ..units import BOHR_IN_ANGSTROM, HARTREE_IN_EV
from .level import Series
from .surface import Point

#: In bohr. Rounding lets a rerun's steps drift by less, and the gradient then by less than its own error.
_SAME = 1e-7


def trajectory_files(output: str | PathLike[str], is_scan: bool = False) -> list[Path]:
    """Return the file of the latest geometry, that of every step, and for a scan that of its finished points."""
    if Path(output).suffix.lower() != ".xyz":
        raise InputError(f"Cannot write {output}. Give a name that ends in .xyz.")
    kinds = ("trajectory", "scan") if is_scan else ("trajectory",)
    return [Path(output), *(Path(output).with_suffix(f".{kind}.xyz") for kind in kinds)]


def _signature(positions: np.ndarray) -> float:
    """Return a number that differs between two geometries by no more than any of their coordinates does."""
    return float(np.cos(np.arange(positions.size)) @ positions.ravel() / positions.size)


def _whole_frames(text: str) -> str:
    """Return an XYZ text without a last frame that a kill has cut short."""
    lines, end = text.split("\n"), 0
    while lines[end].strip().isdecimal() and end + int(lines[end]) + 2 < len(lines):
        end += int(lines[end]) + 2
    is_cut = lines[end].strip().isdecimal()
    return "".join(line + "\n" for line in lines[:end]) if is_cut else text


class Trajectory:
    """Its files grow by one frame at a time, so a step costs the same however long it is."""

    def __init__(self, output: str | PathLike[str], series: Series, is_scan: bool = False) -> None:
        self.files = trajectory_files(output, is_scan)
        self._job = job = series.job
        self._is_written = True
        self._output, self.path = self.files[:2]
        check_outputs(*self.files)
        key = entry_key(job, job.methods[0], "") | {"atoms": job.whole.elements}
        if len(series.jobs) > 1:
            key["smaller_basis"] = entry_key(series.jobs[0], job.methods[0], "")["basis"]
        self._surface = f"s{digest({**key, 'corrections': None})[:16]}"
        self._made = provenance(resolved_settings(job) | {"basis": series.basis}, series.names[0])
        try:
            text = _whole_frames(self.path.read_text(errors="replace")) if self.path.exists() else ""
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Choose another output.") from None
        #: What each file that grows starts from, until it is first written.
        self._openings = {self.path: text, **dict.fromkeys(self.files[2:], "")}
        #: The points of this surface, by their signature in steps of _SAME. Frames of other surfaces stay, unused.
        self._saved: dict[int, list[tuple[np.ndarray, Point]]] = defaultdict(list)
        self._remember(text)

    def read_only(self) -> "Trajectory":
        """Return one for a dry run, which finds the same points and writes none."""
        other = copy(self)
        other._is_written, other._saved = False, self._saved.copy()
        return other

    def _remember(self, frames: str) -> None:
        pattern = rf"energy=(\S+) surface={self._surface}.*\n((?:.*\n){{{len(self._job.whole.atoms)}}})"
        for energy, rows in re.findall(pattern, frames):
            with suppress(ValueError, OverflowError):  # a damaged frame is computed again
                numbers = [[word for word in row.split() if not word[0].isalpha()] for row in rows.splitlines()]
                table = np.array(numbers, dtype=float)
                if table.shape[1] >= 6:
                    positions = table[:, :3] / BOHR_IN_ANGSTROM
                    point = Point(float(energy) / HARTREE_IN_EV, table[:, -3:] / FORCE_UNIT, None)
                    self._saved[round(_signature(positions) / _SAME)].append((positions, point))

    def find(self, positions: np.ndarray) -> Point | None:
        """Return a point of this surface that was saved."""
        step = round(_signature(positions) / _SAME)
        near = (saved for offset in (0, -1, 1) for saved in self._saved.get(step + offset, ()))
        return next((point for own, point in near if np.abs(own - positions).max() < _SAME), None)

    def _frame(self, positions: np.ndarray, energy: float, gradient: np.ndarray | None = None) -> str:
        """One with a `gradient` can be found again."""
        keys: dict[str, object] = {"energy": float(energy * HARTREE_IN_EV)}
        if gradient is not None:
            keys["surface"] = self._surface
        forces = None if gradient is None else FORCE_UNIT * gradient
        return xyz_frame(self._job.whole.moved_to(positions), self._job.named_fragments, keys | self._made, forces)

    def _write(self, path: Path, frame: str) -> None:
        if not self._is_written:
            return
        try:
            if path == self._output or path in self._openings:
                write_atomically(path, self._openings.get(path, "") + frame)
                self._openings.pop(path, None)
            else:
                append_whole(path, frame)
        except OSError as error:
            raise ResourceError(
                f"Cannot write {self._output} and its trajectory: {error.strerror}. The last geometry is in the "
                "result. Make room, and run the command again."
            ) from None

    def save(self, positions: np.ndarray, point: Point, is_new: bool) -> None:
        if is_new:
            frame = self._frame(positions, point.energy, point.gradient)
            self._write(self.path, frame)
            self._remember(frame)
        self._write(self._output, self._frame(positions, point.energy))

    def save_scan_point(self, positions: np.ndarray, energy: float) -> None:
        self._write(self.files[2], self._frame(positions, energy))
