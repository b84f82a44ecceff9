"""Holding what the device makes to the host's own values, and that check for the backend's kernels.

gpu4pyscf's CUDA code and ours can be tested only where they run, so every job on a device tests them there.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from .agreement import require_agreement
from .base import Array, Assembly, Backend, Layout, Tile
from .device import CupyBackend
from .host import HOST

#: Rounding leaves less than this many units in the last place of the small results below.
_ROUNDING = 1000


@contextmanager
def checking(backend: CupyBackend) -> Iterator[None]:
    """Count the time within as that of the checks."""
    backend.synchronise()
    start = time.perf_counter()
    try:
        yield
    finally:
        backend.check_seconds += time.perf_counter() - start


def _random(backend: Backend, *shape: int, dtype: type = np.float64) -> Array:
    """Return numbers between 1 and 2, which are the same on either side."""
    return backend.to_device(np.random.default_rng(shape).uniform(1, 2, shape).astype(dtype))


# Each case has sides of different lengths, which are no multiple of a block of threads, so a wrong stride shows.


def _assembly(backend: Backend, dtype: type) -> list[Array]:
    """The rows of the second of two occupied orbitals, in a matrix with two symmetry blocks."""
    virtuals, size = 35, 70
    layout = Layout.of([np.arange(0, size, 2), np.arange(1, size, 2)], backend)
    plus, minus = backend.xp.zeros((2, 3, layout.offsets[-1]), dtype)
    tile = Tile(_random(backend, virtuals, 2, virtuals, dtype=dtype), _random(backend, 2, virtuals, virtuals), 35, 0)
    backend.assemble(tile, Assembly(4.0, _random(backend, 3), _random(backend, size), layout, plus, minus))
    return [plus, minus]


def _reductions(backend: Backend) -> list[Array]:
    sums = backend.weighted_sums(_random(backend, 2, 259), _random(backend, 259))
    return [sums, backend.mode_sums(_random(backend, 2, 3, 259), _random(backend, 2, 3))]


def _preconditioner(backend: Backend, dtype: type) -> list[Array]:
    residuals = _random(backend, 2, 2, 3, 259, dtype=dtype)
    overlaps = backend.precondition(residuals, _random(backend, 2, 3), _random(backend, 259, dtype=dtype))
    return [residuals, overlaps]


def _unpacking(backend: Backend, dtype: type) -> list[Array]:
    packed, columns = _random(backend, 3, 77).astype(dtype), np.random.default_rng(0).integers(-1, 77, (19, 19))
    if isinstance(backend, CupyBackend):
        return [backend.unpack(packed, backend.to_device(columns))]
    return [packed[:, columns] * (columns >= 0)]


def _single_product(backend: Backend) -> list[Array]:
    """The solvers need all of float32's digits. TF32 would round away what this product has beyond the identity."""
    matrix = backend.to_device(np.eye(64, dtype=np.float32) * np.float32(1 + 2**-12))
    return [matrix @ matrix]


_CASES: list[tuple[str, Callable[[Backend], list[Array]], type]] = [
    ("the kernel that assembles A+B and A-B", partial(_assembly, dtype=np.float64), np.float64),
    ("the kernel that assembles A+B and A-B in float32", partial(_assembly, dtype=np.float32), np.float32),
    ("the kernels that sum", _reductions, np.float64),
    ("the preconditioner's kernel", partial(_preconditioner, dtype=np.float64), np.float64),
    ("the preconditioner's kernel in float32", partial(_preconditioner, dtype=np.float32), np.float32),
    ("the kernel that unpacks pairs", partial(_unpacking, dtype=np.float64), np.float64),
    ("the kernel that unpacks pairs in float32", partial(_unpacking, dtype=np.float32), np.float32),
    ("a matrix product in float32", _single_product, np.float32),
]


def check_kernels(backend: CupyBackend) -> None:
    """Run each kernel on a small input. That of the functional is checked with the SCF."""
    with checking(backend):
        for what, case, dtype in _CASES:
            for found, expected in zip(case(backend), case(HOST)):
                tolerance = _ROUNDING * np.finfo(dtype).eps * np.abs(expected).max()
                require_agreement(what, backend.to_host(found), expected, tolerance)
