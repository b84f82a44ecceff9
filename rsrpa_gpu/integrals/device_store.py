"""Rows on the device, and in pinned host memory where it has no room."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ..backend.base import Array
from ..backend.device import CupyBackend


class DeviceStore:
    """A matrix whose leading rows are on the device. The rest is in pinned host memory, and is streamed.

    Making those rows again would take a product with the whole metric, which costs more than the copy.
    """

    def __init__(self, rows: int, columns: int, memory: float, backend: CupyBackend, dtype: type = np.float64) -> None:
        self.rows, self._backend = rows, backend
        held = int(max(0, min(rows, memory // (np.dtype(dtype).itemsize * columns))))
        self._held = backend.xp.empty((held, columns), dtype)
        self._pinned = backend.pinned((rows - held, columns), dtype)
        self._next: dict[int, slice] = {}
        self._under_way: dict[tuple[int, int], Callable[[], Array]] = {}

    @property
    def held_bytes(self) -> int:
        return int(self._held.nbytes)

    def write(self, first_row: int, first_column: int, block: Array) -> None:
        """The block may be on either side. No row crosses the bus that need not."""
        block, columns = block.astype(self._held.dtype, copy=False), slice(first_column, first_column + block.shape[1])
        count = min(len(block), max(0, len(self._held) - first_row))
        if count:
            self._held[first_row : first_row + count, columns] = self._backend.to_device(block[:count])
        if count < len(block):
            start = first_row + count - len(self._held)
            self._pinned[start : start + len(block) - count, columns] = self._backend.to_host(block[count:])

    def expect(self, blocks: Sequence[slice]) -> None:
        """Say in which order rows will be read, so that each copy can overlap the products before it."""
        self._next = {rows.start: following for rows, following in pairwise(blocks)}

    def _start_copy(self, rows: slice) -> None:
        start, stop = (max(0, edge - len(self._held)) for edge in (rows.start, rows.stop))
        if stop and (rows.start, rows.stop) not in self._under_way:
            self._under_way[rows.start, rows.stop] = self._backend.start_upload(self._pinned[start:stop])

    def read(self, rows: slice, columns: slice = slice(None)) -> Array:
        if rows.stop > len(self._held) and columns.indices(self._held.shape[1]) != (0, self._held.shape[1], 1):
            spilled = self._pinned[max(0, rows.start - len(self._held)) : rows.stop - len(self._held), columns]
            return self._backend.xp.concatenate([self._held[rows, columns], self._backend.to_device(spilled)])
        self._start_copy(rows)
        arrive = self._under_way.pop((rows.start, rows.stop), None)
        if rows.start in self._next:
            self._start_copy(self._next.pop(rows.start))
        held = self._held[rows]
        block = held if arrive is None else self._backend.xp.concatenate([held, arrive()]) if len(held) else arrive()
        return block[:, columns]
