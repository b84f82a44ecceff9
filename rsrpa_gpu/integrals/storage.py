"""A matrix too large for its share of memory: the leading rows stay, the rest go to a scratch file."""

import os
import shutil
import tempfile
import weakref

import numpy as np

from ..errors import ResourceError
from ..units import MEGABYTE


def require_scratch(size: float) -> None:
    """Refuse if the scratch directory cannot take `size` bytes."""
    directory = tempfile.gettempdir()
    if size > 0 and size > shutil.disk_usage(directory).free:
        raise ResourceError(
            f"The job needs {size / MEGABYTE:.0f} MB of scratch space, more than is free in {directory}. "
            "Set TMPDIR to a larger disk, or raise --max-memory."
        )


class RowStore:
    """Threads may read, and write distinct parts, at the same time."""

    def __init__(self, rows: int, columns: int, memory: float) -> None:
        self.rows, self.columns = rows, columns
        self._held = np.empty((int(max(0, min(rows, memory // (8 * max(1, columns))))), columns))
        if len(self._held) < rows:
            require_scratch(8 * (rows - len(self._held)) * columns)
            # The file has no name, so the system removes it however the process ends.
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    @property
    def held_bytes(self) -> int:
        return self._held.nbytes

    def write(self, first_row: int, first_column: int, block: np.ndarray) -> None:
        held = self._held[first_row : first_row + len(block)]
        held[:, first_column : first_column + block.shape[1]] = block[: len(held)]
        for row in range(len(held), len(block)):
            data = np.ascontiguousarray(block[row])
            try:
                written = os.pwrite(self._file.fileno(), data.data, self._offset(first_row + row, first_column))
            except OSError:
                written = 0
            if written != data.nbytes:
                raise ResourceError("The scratch disk is full. Set TMPDIR to a larger one, or raise --max-memory.")

    def read(self, rows: slice, columns: slice = slice(None)) -> np.ndarray:
        """Return a block, which the caller must not change."""
        held = self._held[rows, columns]
        if len(held) == rows.stop - rows.start:
            return held
        block = np.empty((rows.stop - rows.start, held.shape[1]))
        block[: len(held)] = held
        for row in range(len(held), len(block)):
            offset = self._offset(rows.start + row, columns.start or 0)
            if os.preadv(self._file.fileno(), [block[row].data], offset) != block[row].nbytes:
                raise ResourceError("A scratch file was cut short. Check the disk that TMPDIR names.")
        return block

    def _offset(self, row: int, column: int) -> int:
        return 8 * ((row - len(self._held)) * self.columns + column)
