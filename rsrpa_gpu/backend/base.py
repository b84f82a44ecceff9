"""What an algorithm may ask of the hardware, beyond the array functions in `xp`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..errors import ResourceError
from ..runtime.threads import slices

#: A NumPy or CuPy array, whichever the backend in hand makes.
Array = Any
Item = TypeVar("Item")
Value = TypeVar("Value")


#: The part of a device's free memory that is planned with. The rest is for cuBLAS and cuSOLVER.
DEVICE_SHARE = 0.9
#: A narrower product would not fill a device.
_GRAM_BAND = 512


class NotPositiveDefiniteError(ArithmeticError):
    """A matrix that had to be positive definite is not."""


@dataclass(frozen=True)
class Layout:
    """Where a block-diagonal matrix keeps its elements: block after block, each row by row."""

    members: list[np.ndarray]  # per block, its rows in the whole matrix, ascending (on the host)
    offsets: list[int]  # per block, where it starts; last, the total size
    block_of: Array  # per row, int64
    row_start: Array  # per row, where it starts, int64
    position: Array  # per row, its index within its block, int64

    @classmethod
    def of(cls, members: Sequence[np.ndarray], backend: "Backend") -> "Layout":
        offsets = np.cumsum([0] + [len(rows) ** 2 for rows in members]).tolist()
        block_of, row_start, position = np.empty((3, sum(map(len, members))), dtype=np.int64)
        for block, rows in enumerate(members):
            block_of[rows], position[rows] = block, np.arange(len(rows))
            row_start[rows] = offsets[block] + len(rows) * np.arange(len(rows))
        return cls(list(members), offsets, *map(backend.to_device, (block_of, row_start, position)))

    def view(self, storage: Array, block: int) -> Array:
        """Return one block of each matrix in `storage`, as (matrices, size, size)."""
        size = len(self.members[block])
        return storage[:, self.offsets[block] : self.offsets[block + 1]].reshape(-1, size, size)


@dataclass(frozen=True)
class Tile:
    """The integrals between the excitations of one occupied orbital i and those of one spin channel."""

    direct: Array  # K[a, j, b] = (ia|jb)
    coulomb: Array | None  # J[j, a, b] = (ij|ab), float64; None where no exchange kernel acts
    first_row: int
    first_column: int


@dataclass(frozen=True)
class Assembly:
    """What to build from tiles, and where: A+B = D + λ (wK - J - X) and A-B = D + λ (X - J)."""

    direct_weight: float  # w
    couplings: Array  # λ, float64
    gaps: Array  # D, float64
    layout: Layout
    plus: Array  # (λ, elements)
    minus: Array  # (λ, elements)
    origin: int = 0  # the element of the layout at which plus and minus begin


class Backend(ABC):
    """Linear algebra acts on the last two axes, and on stacks of matrices."""

    name: str
    xp: Any
    #: How many bytes of operands a batched operation should take at once.
    batch_bytes: int
    #: The time that checks against the host have taken.
    check_seconds = 0.0
    #: Whether products in float64 are so slow, as on a consumer card, that float32 pays even for twice the work.
    has_slow_float64 = False

    @abstractmethod
    def to_device(self, array: Array) -> Array:
        """Return an array on this side. One that is here already is not copied."""

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray: ...

    @abstractmethod
    def free_bytes(self) -> int | None:
        """Return the free device memory, or None if arrays live in host memory."""

    def device_room(self) -> float:
        """Return the device bytes to plan with."""
        return DEVICE_SHARE * (self.free_bytes() or 0)

    def synchronise(self) -> None:  # noqa: B027  (the host has nothing to wait for)
        """Wait until the work that was queued is done."""

    @contextmanager
    def session(self) -> Iterator[None]:
        """The context within which a calculation allocates. Running out of memory ends it with ResourceError."""
        try:
            yield
        except MemoryError:
            raise ResourceError("The machine ran out of memory. Set a lower --max-memory.") from None

    @abstractmethod
    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        """Yield the results of independent pieces of work, in order."""

    def summed_product(self, first: Array, second: Array, axis: int) -> Array:
        """Return the sum of first * second along an axis, which is counted from the end.

        CuPy's `einsum` would make transposed copies of both, and a batch of tiny products.
        """
        return (first * second).sum(axis=axis)

    def gram(self, matrix: Array) -> Array:
        """Return matrixᵀ matrix. CuPy's product does not see the symmetry, so only the lower bands are multiplied."""
        size = matrix.shape[1]
        result = self.xp.empty((size, size), matrix.dtype)
        for rows in slices(size, _GRAM_BAND):
            result[rows, : rows.stop] = band = matrix[:, rows].T @ matrix[:, : rows.stop]
            result[: rows.start, rows] = band[:, : rows.start].T
        return result

    @abstractmethod
    def cholesky(self, matrices: Array) -> Array:
        """Return lower factors, or raise NotPositiveDefiniteError."""

    @abstractmethod
    def inverse_factor(self, matrix: Array) -> Array:
        """Return the inverse of the lower Cholesky factor. The matrix may be overwritten."""

    @abstractmethod
    def eigh(self, matrices: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def eigvalsh(self, matrix: Array) -> Array: ...

    def response_traces(self, plus: Array, factors: Array, vectors: Array) -> Array:
        """Return tr[Vᵀ C (Cᵀ plus C)^-½ Cᵀ V] for stacks of `plus` and lower `factors` C, and `vectors` V.

        Raise NotPositiveDefiniteError if a `plus` is not.
        """
        transposed = factors.swapaxes(-1, -2)
        squares, rotation = self.eigh(transposed @ plus @ factors)
        if not float(squares.min()) > 0:
            raise NotPositiveDefiniteError
        return self.mode_sums(rotation.swapaxes(-1, -2) @ (transposed @ vectors), squares)

    @abstractmethod
    def assemble(self, tile: Tile, target: Assembly) -> None:
        """Write a tile's part of A+B and A-B for every λ. X[a, j, b] is K[b, j, a]."""

    @abstractmethod
    def mode_sums(self, amplitudes: Array, squares: Array) -> Array:
        """Return Σ_kp amplitudes[m, k, p]² / sqrt(squares[m, k]) for each m, in float64."""

    @abstractmethod
    def weighted_sums(self, values: Array, weights: Array) -> Array:
        """Return Σ_k values[m, k] weights[k] for each m, in float64."""

    @abstractmethod
    def precondition(self, residuals: Array, shifts: Array, diagonal: Array) -> Array:
        """Divide residuals[p, :, l, x] by diagonal[x] + shifts[p, l], in place.

        Return Σ_x residuals[p, 0, l, x] residuals[p, 1, l, x] / (diagonal[x] + shifts[p, l]) of the
        undivided residuals, as float64.
        """
