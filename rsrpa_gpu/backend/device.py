"""The CuPy backend, and the launches of our CUDA kernels."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import resources
from typing import Any

import numpy as np

from ..errors import ConvergenceError, ResourceError, RsrpaError
from ..units import MEGABYTE
from .base import Array, Assembly, Backend, Item, NotPositiveDefiniteError, Tile, Value
from .identities import Identities

_TILE, _ROWS, _THREADS, _POINTS = 32, 8, 256, 128  # as in the kernels' sources
#: CuPy gives any stack to cuSOLVER's batched Jacobi solver, which suits small matrices only.
_JACOBI_ORDER = 64
_LONGEST_GRID_Y = 65_535
#: float32 is 2 times as fast as float64 on a card for data centres, and 32 or 64 times on others.
_FAST_FLOAT64 = 4
KERNEL_SOURCES = ("assemble", "reduce", "pairs", "functional")
#: How the runtime, the driver, and cuBLAS, cuSOLVER and cuTENSOR say it. CuPy raises each as a RuntimeError.
_OUT_OF_MEMORY = re.compile("cudaErrorMemoryAllocation|CUDA_ERROR_OUT_OF_MEMORY|STATUS_ALLOC_FAILED")

_lock = threading.Lock()
#: For each open session, what came before it: the allocator, the pool's limit and the accelerators of reductions.
_displaced: list[tuple[Any, int, list[int]]] = []


def batch_bytes(device_bytes: float) -> int:
    """Return the bytes of a batch: a small part of the device, and no more than keeps any device busy."""
    return int(min(1e9, device_bytes / 50))


def kernel_source(name: str) -> str:
    return resources.files("rsrpa_gpu.kernels").joinpath(f"{name}.cu").read_text()


class CupyBackend(Backend):
    name = "gpu"

    def __init__(self, cap: float | None = None) -> None:
        """`cap` limits the device bytes."""
        import cupy
        import cupyx
        from cupyx.scipy.linalg import solve_triangular

        self.xp = cupy
        # Without this, CuPy ignores the solvers' status, and an instability would become a wrong number.
        self._checked = lambda: cupyx.errstate(linalg="raise")
        self._solve_triangular = solve_triangular
        self._kernels: dict[str, Any] = {}
        self.identities = Identities(self)
        self._cap, self._copies = cap, cupy.cuda.Stream(non_blocking=True)
        self.batch_bytes = batch_bytes(min(cap or np.inf, cupy.cuda.runtime.memGetInfo()[1]))
        runtime = cupy.cuda.runtime
        slowness = runtime.deviceGetAttribute(runtime.cudaDevAttrSingleToDoublePrecisionPerfRatio, runtime.getDevice())
        self.has_slow_float64 = slowness > _FAST_FLOAT64

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """Set CuPy up for the whole process, since gpu4pyscf integrates the functional in threads of its own.

        Every request goes through the pool, under the cap: gpu4pyscf's allocator sends large ones around it.
        Reductions do without CUB's blocks, which take 3 s to compile for each new length.
        """
        cuda, core = self.xp.cuda, self.xp._core
        pool = self.xp.get_default_memory_pool()
        with _lock:
            _displaced.append((cuda.get_allocator(), pool.get_limit(), core.get_reduction_accelerators()))
            core.set_reduction_accelerators([])
            cuda.set_allocator(pool.malloc)
            pool.set_limit(size=int(self._cap or pool.get_limit()))
        try:
            yield
        finally:
            with _lock:
                allocator, limit, accelerators = _displaced.pop()
                core.set_reduction_accelerators(accelerators)
                cuda.set_allocator(allocator)
                pool.set_limit(size=limit)
            self.xp.get_default_pinned_memory_pool().free_all_blocks()

    @contextmanager
    def session(self) -> Iterator[None]:
        try:
            with self._configured():
                yield
                self.identities.confirm()
        except RsrpaError:
            self.identities.confirm()  # as a fault may be its cause
            raise
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and not _OUT_OF_MEMORY.search(str(error)):
                raise
            raise ResourceError(
                "The job ran out of memory on the GPU or the host. If other programs share them, set --device-memory "
                "and --max-memory to what those leave. If not, use --truncate normal, a smaller basis or --device cpu."
            ) from None

    def pinned(self, shape: tuple[int, int], dtype: type) -> np.ndarray:
        """Return page-locked host memory. It is not from CuPy's pool, which rounds up to a power of two."""
        size = np.dtype(dtype).itemsize * shape[0] * shape[1]
        if not size:
            return np.empty(shape, dtype)
        try:
            memory = self.xp.cuda.PinnedMemory(size)
        except RuntimeError as error:
            if not _OUT_OF_MEMORY.search(str(error)):
                raise
            raise ResourceError(
                f"The host cannot pin the {size / MEGABYTE:.0f} MB of factors that the GPU has no room for. Ask for "
                "more host memory or a larger GPU, or use --device cpu, which keeps them in scratch."
            ) from None
        return np.ndarray(shape, dtype, self.xp.cuda.PinnedMemoryPointer(memory, 0))

    def start_upload(self, pinned: np.ndarray) -> Callable[[], Array]:
        """Copy beside the work that is queued next. The function returned makes later work wait for the array."""
        array, work = self.xp.empty(pinned.shape, pinned.dtype), self.xp.cuda.get_current_stream()
        self._copies.wait_event(work.record())  # the pool may have given out memory that queued work still reads
        array.set(pinned, stream=self._copies)
        copied = self._copies.record()

        def arrive() -> Array:
            work.wait_event(copied)
            return array

        return arrive

    def to_device(self, array: Array) -> Array:
        """`cupy.asarray` would go through a pinned buffer of up to twice the size, which its pool then keeps."""
        if isinstance(array, self.xp.ndarray):
            return array
        array = np.ascontiguousarray(array)
        copy = self.xp.empty(array.shape, array.dtype)
        copy.set(array)
        return copy

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(self.xp.asnumpy(array))

    def free_bytes(self) -> int:
        pool = self.xp.get_default_memory_pool()
        pool.free_all_blocks()
        limit = self._cap or pool.get_limit() or np.inf  # gpu4pyscf sets one on import
        return int(min(self.xp.cuda.runtime.memGetInfo()[0], limit - pool.used_bytes()))

    def synchronise(self) -> None:
        self.xp.cuda.runtime.deviceSynchronize()

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        return map(function, items)

    def cholesky(self, matrices: Array) -> Array:
        if matrices.ndim > 2 and matrices.shape[-1] > _JACOBI_ORDER:
            return self.xp.stack([self.cholesky(matrix) for matrix in matrices])
        try:
            with self._checked():
                factors = self.xp.linalg.cholesky(self.xp.ascontiguousarray(matrices))
        except np.linalg.LinAlgError:
            raise NotPositiveDefiniteError from None
        if factors.size:
            self.identities.of_cholesky(matrices, factors)
        return factors

    def inverse_factor(self, matrix: Array) -> Array:
        factor = self.cholesky(matrix)
        inverse = self._solve_triangular(factor, self.xp.eye(len(factor), dtype=factor.dtype), lower=True)
        self.identities.of_inverse(factor, inverse)
        return inverse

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
        values, vectors = self._diagonalise(self.xp.linalg.eigh, matrices)
        if values.size:
            self.identities.of_eigenvectors(matrices, values, vectors)
        return values, vectors

    def eigvalsh(self, matrix: Array) -> Array:
        values = self._diagonalise(self.xp.linalg.eigvalsh, matrix)
        self.identities.of_eigenvalues(matrix, values)
        return values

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
        last = arguments[0][-1:, -1:] ** 2 / self.xp.sqrt(arguments[1][-1:, -1:, None])
        self.identities.of_sums("sums over modes", terms[-1:, -1:], last)
        return self.weighted_sums(terms, self.xp.ones(terms.shape[1]))

    def weighted_sums(self, values: Array, weights: Array) -> Array:
        sums = self.xp.empty(len(values))
        arguments = self._packed(values), self._packed(weights), np.int64(len(weights)), sums
        self._launch("reduce", "weighted_sums", (len(sums),), (_THREADS,), *arguments)
        self.identities.of_sums("weighted sums", sums[-1:], arguments[0][-1:] * arguments[1])
        return sums

    def precondition(self, residuals: Array, shifts: Array, diagonal: Array) -> Array:
        overlaps = self.xp.empty(shifts.shape)
        arguments = residuals, self._packed(shifts), diagonal, *map(np.int64, residuals.shape[2:]), overlaps
        last = residuals[-1:, :, -1:]
        terms = last[:, 0] * last[:, 1] / (diagonal + shifts[-1:, -1:, None].astype(diagonal.dtype))
        self._launch("reduce", f"precondition_{residuals.dtype.name}", (overlaps.size,), (_THREADS,), *arguments)
        self.identities.of_sums("preconditioned residuals", overlaps[-1:, -1:], terms)
        return overlaps

    def unpack(self, packed: Array, columns: Array) -> Array:
        """Return packed[:, columns], with zeros where a column is -1."""
        packed = self.xp.ascontiguousarray(packed)
        squares, name = self.xp.empty((len(packed), *columns.shape), packed.dtype), f"unpack_{packed.dtype.name}"
        sizes = np.int64(packed.shape[1]), np.int64(columns.size)
        for start in range(0, len(packed), _LONGEST_GRID_Y):
            rows = slice(start, start + _LONGEST_GRID_Y)
            grid = -(-columns.size // _THREADS), len(packed[rows])
            self._launch("pairs", name, grid, (_THREADS,), packed[rows], columns, *sizes, squares[rows])
        return squares

    def short_range_functional(
        self, rho: Array, mu: float, local: bool, order: int, weights: tuple[float, float] = (1.0, 1.0)
    ) -> tuple[Array, Array, Array]:
        """Return the energy per electron and its derivatives by rho [spin, 4, point], as PySCF's `eval_xc_eff` does.

        The `weights` are those of the exchange and of the correlation.
        """
        rho, points = self._packed(rho[..., :4, :]), rho.shape[-1]
        energy, first = self.xp.empty(points), self.xp.zeros(rho.shape)
        shape = (-(-points // _POINTS),), (_POINTS,)
        given = (
            rho,
            np.int64(points),
            np.int64(rho.ndim - 1),
            np.float64(mu),
            np.int64(local),
            *map(np.float64, weights),
        )
        self._launch("functional", "short_range_order1", *shape, *given, energy, first)
        if order < 2:
            return energy, first, None
        second = self.xp.zeros((*rho.shape[:-1], *rho.shape))
        self._launch("functional", "short_range_order2", *shape, *given, second)
        return energy, first, second
