"""A strict stand-in for CuPy, on the host. Nothing that runs on it has run on a GPU.

Its arrays refuse to mix with NumPy's, `empty` gives NaN, transfers and live bytes are counted, kernels run
through host_kernels, and the solvers keep quiet about failure unless under cupyx.errstate, all as in CuPy.
It is wide enough to carry gpu4pyscf's Python code. Whatever else that imports is there, and raises if it is called.
"""

import host_kernels
import numpy as np
from absent import module

from . import _device
from ._array import METHODS, lifted, ndarray, product, unset, unwrap, wrap
from ._device import INTEGRAL, count, reset, state

__all__ = ["INTEGRAL", "METHODS", "count", "ndarray", "reset", "state"]
__version__ = "14.2.0+standin"
#: These accept NumPy's arrays in CuPy too.
_TAKING_HOST = ("hstack", "vstack", "append", "split", "arange", "full", "zeros", "ones", "eye", "take", "repeat")
#: The operations of a factorisation, in units of rows × columns × the smaller of the two.
FACTORISATIONS = {"eigh": 10, "eigvalsh": 2, "svd": 10, "qr": 4, "inv": 2, "solve": 2, "cholesky": 1}
#: cuSOLVER iterates these under the host's control, whether or not their status is asked for.
_ALWAYS_WAITING = ("eigh", "eigvalsh", "svd")

dot, matmul = product(np.dot), product(np.matmul)


def __getattr__(name):
    """Any other function is NumPy's. A slow test checks that CuPy has those that the package uses."""
    if name.startswith("__"):
        raise AttributeError(name)
    value = getattr(np, name)
    return lifted(value, name in _TAKING_HOST) if callable(value) and not isinstance(value, type) else value


def empty(shape, dtype=float, order="C"):
    return ndarray(shape, dtype, order=order)


def empty_like(array, dtype=None, order="K", shape=None):
    return wrap(unset(np.empty_like(unwrap(array, True), dtype, order, subok=False, shape=shape)))


def array(source, dtype=None, copy=True, order="K", ndmin=0):
    result = wrap(np.array(unwrap(source, True), dtype, order=order or "K", ndmin=ndmin))
    if isinstance(source, np.ndarray):
        state.uploads.append(result.nbytes)
    return result


def asarray(source, dtype=None, order=None, blocking=False):
    if not isinstance(source, ndarray):
        return array(source, dtype, order=order)
    data = np.asarray(source._data, dtype, order)
    return source if data is source._data and type(source) is ndarray else wrap(data)


def asnumpy(source, stream=None, order="C", out=None, blocking=True):
    return source.get(order=order, out=out) if isinstance(source, ndarray) else np.asarray(source, order=order)


def einsum(subscripts, *operands, **options):
    count("device", 2 * max(operand.size for operand in operands))
    return lifted(np.einsum, True)(subscripts, *operands, **{"optimize": len(operands) > 2, **options})


def concatenate(arrays, axis=0):
    return wrap(np.ascontiguousarray(np.concatenate(unwrap(list(arrays)), axis)))


def stack(arrays, axis=0):
    return wrap(np.ascontiguousarray(np.stack(unwrap(list(arrays)), axis)))


def fuse(function=None, **options):
    return function or (lambda decorated: decorated)


memoize = fuse


def _cholesky(matrices):
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if state.checked:
            raise
        return np.tril(matrices)  # garbage, in silence


def _eigh(matrices, UPLO="L"):
    """cuSOLVER leaves the vectors column by column."""
    state.eigh_shapes.append(matrices.shape)
    values, vectors = np.linalg.eigh(matrices, UPLO)
    return values, np.ascontiguousarray(vectors.swapaxes(-1, -2)).swapaxes(-1, -2)


def _solver(name):
    solve = lifted({"cholesky": _cholesky, "eigh": _eigh}.get(name, getattr(np.linalg, name)))

    def call(matrices, *args, **kwargs):
        count("device", FACTORISATIONS[name] * matrices.size * min(matrices.shape[-2:]))
        if state.checked or name in _ALWAYS_WAITING:
            _device.wait("a solver's status")
        return solve(matrices, *args, **kwargs)

    return call


class RawKernel:
    def __init__(self, code, name, *args, **options):
        self.code, self.name = code, name

    def __call__(self, grid, block, args):
        state.launches[self.name] += 1
        host_kernels.launch(self.code, self.name, grid, block, unwrap(args))


def ElementwiseKernel(*args, **options):
    """gpu4pyscf defines some on import, for features that we do not use."""


ReductionKernel = RawModule = ElementwiseKernel


def get_default_memory_pool():
    return _device.pool


def get_default_pinned_memory_pool():
    return _device.MemoryPool()


def _of_the_device(*names):
    return {name: getattr(_device, name) for name in names}


_core = module(
    "cupy._core",
    get_reduction_accelerators=lambda: state.accelerators,
    set_reduction_accelerators=lambda accelerators: setattr(state, "accelerators", accelerators),
)
linalg = module(
    "cupy.linalg",
    LinAlgError=np.linalg.LinAlgError,
    norm=lifted(np.linalg.norm),
    **{name: _solver(name) for name in FACTORISATIONS},
)
cuda = module(
    "cupy.cuda",
    **_of_the_device("Device", "Stream", "Event", "PinnedMemory", "PinnedMemoryPointer"),
    **_of_the_device("get_allocator", "set_allocator", "using_allocator"),
    get_current_stream=_device.Stream,
    get_elapsed_time=lambda start, stop: 0.0,
    PinnedMemoryPool=_device.MemoryPool,
    set_pinned_memory_allocator=lambda allocator: None,
    device=module("cupy.cuda.device", Device=_device.Device, get_device_id=lambda: 0),
    memory=module("cupy.cuda.memory", **_of_the_device("OutOfMemoryError", "_malloc")),
    runtime=module(
        "cupy.cuda.runtime",
        **_of_the_device("CUDARuntimeError", "getDeviceCount", "getDeviceProperties"),
        getDevice=lambda: 0,
        cudaDevAttrSingleToDoublePrecisionPerfRatio=87,
        deviceGetAttribute=lambda attribute, device: {87: state.float64_slowness}[attribute],
        memGetInfo=lambda: (state.reported - _device.pool.used_bytes(), state.reported),
        deviceSynchronize=lambda: _device.wait("synchronisation"),
        deviceSetLimit=lambda limit, value: None,
        deviceCanAccessPeer=lambda first, second: True,
        runtimeGetVersion=lambda: 12090,
    ),
)
