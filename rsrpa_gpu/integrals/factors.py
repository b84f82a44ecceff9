"""Three-index tensors L[P, p, q], symmetric in p and q, and the contractions that the program needs."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..backend.base import Array, Backend
from ..backend.host import NumpyBackend
from ..progress import counted
from ..threads import parallel_map, slices
from .pairs import Pairs
from .storage import RowStore

#: The size of the blocks of integrals that one thread has in hand at a time.
BLOCK_BYTES = 24_000_000
#: Unpacked matrices are worked on in pieces of this size, which stay in the cache.
_PIECE_BYTES = 4_000_000
#: A tile has no more rows, so that each is long enough to be read well from scratch.
_TILE_ROWS = 600


class Factors(ABC):
    rows: int
    held_bytes: int
    pairs: Pairs

    def leading(self, count: int | None) -> "Factors":
        """Return the first `count` factors, if they are sorted by their strength."""
        return self

    @abstractmethod
    def project(self, densities: np.ndarray) -> np.ndarray:
        """Return tr[L_P D_k], as [k, P]."""

    @abstractmethod
    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Return Σ_P weights[k, P] L_P, packed by the `pairs`."""

    @abstractmethod
    def exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return Σ_P L_P A Bᵀ L_P for each pair (A, B). It costs half as much where B is A."""

    @abstractmethod
    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        """Return leftᵀ L_P right on the device. `left` should be the narrower of the two."""


class PackedFactors(Factors):
    """Each L_P is a row of packed pairs, in memory or in a scratch file."""

    def __init__(self, store: RowStore, pairs: Pairs) -> None:
        self.pairs = pairs
        self._store, self.rows, self.held_bytes = store, store.rows, store.held_bytes

    @property
    def _blocks(self) -> list[slice]:
        return slices(self.rows, max(4, 2 * _PIECE_BYTES // (8 * self._store.columns)))

    def leading(self, count: int | None) -> Factors:
        view = copy.copy(self)
        view.rows = count or self.rows
        return view

    def project(self, densities: np.ndarray) -> np.ndarray:
        packed = self.pairs.fold(densities)
        return np.hstack(list(parallel_map(lambda rows: packed @ self._store.read(rows).T, self._blocks)))

    def combine(self, weights: np.ndarray) -> np.ndarray:
        store = self._store
        if len(weights) <= 2:
            return np.asarray(sum(parallel_map(lambda rows: weights[:, rows] @ store.read(rows), self._blocks)))
        result = np.empty((len(weights), store.columns))

        def block(columns: slice) -> None:
            first, *others = slices(self.rows, _TILE_ROWS)
            total = weights[:, first] @ store.read(first, columns)
            for rows in others:
                total += weights[:, rows] @ store.read(rows, columns)
            result[:, columns] = total

        list(parallel_map(block, slices(store.columns, BLOCK_BYTES // (8 * min(self.rows, _TILE_ROWS)))))
        return result

    def exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]], among: slice = slice(None)) -> np.ndarray:
        """The sum may run `among` some of the factors only."""
        size, (first, last, _) = len(pairs[0][0]), among.indices(self.rows)
        step = max(1, _PIECE_BYTES // (8 * size**2))

        def block(rows: slice) -> np.ndarray:
            packed, square = self._store.read(rows), np.empty((step, size, size))
            sides = [
                [np.empty((len(packed), c.shape[1], size)) for c in pair[: 2 - (pair[0] is pair[1])]] for pair in pairs
            ]
            for piece in slices(len(packed), step):
                matrices = self.pairs.unpack(packed[piece], square)
                for pair, halves in zip(pairs, sides):
                    for orbitals, half in zip(pair, halves):
                        np.matmul(orbitals.T, matrices, out=half[piece])
            return np.array([halves[0].reshape(-1, size).T @ halves[-1].reshape(-1, size) for halves in sides])

        width = sum(left.shape[1] for left, _ in pairs)
        count = min(BLOCK_BYTES // (4 * size**2) + 8, BLOCK_BYTES // (16 * size * max(1, width)))
        blocks = [slice(first + part.start, first + part.stop) for part in slices(last - first, count)]
        return np.asarray(sum(parallel_map(block, blocks), np.zeros((len(pairs), size, size))))

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        result = backend.xp.empty((self.rows, left.shape[1], right.shape[1]))
        first, second = backend.to_device(left), backend.to_device(right)

        def piece(rows: slice) -> None:
            result[rows] = transform_squares(self.pairs.unpack(self._store.read(rows)), first, second, backend)

        pieces = transform_pieces(self.rows, len(left), backend)
        list(counted(backend.map(piece, pieces), "transformation", len(pieces)))
        return result


class DeferredFactors(Factors):
    """L = W R, kept as the raw integrals R and the metric's inverse root W.

    W is applied to each result instead. That is the cheaper way unless K is built again and again.
    """

    def __init__(self, raw: Factors, root: np.ndarray) -> None:
        self._raw, self._root = raw, root
        self.rows, self.held_bytes = len(root), raw.held_bytes
        self.pairs = raw.pairs

    def project(self, densities: np.ndarray) -> np.ndarray:
        return self._raw.project(densities) @ self._root.T

    def combine(self, weights: np.ndarray) -> np.ndarray:
        return self._raw.combine(weights @ self._root)

    def exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        size = len(pairs[0][0])
        result, identity = np.zeros((len(pairs), size, size)), np.eye(size)
        for total, (left, right) in zip(result, pairs):
            for part in slices(left.shape[1], 3 * BLOCK_BYTES // (8 * self.rows * size)):
                sides = (left,) if right is left else (left, right)
                halves = [self.transform(c[:, part].copy(), identity, NumpyBackend()).reshape(-1, size) for c in sides]
                total += halves[0].T @ halves[-1]
        return result

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        raw = self._raw.transform(left, right, backend)
        return (backend.to_device(self._root) @ raw.reshape(len(raw), -1)).reshape(self.rows, *raw.shape[1:])


def transform_pieces(rows: int, size: int, backend: Backend) -> list[slice]:
    return slices(rows, min(backend.batch_bytes, 3 * BLOCK_BYTES) // (8 * size**2))


def transform_squares(matrices: np.ndarray, left: Array, right: Array, backend: Backend) -> Array:
    """Ship symmetric matrices M to the device, and return leftᵀ M right."""
    count, (size, width) = len(matrices), left.shape
    half = backend.to_device(matrices).reshape(-1, size) @ left
    half = half.reshape(count, size, width).swapaxes(1, 2).reshape(-1, size)
    return (half @ right).reshape(count, width, right.shape[1])
