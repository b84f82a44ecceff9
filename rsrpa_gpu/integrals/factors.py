"""Three-index tensors L[P, p, q], symmetric in p and q, and the contractions that the program needs."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..progress import counted
from ..threads import parallel_map, slices
from .pairs import Pairs
from .storage import Rows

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
    #: The side on which the factors are.
    backend: Backend = HOST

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
    """Each L_P is a row of packed pairs. Arguments and results are on the side of the `backend`, like the rows.

    Products are in the precision of the rows that enter them, and their sums in float64.
    """

    def __init__(self, store: Rows, pairs: Pairs, backend: Backend = HOST) -> None:
        self.store, self.rows, self.held_bytes, self.pairs = store, store.rows, store.held_bytes, pairs
        self.backend, self._on_host = backend, backend.name == "cpu"
        self._piece_bytes, self._block_bytes = (
            (_PIECE_BYTES, BLOCK_BYTES) if self._on_host else (backend.batch_bytes,) * 2
        )

    def _each(self, work: Callable[[slice, Array], Array], step: float, among: slice = slice(None)) -> Iterator[Array]:
        """Yield work(rows, their factors) for blocks of `step` rows."""
        first, last, _ = among.indices(self.rows)
        blocks = [slice(first + part.start, first + part.stop) for part in slices(last - first, step)]
        self.store.expect(blocks)
        return counted(self.backend.map(lambda rows: work(rows, self.store.read(rows)), blocks), "factors", len(blocks))

    @property
    def _packed_step(self) -> int:
        return (
            max(4, self._piece_bytes // (4 * self.store.columns))
            if self._on_host
            else self._piece_bytes // (8 * self.store.columns)
        )

    def leading(self, count: int | None) -> Factors:
        view = copy.copy(self)
        view.rows = count or self.rows
        return view

    def project(self, densities: Array) -> Array:
        folded = self.pairs.fold(densities)
        return self.backend.xp.concatenate(
            list(self._each(lambda _, block: folded @ block.T, self._packed_step)), axis=1
        )

    def combine(self, weights: Array) -> Array:
        store = self.store
        if len(weights) <= 2:
            return sum(self._each(lambda rows, block: weights[:, rows] @ block, self._packed_step))
        result = self.backend.xp.zeros((len(weights), store.columns))
        if not self._on_host:  # a device streams whole rows, and adds their product a batch at a time
            for rows, block in self._each(lambda *both: both, self._packed_step):
                for batch in slices(len(weights), self._packed_step):
                    result[batch] += weights[batch, rows] @ block
            return result

        def tiles(columns: slice) -> None:
            for rows in slices(self.rows, _TILE_ROWS):
                tile = store.read(rows, columns)
                result[:, columns] += weights[:, rows].astype(tile.dtype, copy=False) @ tile

        list(parallel_map(tiles, slices(store.columns, BLOCK_BYTES // (8 * min(self.rows, _TILE_ROWS)))))
        return result

    def exchange(self, pairs: Sequence[tuple[Array, Array]], among: slice = slice(None)) -> Array:
        """The sum may run `among` some of the factors only."""
        xp, size = self.backend.xp, len(pairs[0][0])
        step = max(1, self._piece_bytes // (8 * size**2))
        distinct = [pair[: 2 - (pair[0] is pair[1])] for pair in pairs]

        def block(_: slice, packed: Array) -> Array:
            square = np.empty((step, size, size), packed.dtype) if self._on_host else None
            rounded = [[c.astype(packed.dtype, copy=False) for c in pair] for pair in distinct]
            sides = [[xp.empty((len(packed), c.shape[1], size), packed.dtype) for c in pair] for pair in rounded]
            for piece in slices(len(packed), step):
                matrices = self.pairs.unpack(packed[piece], square)
                for pair, halves in zip(rounded, sides):
                    for orbitals, half in zip(pair, halves):
                        xp.matmul(orbitals.T, matrices, out=half[piece])
            return xp.stack([halves[0].reshape(-1, size).T @ halves[-1].reshape(-1, size) for halves in sides])

        width = sum(left.shape[1] for left, _ in pairs)
        count = min(
            self._block_bytes // (4 * size**2) + 8 * self._on_host, self._block_bytes // (16 * size * max(1, width))
        )
        return sum(self._each(block, count, among), xp.zeros((len(pairs), size, size)))

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        own = self.backend
        result, sides = own.xp.empty((self.rows, left.shape[1], right.shape[1])), {}

        def piece(rows: slice, packed: Array) -> None:
            if packed.dtype not in sides:
                sides[packed.dtype] = [own.to_device(c.astype(packed.dtype, copy=False)) for c in (left, right)]
            result[rows] = transform_squares(self.pairs.unpack(packed), *sides[packed.dtype])

        list(self._each(piece, squares_at_a_time(len(left), own)))
        return moved(result, own, backend)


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
                halves = [self.transform(c[:, part].copy(), identity, HOST).reshape(-1, size) for c in sides]
                total += halves[0].T @ halves[-1]
        return result

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        raw = self._raw.transform(left, right, backend)
        return (backend.to_device(self._root) @ raw.reshape(len(raw), -1)).reshape(self.rows, *raw.shape[1:])


def moved(array: Array, source: Backend, target: Backend) -> Array:
    return array if source.name == target.name else target.to_device(source.to_host(array))


def squares_at_a_time(size: int, backend: Backend) -> int:
    return backend.batch_bytes // (8 * size**2)


def transform_squares(matrices: Array, left: Array, right: Array) -> Array:
    """Return leftᵀ M right for symmetric matrices M."""
    count, (size, width) = len(matrices), left.shape
    half = (matrices.reshape(-1, size) @ left).reshape(count, size, width).swapaxes(1, 2).reshape(-1, size)
    return (half @ right).reshape(count, width, right.shape[1])
