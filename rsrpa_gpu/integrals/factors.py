"""Three-index tensors L[P, p, q], symmetric in p and q, and the contractions that the program needs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from pyscf import lib

from ..backend.base import Array, Backend
from ..backend.host import NumpyBackend
from ..threads import parallel_map, slices
from .storage import RowStore

#: The size of the blocks of integrals that one thread has in hand at a time.
BLOCK_BYTES = 24_000_000
#: Unpacked matrices are worked on in pieces of this size, which stay in the cache.
_PIECE_BYTES = 4_000_000


def folded(densities: np.ndarray) -> np.ndarray:
    """Return packed lower triangles whose product with a packed symmetric matrix is the full trace."""
    size = densities.shape[-1]
    doubled = densities + densities.swapaxes(1, 2)
    doubled[:, range(size), range(size)] /= 2
    return lib.pack_tril(doubled)


class Factors(ABC):
    rows: int
    held_bytes: int

    @abstractmethod
    def project(self, densities: np.ndarray) -> np.ndarray:
        """Return tr[L_P D_k], as [k, P]."""

    @abstractmethod
    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Return Σ_P weights[k, P] L_P, as packed lower triangles."""

    @abstractmethod
    def exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return Σ_P L_P A Bᵀ L_P for each pair (A, B). It costs half as much where B is A."""

    @abstractmethod
    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        """Return leftᵀ L_P right on the device. `left` should be the narrower of the two."""


class PackedFactors(Factors):
    """Each L_P is a packed lower triangle, in memory or in a scratch file."""

    def __init__(self, store: RowStore) -> None:
        self._store, self.rows, self.held_bytes = store, store.rows, store.held_bytes
        self._blocks = slices(store.rows, max(4, 2 * _PIECE_BYTES // (8 * store.columns)))

    def project(self, densities: np.ndarray) -> np.ndarray:
        packed = folded(densities)
        return np.hstack(list(parallel_map(lambda rows: packed @ self._store.read(rows).T, self._blocks)))

    def combine(self, weights: np.ndarray) -> np.ndarray:
        store = self._store
        if len(weights) <= 2:
            return np.asarray(sum(parallel_map(lambda rows: weights[:, rows] @ store.read(rows), self._blocks)))
        result = np.empty((len(weights), store.columns))

        def block(columns: slice) -> None:
            result[:, columns] = weights @ store.read(slice(0, store.rows), columns)

        list(parallel_map(block, slices(store.columns, BLOCK_BYTES // (8 * store.rows))))
        return result

    def exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        size = len(pairs[0][0])
        step = max(1, _PIECE_BYTES // (8 * size**2))

        def block(rows: slice) -> np.ndarray:
            packed, square = self._store.read(rows), np.empty((step, size, size))
            sides = [
                [np.empty((len(packed), c.shape[1], size)) for c in pair[: 2 - (pair[0] is pair[1])]] for pair in pairs
            ]
            for piece in slices(len(packed), step):
                matrices = lib.unpack_tril(packed[piece], out=square)
                for pair, halves in zip(pairs, sides):
                    for orbitals, half in zip(pair, halves):
                        np.matmul(orbitals.T, matrices, out=half[piece])
            return np.array([halves[0].reshape(-1, size).T @ halves[-1].reshape(-1, size) for halves in sides])

        width = sum(left.shape[1] for left, _ in pairs)
        count = min(BLOCK_BYTES // (4 * size**2) + 8, BLOCK_BYTES // (16 * size * max(1, width)))
        return np.asarray(sum(parallel_map(block, slices(self.rows, count))))

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        result = backend.xp.empty((self.rows, left.shape[1], right.shape[1]))
        first, second = backend.to_device(left), backend.to_device(right)

        def piece(rows: slice) -> None:
            result[rows] = transform_packed(self._store.read(rows), first, second, backend)

        list(backend.map(piece, transform_pieces(self.rows, len(left), backend)))
        return result


class DeferredFactors(Factors):
    """L = W R, kept as the raw integrals R and the metric's inverse root W.

    W is applied to each result instead. That is the cheaper way unless K is built again and again.
    """

    def __init__(self, raw: Factors, root: np.ndarray) -> None:
        self._raw, self._root = raw, root
        self.rows, self.held_bytes = len(root), raw.held_bytes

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


def transform_packed(packed: np.ndarray, left: Array, right: Array, backend: Backend) -> Array:
    """Ship packed symmetric matrices M to the device, and return leftᵀ M right."""
    count, (size, width) = len(packed), left.shape
    half = backend.to_device(lib.unpack_tril(packed)).reshape(-1, size) @ left
    half = half.reshape(count, size, width).swapaxes(1, 2).reshape(-1, size)
    return (half @ right).reshape(count, width, right.shape[1])
