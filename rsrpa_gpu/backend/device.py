"""The CuPy backend, and the launches of our CUDA kernels."""

from collections.abc import Callable, Iterable, Iterator
from importlib import resources
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from .base import Array, Assembly, Backend, Item, NotPositiveDefiniteError, Tile, Value

_TILE, _ROWS, _THREADS = 32, 8, 256  # as in the kernels' sources
#: CuPy gives any stack to cuSOLVER's batched Jacobi solver, which suits small matrices only.
_JACOBI_ORDER = 64


def kernel_source(name: str) -> str:
    return resources.files("rsrpa_gpu.kernels").joinpath(f"{name}.cu").read_text()


class CupyBackend(Backend):
    name = "gpu"
    batch_bytes = 1_000_000_000

    def __init__(self) -> None:
        import cupy
        import cupyx

        self.xp = cupy
        # Without this, CuPy ignores the solvers' status, and an instability would become a wrong number.
        self._checked = lambda: cupyx.errstate(linalg="raise")
        self._kernels: dict[str, Any] = {}

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(self.xp.asnumpy(array))

    def free_bytes(self) -> int:
        self.xp.get_default_memory_pool().free_all_blocks()
        return int(self.xp.cuda.runtime.memGetInfo()[0])

    def synchronise(self) -> None:
        self.xp.cuda.runtime.deviceSynchronize()

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        return map(function, items)

    def cholesky(self, matrices: Array) -> Array:
        if matrices.ndim > 2 and matrices.shape[-1] > _JACOBI_ORDER:
            return self.xp.stack([self.cholesky(matrix) for matrix in matrices])
        try:
            with self._checked():
                return self.xp.linalg.cholesky(self.xp.ascontiguousarray(matrices))
        except np.linalg.LinAlgError:
            raise NotPositiveDefiniteError from None

    def _diagonalise(self, solver: Callable[[Array], Any], matrices: Array) -> Any:
        try:
            with self._checked():
                return solver(matrices)
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(
                f"cuSOLVER could not diagonalise a matrix of order {matrices.shape[-1]} ({error}). "
                "Use --solver subspace, or --device cpu."
            ) from None

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        if matrices.ndim > 2 and matrices.shape[-1] > _JACOBI_ORDER:
            values, vectors = zip(*(self.eigh(matrix) for matrix in matrices))
            return self.xp.stack(values), self.xp.stack(vectors)
        return self._diagonalise(self.xp.linalg.eigh, matrices)

    def eigvalsh(self, matrix: Array) -> Array:
        return self._diagonalise(self.xp.linalg.eigvalsh, matrix)

    def _launch(self, source: str, name: str, grid: tuple[int, ...], block: tuple[int, ...], *arguments: Any) -> None:
        """Launch a kernel. CuPy checks neither types nor strides, and runs an empty grid as one block."""
        if name not in self._kernels:
            self._kernels[name] = self.xp.RawKernel(kernel_source(source), name)
        if min(grid) > 0:
            self._kernels[name](grid, block, arguments)

    def _packed(self, array: Array) -> Array:
        return self.xp.ascontiguousarray(array, dtype=np.float64)

    def assemble(self, tile: Tile, target: Assembly) -> None:
        rows, occupied, virtuals = tile.direct.shape
        layout, with_exchange = target.layout, tile.coulomb is not None
        self._launch(
            "assemble",
            f"assemble_{target.plus.dtype.name}",
            (-(-virtuals // _TILE), -(-rows // _TILE), occupied),
            (_TILE, _ROWS),
            self.xp.ascontiguousarray(tile.direct),
            self._packed(tile.coulomb) if with_exchange else target.gaps,  # not read without exchange
            *map(np.int64, (with_exchange, rows, occupied, virtuals, tile.first_row, tile.first_column)),
            np.float64(target.direct_weight),
            target.couplings,
            np.int64(len(target.couplings)),
            target.gaps,
            layout.block_of,
            layout.row_start,
            layout.position,
            np.int64(target.origin),
            np.int64(target.plus.shape[1]),
            target.plus,
            target.minus,
        )

    def mode_sums(self, amplitudes: Array, squares: Array) -> Array:
        terms = self.xp.empty(squares.shape)
        arguments = self._packed(amplitudes), self._packed(squares), np.int64(amplitudes.shape[2]), terms
        self._launch("reduce", "mode_terms", (terms.size,), (_THREADS,), *arguments)
        return self.weighted_sums(terms, self.xp.ones(terms.shape[1]))

    def weighted_sums(self, values: Array, weights: Array) -> Array:
        sums = self.xp.empty(len(values))
        arguments = self._packed(values), self._packed(weights), np.int64(len(weights)), sums
        self._launch("reduce", "weighted_sums", (len(sums),), (_THREADS,), *arguments)
        return sums

    def precondition(self, residuals: Array, shifts: Array, diagonal: Array) -> Array:
        overlaps = self.xp.empty(shifts.shape)
        arguments = residuals, self._packed(shifts), diagonal, *map(np.int64, residuals.shape[2:]), overlaps
        self._launch("reduce", f"precondition_{residuals.dtype.name}", (overlaps.size,), (_THREADS,), *arguments)
        return overlaps
