"""A matrix too large for its share of memory: the leading rows stay, the rest go to a scratch file."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Protocol

import numpy as np
import psutil

from ..backend.base import Array
from ..errors import ResourceError
from ..temporary import ignored_tmpdir, temporary_directory
from ..units import MEGABYTE


def free_scratch() -> int:
    return shutil.disk_usage(temporary_directory()).free


def scratch_is_memory() -> bool:
    directory = Path(temporary_directory()).resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if directory.is_relative_to(mount.mountpoint)]
    return any(mount.fstype == "tmpfs" for mount in sorted(mounts, key=lambda mount: len(mount.mountpoint))[-1:])


def require_scratch(size: float) -> None:
    """Refuse if the scratch directory cannot take `size` bytes."""
    directory = temporary_directory()
    if size > 0 and (fault := ignored_tmpdir()):
        raise ResourceError(
            f"The job needs {size / MEGABYTE:.0f} MB of scratch space, but {fault}. Mend or unset TMPDIR."
        )
    if size > 0 and size > free_scratch():
        raise ResourceError(
            f"The job needs {size / MEGABYTE:.0f} MB of scratch space, more than is free in {directory}. "
            "Set TMPDIR to a larger disk, or raise --max-memory."
        )


class ScratchFile:
    """A file of up to `size` bytes. It has no name, so the system removes it however the process ends."""

    def __init__(self, size: float) -> None:
        if size > 0:
            require_scratch(size)
            self._file = tempfile.TemporaryFile(buffering=0, dir=temporary_directory())  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def write(self, offset: int, array: np.ndarray) -> None:
        data = np.ascontiguousarray(array)
        try:
            written = os.pwrite(self._file.fileno(), data.data, offset)
        except OSError:
            written = 0
        if written != data.nbytes:
            raise ResourceError("The scratch disk is full. Set TMPDIR to a larger one, or raise --max-memory.")

    def read(self, offset: int, into: np.ndarray) -> np.ndarray:
        if os.preadv(self._file.fileno(), [into.data], offset) != into.nbytes:
            raise ResourceError("A scratch file was cut short. Check the disk that TMPDIR names.")
        return into


class Rows(Protocol):
    """A stored matrix, on the host or on the device."""

    rows: int
    columns: int

    @property
    def held_bytes(self) -> int: ...

    def expect(self, blocks: Sequence[slice]) -> None: ...

    def read(self, rows: slice, columns: slice = ...) -> Array: ...


class RowStore:
    """Threads may read, and write distinct parts, at the same time."""

    def __init__(self, rows: int, columns: int, memory: float, dtype: type = np.float64) -> None:
        self.rows, self.columns, self._item = rows, columns, np.dtype(dtype).itemsize
        self._held: np.ndarray = np.empty(
            (int(max(0, min(rows, memory // (self._item * max(1, columns))))), columns), dtype
        )
        self._file = ScratchFile(self._item * (rows - len(self._held)) * columns)

    @property
    def held_bytes(self) -> int:
        return self._held.nbytes

    def write(self, first_row: int, first_column: int, block: np.ndarray) -> None:
        held = self._held[first_row : first_row + len(block)]
        held[:, first_column : first_column + block.shape[1]] = block[: len(held)]
        for row in range(len(held), len(block)):
            self._file.write(self._offset(first_row + row, first_column), block[row].astype(held.dtype, copy=False))

    def expect(self, blocks: Sequence[slice]) -> None:
        """The system reads ahead by itself."""

    def read(self, rows: slice, columns: slice = slice(None)) -> np.ndarray:
        """Return a block, which the caller must not change."""
        held = self._held[rows, columns]
        if len(held) == rows.stop - rows.start:
            return held
        block = np.empty((rows.stop - rows.start, held.shape[1]), held.dtype)
        block[: len(held)] = held
        for row in range(len(held), len(block)):
            self._file.read(self._offset(rows.start + row, columns.start or 0), block[row])
        return block

    def _offset(self, row: int, column: int) -> int:
        return self._item * ((row - len(self._held)) * self.columns + column)


class GradedStore:
    """Rows of falling importance: the first `double` are in float64, and the others in float32."""

    def __init__(self, rows: int, columns: int, memory: float, double: int) -> None:
        self.rows, self.columns = rows, columns
        self._double = RowStore(double, columns, memory)
        self._single = RowStore(rows - double, columns, memory - self._double.held_bytes, np.float32)

    @property
    def held_bytes(self) -> int:
        return self._double.held_bytes + self._single.held_bytes

    def pieces(self, step: int) -> list[slice]:
        """Cut the rows into blocks of one precision each."""
        edges = 0, self._double.rows, self.rows
        return [slice(k, min(k + step, last)) for first, last in pairwise(edges) for k in range(first, last, step)]

    def write(self, first_row: int, first_column: int, block: np.ndarray) -> None:
        count = max(0, self._double.rows - first_row)
        self._double.write(first_row, first_column, block[:count])
        self._single.write(max(0, first_row - self._double.rows), first_column, block[count:])

    def expect(self, blocks: Sequence[slice]) -> None:
        """The system reads ahead by itself."""

    def read(self, rows: slice, columns: slice = slice(None)) -> np.ndarray:
        """Return a block, which is in float32 if all its rows are."""
        edge = self._double.rows
        if rows.stop <= edge:
            return self._double.read(rows, columns)
        single = self._single.read(slice(max(0, rows.start - edge), rows.stop - edge), columns)
        return (
            single if rows.start >= edge else np.vstack([self._double.read(slice(rows.start, edge), columns), single])
        )
