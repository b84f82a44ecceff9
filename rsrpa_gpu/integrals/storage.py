"""Where a three-index tensor lives. Its leading rows stay in memory, and the rest go to the next slower place."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..backend.base import Array, Backend
from ..backend.device import CupyBackend
from ..backend.host import HOST
from ..runtime.scratch import ScratchFile
from ..runtime.threads import slices
from .device_store import DeviceStore


class Rows(Protocol):
    """A stored matrix of one type of number, on the host or on the device."""

    rows: int

    @property
    def held_bytes(self) -> int: ...

    def write(self, first_row: int, first_column: int, block: Array) -> None: ...

    def expect(self, blocks: Sequence[slice]) -> None: ...

    def read(self, rows: slice, columns: slice = ...) -> Array: ...


class RowStore:
    """Rows in host memory and in a scratch file. Threads may read, and write distinct parts, at the same time."""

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
    """Rows of falling importance: the first `double` are in float64, and the others in float32.

    They are on the side of the `backend`, as far as `memory` bytes go.
    """

    def __init__(self, rows: int, columns: int, memory: float, double: int, backend: Backend = HOST) -> None:
        self.rows, self.columns, self.double, self.backend = rows, columns, double, backend
        self._double = self._rows(double, memory, np.float64)
        self._single = self._rows(rows - double, memory - self._double.held_bytes, np.float32)

    def _rows(self, count: int, memory: float, dtype: type) -> Rows:
        if isinstance(self.backend, CupyBackend):
            return DeviceStore(count, self.columns, memory, self.backend, dtype)
        return RowStore(count, self.columns, memory, dtype)

    @property
    def held_bytes(self) -> int:
        return self._double.held_bytes + self._single.held_bytes

    @property
    def spills(self) -> bool:
        return self.held_bytes < self.columns * (8 * self.double + 4 * (self.rows - self.double))

    def pieces(self, step: float, among: slice = slice(None)) -> list[slice]:
        """Cut some rows into blocks of one precision each, and expect them to be read in that order."""
        first, last, _ = among.indices(self.rows)
        edge = min(max(first, self.double), last)
        double, single = _cut(first, edge, step), _cut(edge, last, step)
        self._double.expect(double)
        self._single.expect([self._among_single(rows) for rows in single])
        return double + single

    def _among_single(self, rows: slice) -> slice:
        return slice(max(0, rows.start - self.double), rows.stop - self.double)

    def write(self, first_row: int, first_column: int, block: Array) -> None:
        count = max(0, self.double - first_row)
        self._double.write(first_row, first_column, block[:count])
        self._single.write(max(0, first_row - self.double), first_column, block[count:])

    def add(self, first_row: int, first_column: int, block: Array) -> None:
        rows, columns = (slice(first, first + size) for first, size in zip((first_row, first_column), block.shape))
        self.write(first_row, first_column, self.read(rows, columns) + block)

    def read(self, rows: slice, columns: slice = slice(None)) -> Array:
        """Return a block, which is in float32 if all its rows are."""
        if rows.stop <= self.double:
            return self._double.read(rows, columns)
        single = self._single.read(self._among_single(rows), columns)
        if rows.start >= self.double:
            return single
        return self.backend.xp.concatenate([self._double.read(slice(rows.start, self.double), columns), single])


def _cut(first: int, last: int, step: float) -> list[slice]:
    return [slice(first + part.start, first + part.stop) for part in slices(last - first, step)]
