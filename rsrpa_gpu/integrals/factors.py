"""Three-index tensors L[P, p, q], symmetric in p and q, and the contractions that the program needs.

An adjoint takes the derivative of an energy by a contraction's result. It adds the derivative by L to `by_factors`,
with each row as `Pairs.fold` gives it, and returns those by the other arguments.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..runtime.progress import counted
from ..runtime.threads import consecutive, slices
from .evaluator import BLOCK_BYTES, Evaluator
from .metric import Cut
from .pairs import Pairs
from .storage import GradedStore

#: On the host, unpacked matrices are worked on in pieces of this size, which stay in the cache.
_PIECE_BYTES = 4_000_000
#: A tile has no more rows, so that each is long enough to be read well from scratch.
_TILE_ROWS = 600
#: With fewer rows in hand, a thread spends its time on adding up results.
_FEWEST_ROWS = 12
#: This part of the long-range factors gives the response of K to some thousandths, or for F and Ne hundredths.
_FEWEST_SHARE = 0.3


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

    @property
    def thinned(self) -> "Grading":
        """The same with as few leading factors as will do for a response that is corrected at once."""
        return replace(self, leading_share=min(self.leading_share, _FEWEST_SHARE))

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
    #: What made them, if they are to be differentiated, and the directions of its metric that they lack.
    evaluator: Evaluator
    cut: Cut | None = None

    def between(self, first: int, last: int) -> "Factors":
        """Return some of the factors. Only those that are graded can be taken apart."""
        assert (first, last) == (0, self.rows)
        return self

    def strong(self) -> Self:
        return cast(Self, self.between(0, self.grading.strong(self.rows)))

    def at_hand(self) -> "Factors":
        """Return the factors, or if each use of them makes their integrals again, the leading ones that are stored."""
        return self

    def in_float32(self) -> Self:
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

    def excitations(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        """Return the same as [ia, P]."""
        return backend.xp.ascontiguousarray(self.transform(left, right, backend).reshape(self.rows, -1).T)


class PackedFactors(Factors):
    """Each L_P is a row of packed pairs. Products are in the precision of their rows, and sums in float64."""

    def __init__(self, store: GradedStore, pairs: Pairs, grading: Grading = UNGRADED) -> None:
        self.store, self.pairs, self.grading = store, pairs, grading
        self.rows, self.held_bytes, self.backend = store.rows, store.held_bytes, store.backend
        self._first, self._is_rounded = 0, False
        self._on_host = self.backend.name == "cpu"
        self._piece_bytes = _PIECE_BYTES if self._on_host else self.backend.batch_bytes
        self._block_bytes = BLOCK_BYTES if self._on_host else self.backend.batch_bytes

    def between(self, first: int, last: int) -> Self:
        view = copy.copy(self)
        view._first, view.rows = self._first + first, last - first
        return view

    def in_float32(self) -> Self:
        view = copy.copy(self)
        view._is_rounded = True
        return view

    def _pieces(self, step: float) -> list[slice]:
        stored = self.store.pieces(step, slice(self._first, self._first + self.rows))
        return [slice(rows.start - self._first, rows.stop - self._first) for rows in stored]

    def _read(self, rows: slice, columns: slice = slice(None)) -> Array:
        block = self.store.read(slice(self._first + rows.start, self._first + rows.stop), columns)
        return block.astype(np.float32, copy=False) if self._is_rounded else block

    def new_derivatives(self, memory: float) -> GradedStore:
        """Return zeros for `by_factors`, graded like the factors, of which `memory` bytes stay on their side."""
        store = GradedStore(self.rows, self.store.columns, memory, self.grading.double(self.rows), self.backend)
        for rows in slices(self.rows, self._packed_step):
            store.write(rows.start, 0, self.backend.xp.zeros((rows.stop - rows.start, store.columns)))
        return store

    def column_tiles(self, rows: int) -> list[slice]:
        """Cut the pairs for work on so many rows at a time."""
        return slices(self.store.columns, self._block_bytes // (8 * rows))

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
        if not self._on_host and self.store.spills:  # a device streams whole rows
            for rows, block in self._each(lambda *both: both, self._packed_step):
                for batch in slices(len(weights), self._packed_step):
                    result[batch] += weights[batch, rows].astype(block.dtype, copy=False) @ block
            return result
        pieces = self._pieces(_TILE_ROWS)

        def tiles(columns: slice) -> None:
            for rows in pieces:
                tile = self._read(rows, columns)
                result[:, columns] += weights[:, rows].astype(tile.dtype, copy=False) @ tile

        list(self.backend.map(tiles, self.column_tiles(max(len(weights), min(self.rows, _TILE_ROWS)))))
        return result

    def combine_adjoint(self, weights: Array, by_result: Array, by_factors: GradedStore) -> Array:
        """Return the derivative by the weights."""
        pieces = self._pieces(_TILE_ROWS)

        def tiles(columns: slice) -> Array:
            parts = []
            for rows in pieces:
                tile = self._read(rows, columns)
                derivatives = by_result[:, columns].astype(tile.dtype, copy=False)
                parts.append((derivatives @ tile.T).astype(float))
                by_factors.add(
                    self._first + rows.start, columns.start, weights[:, rows].astype(tile.dtype).T @ derivatives
                )
            return self.backend.xp.concatenate(parts, axis=1)

        return sum(self.backend.map(tiles, self.column_tiles(min(self.rows, _TILE_ROWS))))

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

    def _half_step(self, size: int, width: int) -> int:
        """Return the rows to take at a time where they meet so many orbitals."""
        fitting = self._block_bytes // max(4 * size**2, 16 * size * width)
        return fitting + _FEWEST_ROWS if self._on_host else fitting

    def each_half(self, orbitals: Array, work: Callable[[slice, Array], Array]) -> Iterator[Array]:
        """Yield work(rows, Cᵀ L_P as [P, i, q]) for blocks of rows, which the shape of the `orbitals` C decides."""
        size, width = orbitals.shape

        def block(rows: slice, packed: Array) -> Array:
            return work(rows, self._half_transformed(packed, [orbitals])[0].reshape(len(packed), width, size))

        return self._each(block, self._half_step(size, width))

    def exchange(self, pairs: Sequence[tuple[Array, Array]]) -> Array:
        xp, size = self.backend.xp, len(pairs[0][0])
        distinct = {id(c): c for pair in pairs for c in pair}

        def block(_: slice, packed: Array) -> Array:
            halves = dict(zip(distinct, self._half_transformed(packed, list(distinct.values()))))
            sides = [(halves[id(left)], halves[id(right)]) for left, right in pairs]
            return xp.stack([self.backend.gram(left) if left is right else left.T @ right for left, right in sides])

        total = xp.zeros((len(pairs), size, size))
        for part in self._each(block, self._half_step(size, sum(left.shape[1] for left, _ in pairs))):
            total += part
        return total

    def exchange_adjoint(self, orbitals: Sequence[Array], by_result: Array, by_factors: GradedStore) -> None:
        """For the pairs (C, C) of these `orbitals`. The derivative by each C is twice `exchange_on` its result's."""
        operands = _Rounded(*orbitals), _Rounded(*(2 * by_result))

        def piece(rows: slice, packed: Array) -> None:
            squares, pairs = self.pairs.unpack(packed), zip(*(arrays[packed.dtype] for arrays in operands))
            products = sum(c @ _times(c.T @ squares, matrix) for c, matrix in pairs)
            by_factors.add(self._first + rows.start, 0, self.pairs.fold(products))

        list(self._each(piece, squares_at_a_time(len(by_result[0]), self.backend)))

    def exchange_on(self, matrices: Array, orbitals: Sequence[Array]) -> list[Array]:
        """Return Σ_P L_P M L_P C for each symmetric matrix M and its orbitals C, at the cost of thin products."""
        size, operands = len(matrices[0]), (_Rounded(*orbitals), _Rounded(*matrices))

        def piece(_: slice, packed: Array) -> Array:
            squares, pairs = self.pairs.unpack(packed), zip(*(arrays[packed.dtype] for arrays in operands))
            halves = [_times(c.T @ squares, matrix) for c, matrix in pairs]
            return self.backend.xp.concatenate([(half @ squares).sum(axis=0, dtype=float) for half in halves])

        widths = [c.shape[1] for c in orbitals]
        total = sum(
            self._each(piece, squares_at_a_time(size, self.backend)), self.backend.xp.zeros((sum(widths), size))
        )
        return [total[rows].T for rows in consecutive(widths)]

    def _transform_into(self, result: Array, left: np.ndarray, right: np.ndarray) -> None:
        wide = _Rounded(self.backend.to_device(right))

        def piece(rows: slice, half: Array) -> None:
            result[rows] = _times(half, *wide[half.dtype])

        list(self.each_half(self.backend.to_device(left), piece))

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        result = self.backend.xp.empty((self.rows, left.shape[1], right.shape[1]))
        self._transform_into(result, left, right)
        return moved(result, self.backend, backend)

    def excitations(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        result = self.backend.xp.empty((left.shape[1], right.shape[1], self.rows))
        self._transform_into(result.transpose(2, 0, 1), left, right)
        return moved(result.reshape(-1, self.rows), self.backend, backend)

    def transform_adjoint(
        self, left: Array, right: Array, by_result: Array, by_factors: GradedStore
    ) -> tuple[Array, Array]:
        """Return the derivatives by `left` and by `right`."""
        size, sides = len(left), _Rounded(left, right)

        def piece(rows: slice, packed: Array) -> tuple[Array, Array]:
            squares, (narrow, wide) = self.pairs.unpack(packed), sides[packed.dtype]
            derivatives = by_result[rows].astype(packed.dtype, copy=False)
            half = _times(derivatives, wide.T)
            by_factors.add(self._first + rows.start, 0, self.pairs.fold(narrow @ half))
            transformed = (narrow.T @ squares).reshape(-1, size)
            return (half @ squares).sum(axis=0).T, transformed.T @ derivatives.reshape(len(transformed), -1)

        totals = self.backend.xp.zeros(left.shape), self.backend.xp.zeros(right.shape)
        for parts in self._each(piece, squares_at_a_time(size, self.backend)):
            for total, part in zip(totals, parts):
                total += part
        return totals


class _Rounded(dict[np.dtype, list[Array]]):
    """Some arrays, by the type of the rows that they are to meet."""

    def __init__(self, *arrays: Array) -> None:
        self._arrays = arrays

    def __missing__(self, dtype: np.dtype) -> list[Array]:
        return self.setdefault(dtype, [array.astype(dtype, copy=False) for array in self._arrays])


def _times(stack: Array, matrix: Array) -> Array:
    """Return stack @ matrix, as one product."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], matrix.shape[1])


def moved(array: Array, source: Backend, target: Backend) -> Array:
    return array if source.name == target.name else target.to_device(source.to_host(array))


def squares_at_a_time(size: int, backend: Backend) -> int:
    return backend.batch_bytes // (8 * size**2)


def transform_squares(matrices: Array, left: Array, right: Array) -> Array:
    """Return leftᵀ M right for symmetric matrices M."""
    count, (size, width) = len(matrices), left.shape
    half = (matrices.reshape(-1, size) @ left).reshape(count, size, width).swapaxes(1, 2).reshape(-1, size)
    return (half @ right).reshape(count, width, right.shape[1])
