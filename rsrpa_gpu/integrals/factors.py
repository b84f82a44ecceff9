"""Three-index tensors L[P, p, q], symmetric in p and q, and the contractions that the program needs."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..runtime.progress import counted
from ..runtime.threads import parallel_map, slices
from .evaluator import BLOCK_BYTES
from .pairs import Pairs
from .storage import GradedStore

#: On the host, unpacked matrices are worked on in pieces of this size, which stay in the cache.
_PIECE_BYTES = 4_000_000
#: A tile has no more rows, so that each is long enough to be read well from scratch.
_TILE_ROWS = 600
#: With fewer rows in hand, a thread spends its time on adding up results.
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class Grading:
    """Long-range factors are sorted by their strength. These are the parts of them that serve each purpose."""

    #: Kept in float64. The others are so weak that float32 will do.
    double_share: float = 1.0
    #: They give the response of K to a thousandth.
    leading_share: float = 1.0
    #: They give it to a millionth, and serve J between local orbitals, which enters at third order.
    strong_share: float = 1.0

    def double(self, rows: int) -> int:
        return int(self.double_share * rows)

    def leading(self, rows: int) -> int:
        return int(self.leading_share * rows)

    def strong(self, rows: int) -> int:
        return int(self.strong_share * rows)


UNGRADED = Grading()


class Factors(ABC):
    """Arguments and results are on the side of the `backend`, like the factors, unless a method says otherwise."""

    rows: int
    held_bytes: int
    pairs: Pairs
    backend: Backend = HOST
    grading = UNGRADED
    #: W in L = W (P|pq), which the factors' derivatives need.
    root: Array = None

    def between(self, first: int, last: int) -> "Factors":
        """Return some of the factors. Only those that are packed can be taken apart."""
        assert (first, last) == (0, self.rows)
        return self

    def strong(self) -> "Factors":
        return self.between(0, self.grading.strong(self.rows))

    def in_float32(self) -> "Factors":
        """Return the factors for a use that allows all their products in float32."""
        return self

    @abstractmethod
    def project(self, densities: Array) -> Array:
        """Return tr[L_P D_k], as [k, P]."""

    @abstractmethod
    def combine(self, weights: Array) -> Array:
        """Return Σ_P weights[k, P] L_P, packed by the `pairs`."""

    @abstractmethod
    def exchange(self, pairs: Sequence[tuple[Array, Array]]) -> Array:
        """Return Σ_P L_P A Bᵀ L_P for each pair (A, B). It costs half as much where B is A."""

    @abstractmethod
    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        """Return leftᵀ L_P right on the side of `backend`. `left` should be the narrower of the two host arrays."""


class PackedFactors(Factors):
    """Each L_P is a row of packed pairs. Products are in the precision of their rows, and sums in float64."""

    def __init__(self, store: GradedStore, pairs: Pairs, grading: Grading = UNGRADED, root: Array = None) -> None:
        self.store, self.pairs, self.grading, self.root = store, pairs, grading, root
        self.rows, self.held_bytes, self.backend = store.rows, store.held_bytes, store.backend
        self._first, self._is_rounded = 0, False
        self._on_host = self.backend.name == "cpu"
        self._piece_bytes = _PIECE_BYTES if self._on_host else self.backend.batch_bytes
        self._block_bytes = BLOCK_BYTES if self._on_host else self.backend.batch_bytes

    def between(self, first: int, last: int) -> Factors:
        view = copy.copy(self)
        view._first, view.rows = self._first + first, last - first
        return view

    def in_float32(self) -> Factors:
        view = copy.copy(self)
        view._is_rounded = True
        return view

    def _pieces(self, step: float) -> list[slice]:
        stored = self.store.pieces(step, slice(self._first, self._first + self.rows))
        return [slice(rows.start - self._first, rows.stop - self._first) for rows in stored]

    def _read(self, rows: slice, columns: slice = slice(None)) -> Array:
        block = self.store.read(slice(self._first + rows.start, self._first + rows.stop), columns)
        return block.astype(np.float32, copy=False) if self._is_rounded else block

    def _each(self, work: Callable[[slice, Array], Array], step: float) -> Iterator[Array]:
        """Yield work(rows, their factors) for blocks of `step` rows."""
        blocks = self._pieces(step)
        return counted(self.backend.map(lambda rows: work(rows, self._read(rows)), blocks), "factors", len(blocks))

    @property
    def _packed_step(self) -> int:
        """The rows to take at a time where they are not unpacked."""
        step = self._block_bytes // (8 * self.store.columns)
        return max(_FEWEST_ROWS, step) if self._on_host else step

    def project(self, densities: Array) -> Array:
        folded = self.pairs.fold(densities)
        by_type = {array.dtype: array for array in (folded, folded.astype(np.float32))}
        parts = self._each(lambda _, block: (by_type[block.dtype] @ block.T).astype(float), self._packed_step)
        return self.backend.xp.concatenate(list(parts), axis=1)

    def combine(self, weights: Array) -> Array:
        result = self.backend.xp.zeros((len(weights), self.store.columns), np.float32 if self._is_rounded else float)
        if not self._on_host:  # a device streams whole rows, and adds their product a batch at a time
            for rows, block in self._each(lambda *both: both, self._packed_step):
                for batch in slices(len(weights), self._packed_step):
                    result[batch] += weights[batch, rows].astype(block.dtype, copy=False) @ block
            return result
        pieces = self._pieces(_TILE_ROWS)

        def tiles(columns: slice) -> None:
            for rows in pieces:
                tile = self._read(rows, columns)
                result[:, columns] += weights[:, rows].astype(tile.dtype, copy=False) @ tile

        list(parallel_map(tiles, slices(self.store.columns, BLOCK_BYTES // (8 * min(self.rows, _TILE_ROWS)))))
        return result

    def _half_transformed(self, packed: Array, orbitals: Sequence[Array]) -> list[Array]:
        """Return Cᵀ L_P for each set of orbitals C, as [Pi, q]."""
        xp, size = self.backend.xp, len(orbitals[0])
        step = max(1, self._piece_bytes // (8 * size**2))
        square = np.empty((step, size, size), packed.dtype) if self._on_host else None
        rounded = [c.astype(packed.dtype, copy=False) for c in orbitals]
        halves = [xp.empty((len(packed), c.shape[1], size), packed.dtype) for c in orbitals]
        for piece in slices(len(packed), step):
            matrices = self.pairs.unpack(packed[piece], square)
            for c, half in zip(rounded, halves):
                xp.matmul(c.T, matrices, out=half[piece])
        return [half.reshape(-1, size) for half in halves]

    def exchange(self, pairs: Sequence[tuple[Array, Array]]) -> Array:
        xp, size = self.backend.xp, len(pairs[0][0])
        distinct = {id(c): c for pair in pairs for c in pair}

        def block(_: slice, packed: Array) -> Array:
            halves = dict(zip(distinct, self._half_transformed(packed, list(distinct.values()))))
            return xp.stack([halves[id(left)].T @ halves[id(right)] for left, right in pairs])

        width = max(1, sum(left.shape[1] for left, _ in pairs))
        as_packed = self._block_bytes // (4 * size**2) + (_FEWEST_ROWS if self._on_host else 0)
        as_transformed = self._block_bytes // (16 * size * width)
        total = xp.zeros((len(pairs), size, size))
        for part in self._each(block, min(as_packed, as_transformed)):
            total += part
        return total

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
        self._raw, self.root = raw, root
        self.rows, self.held_bytes = len(root), raw.held_bytes
        self.pairs = raw.pairs

    def project(self, densities: np.ndarray) -> np.ndarray:
        return self._raw.project(densities) @ self.root.T

    def combine(self, weights: np.ndarray) -> np.ndarray:
        return self._raw.combine(weights @ self.root)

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
        return (backend.to_device(self.root) @ raw.reshape(len(raw), -1)).reshape(self.rows, *raw.shape[1:])


def moved(array: Array, source: Backend, target: Backend) -> Array:
    return array if source.name == target.name else target.to_device(source.to_host(array))


def squares_at_a_time(size: int, backend: Backend) -> int:
    return backend.batch_bytes // (8 * size**2)


def transform_squares(matrices: Array, left: Array, right: Array) -> Array:
    """Return leftᵀ M right for symmetric matrices M."""
    count, (size, width) = len(matrices), left.shape
    half = (matrices.reshape(-1, size) @ left).reshape(count, size, width).swapaxes(1, 2).reshape(-1, size)
    return (half @ right).reshape(count, width, right.shape[1])
