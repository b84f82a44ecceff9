"""The pairs of basis functions pq for which three-index tensors have a column."""

from abc import ABC, abstractmethod
from itertools import pairwise, permutations

import numpy as np
from pyscf import gto, lib

from ..backend.base import Array
from ..backend.device import CupyBackend
from ..runtime.threads import consecutive

#: A range of first shells and one of second shells.
Window = tuple[int, int, int, int]


class Pairs(ABC):
    count: int

    @abstractmethod
    def fold(self, densities: Array) -> Array:
        """Return rows whose product with a packed symmetric matrix is its trace with each density."""

    @abstractmethod
    def unpack(self, packed: Array, out: Array = None) -> Array:
        """Return the symmetric matrices of packed rows."""


class HostPairs(Pairs):
    #: How libcint packs the integrals of a window.
    symmetry: str

    @abstractmethod
    def functions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return p and q of each column, and whether it stands for qp too."""

    @abstractmethod
    def blocks(self, width: int) -> list[tuple[slice, list[Window]]]:
        """Cut the columns into blocks of about `width`, each with the windows of shells that fill it in turn."""

    @abstractmethod
    def spread(self, packed: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the leading columns as the whole rectangle [row, q, p] of a window, and the columns after those."""


class AllPairs(HostPairs):
    """The lower triangle, row by row."""

    symmetry = "s2ij"

    def __init__(self, mol: gto.Mole) -> None:
        self._starts = starts = mol.ao_loc_nr().astype(np.int64)
        self._columns = starts * (starts + 1) // 2
        self.count, self._size = int(self._columns[-1]), int(starts[-1])

    def functions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first, second = np.tril_indices(self._size)
        return first, second, first != second

    def fold(self, densities: np.ndarray) -> np.ndarray:
        size = densities.shape[-1]
        doubled = densities + densities.swapaxes(1, 2)
        doubled[:, range(size), range(size)] /= 2
        return np.asarray(lib.pack_tril(doubled.astype(float, copy=False)))

    def unpack(self, packed: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.asarray(lib.unpack_tril(packed, out=out))

    def blocks(self, width: int) -> list[tuple[slice, list[Window]]]:
        columns = self._columns
        edges = [*np.unique(columns[:-1] // width, return_index=True)[1].tolist(), len(columns) - 1]
        return [(slice(int(columns[a]), int(columns[b])), [(a, b, 0, b)]) for a, b in pairwise(edges)]

    def spread(self, packed: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        first, last = self._starts[list(window[:2])].tolist()
        rectangle = np.zeros((len(packed), last, last - first))
        for p, columns in enumerate(consecutive(range(first + 1, last + 1))):
            rectangle[:, : first + p + 1, p] = packed[:, columns]
        return rectangle, packed[:, :0]


class ScreenedPairs(HostPairs):
    """The pairs of shells that are `kept`, shell by shell. A last column of zeros stands for the others."""

    symmetry = "s1"

    def __init__(self, mol: gto.Mole, kept: np.ndarray) -> None:
        self._kept = kept
        self._starts = starts = mol.ao_loc_nr().astype(np.int64)
        owners = np.repeat(range(mol.nbas), np.diff(starts))
        # libcint runs fastest over the functions p of the first shell.
        grids = (
            np.meshgrid(range(*starts[i : i + 2]), np.flatnonzero(row[owners])) for i, row in enumerate(self._kept)
        )
        self._first, self._second = np.hstack([np.reshape(grid, (2, -1)) for grid in grids]).astype(np.int64)
        self._mirrored = owners[self._first] != owners[self._second]  # within a shell, both pq and qp have a column
        self.count = len(self._first) + 1
        self._unmirrored = np.flatnonzero(~self._mirrored)
        #: Where each column's pq and its qp are in a flattened matrix.
        self._places = [np.append(a * mol.nao + b, 0) for a, b in permutations((self._first, self._second))]
        self._columns = np.full((mol.nao, mol.nao), self.count - 1)
        self._columns[self._second, self._first] = self._columns[self._first, self._second] = range(self.count - 1)

    def functions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._first, self._second, self._mirrored

    def fold(self, densities: np.ndarray) -> np.ndarray:
        flat = densities.reshape(len(densities), -1)
        folded = flat.take(self._places[1], axis=1)
        folded[:, self._unmirrored] = 0
        folded += flat.take(self._places[0], axis=1)
        folded[:, -1] = 0
        return folded

    def unpack(self, packed: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        target = None if out is None else out[: len(packed)]
        return packed.take(self._columns, axis=1, out=target, mode="clip")  # no other mode writes straight to `out`

    def blocks(self, width: int) -> list[tuple[slice, list[Window]]]:
        sizes, blocks, start, stop = np.diff(self._starts).tolist(), [], 0, 0
        windows: list[Window] = []
        for i, j in np.argwhere(self._kept).tolist():
            if windows and (windows[-1][0], windows[-1][3]) == (i, j):
                windows[-1] = (i, i + 1, windows[-1][2], j + 1)
            else:
                windows.append((i, i + 1, j, j + 1))
            stop += sizes[i] * sizes[j]
            if stop - start >= width:
                blocks.append((slice(start, stop), windows))
                start, windows = stop, []
        return [*blocks, (slice(start, self.count), windows)]

    def spread(self, packed: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        first, _, second = np.diff(self._starts[list(window)]).tolist()
        return packed[:, : first * second].reshape(len(packed), second, first), packed[:, first * second :]


class DevicePairs(Pairs):
    """Pairs (p, q) in any order, on the device. Those that are `mirrored` also stand for (q, p)."""

    def __init__(self, first: Array, second: Array, mirrored: Array, size: int, backend: CupyBackend) -> None:
        self._first, self._second, self._mirrored, self._backend = first, second, mirrored, backend
        self.count = len(first)
        #: The column of each pq, or -1 where it was screened away.
        self.columns = backend.xp.full((size, size), -1, dtype=np.int64)
        self.columns[second, first] = self.columns[first, second] = backend.xp.arange(self.count)

    def fold(self, densities: Array) -> Array:
        mirrored = self._mirrored.astype(densities.dtype, copy=False)
        return densities[:, self._first, self._second] + densities[:, self._second, self._first] * mirrored

    def unpack(self, packed: Array, out: Array = None) -> Array:
        return self._backend.unpack(packed, self.columns)
