"""A strict stand-in for CuPy, on the host. Nothing that runs on it has run on a GPU.

Its arrays refuse to mix with NumPy's, `empty` gives NaN, transfers and live bytes are counted, kernels run
through host_kernels, and the solvers keep quiet about failure unless under cupyx.errstate, all as in CuPy.
"""

import operator
import weakref
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import host_kernels
import numpy as np

#: The methods of an array and the functions of the module that exist here. A test checks them against CuPy.
METHODS = ("reshape", "swapaxes", "transpose", "astype", "copy", "sum", "min", "max", "diagonal", "clip")
FUNCTIONS = (
    "zeros",
    "ones",
    "eye",
    "zeros_like",
    "ascontiguousarray",
    "concatenate",
    "stack",
    "einsum",
    "matmul",
    "sqrt",
    "abs",
    "maximum",
    "full",
    "arange",
)


#: The operations that one integral counts as in the ledger, on either side.
INTEGRAL = 2500


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


state = SimpleNamespace(pooled=True, stage="other")
state.count = lambda side, operations: state.operations.update({(side, state.stage): operations})


def reset(capacity=8e9, reported=None, devices=1):
    """`reported` is the size that the device claims, if it is not the `capacity` at which it fails."""
    state.__dict__.update(capacity=capacity, reported=reported or capacity, devices=devices, checked=False)
    state.__dict__.update(live={}, peak=0, uploads=[], downloads=[], launches=Counter(), eigh_shapes=[])
    state.__dict__.update(operations=Counter(), streamed=0, limit=0)


reset()


def _wrap(value):
    if isinstance(value, tuple):
        return tuple(map(_wrap, value))
    array = owner = np.asarray(value)
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    if owner.nbytes > 1024 and id(owner) not in state.live:
        total = sum(state.live.values()) + owner.nbytes
        if total > min(state.capacity, (state.pooled and state.limit) or np.inf):
            raise (OutOfMemoryError if state.pooled else CUDARuntimeError)(f"Out of memory: {owner.nbytes} bytes")
        state.live[id(owner)], state.peak = owner.nbytes, max(state.peak, total)
        weakref.finalize(owner, state.live.pop, id(owner), None)
    return ndarray(array)


def _unwrap(value):
    if isinstance(value, ndarray):
        return value._data
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    return type(value)(map(_unwrap, value)) if isinstance(value, tuple | list) else value


def _lifted(function):
    return lambda *args, **kwargs: _wrap(
        function(*_unwrap(args), **{key: _unwrap(value) for key, value in kwargs.items()})
    )


class ndarray:
    __array_ufunc__ = None  # so that NumPy leaves mixed arithmetic to us, and we refuse it
    __hash__ = None

    def __init__(self, data):
        self._data = data

    shape, ndim, size, dtype, nbytes = (
        property(operator.attrgetter(f"_data.{n}")) for n in ("shape", "ndim", "size", "dtype", "nbytes")
    )
    T = property(lambda self: _wrap(self._data.T))

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def get(self):
        state.downloads.append(self.nbytes)
        return self._data.copy()

    def set(self, array, stream=None):
        """The data arrive only when the current stream waits for the copy."""
        assert array.shape == self.shape and array.flags.c_contiguous and self._data.flags.c_contiguous
        state.streamed += array.nbytes
        stream.copies.append((self._data, array))

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __float__(self):
        assert self.ndim == 0
        return float(self.get())

    def __bool__(self):
        return bool(self.get())

    def __getitem__(self, index):
        return _wrap(self._data[_unwrap(index)])

    def __setitem__(self, index, value):
        self._data[_unwrap(index)] = _unwrap(value)


for _name in METHODS:
    setattr(ndarray, _name, _lifted(getattr(np.ndarray, _name)))
for _name in ("add", "sub", "mul", "truediv", "matmul", "pow", "floordiv", "mod"):
    for _prefix in ("", "r", "i"):
        setattr(ndarray, f"__{_prefix}{_name}__", _lifted(getattr(np.ndarray, f"__{_prefix}{_name}__")))
for _name in ("neg", "eq", "lt", "gt", "le", "ge"):
    setattr(ndarray, f"__{_name}__", _lifted(getattr(np.ndarray, f"__{_name}__")))
globals().update({_name: _lifted(getattr(np, _name)) for _name in FUNCTIONS})


def empty(shape, dtype=float):
    return _wrap(np.full(shape, np.nan, dtype=dtype))


def empty_like(array):
    return empty(array.shape, array.dtype)


def asarray(array):
    if isinstance(array, ndarray):
        return array
    state.uploads.append(np.asarray(array).nbytes)
    return _wrap(np.array(array))


def asnumpy(array):
    return array.get()


def _cholesky(matrices):
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if state.checked:
            raise
        return np.tril(matrices)  # garbage, in silence


def _eigh(matrices):
    state.eigh_shapes.append(matrices.shape)
    return tuple(np.linalg.eigh(matrices))


linalg = SimpleNamespace(
    cholesky=_lifted(_cholesky),
    eigh=_lifted(_eigh),
    eigvalsh=_lifted(np.linalg.eigvalsh),
    inv=_lifted(np.linalg.inv),
    solve=_lifted(np.linalg.solve),
)
for _name, _solver in vars(linalg).items():
    _solver.name = _name


class RawKernel:
    def __init__(self, code, name):
        self.code, self.name = code, name

    def __call__(self, grid, block, args):
        state.launches[self.name] += 1
        host_kernels.launch(self.code, self.name, grid, block, _unwrap(args))


def _device_count():
    if not state.devices:
        raise CUDARuntimeError(
            "cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime version"
        )
    return state.devices


def get_default_memory_pool():
    return SimpleNamespace(
        free_all_blocks=lambda: None,
        used_bytes=lambda: sum(state.live.values()),
        get_limit=lambda: state.limit,
        set_limit=lambda size: setattr(state, "limit", size),
        malloc="the pool",
    )


class Stream:
    def __init__(self, non_blocking=False):
        self.copies = []

    def record(self):
        event, self.copies = self.copies, []
        return event

    def wait_event(self, event):
        for target, source in event:
            target[...] = source


@contextmanager
def using_allocator(allocator):
    before, state.pooled = state.pooled, allocator == "the pool"
    try:
        yield
    finally:
        state.pooled = before


cuda = SimpleNamespace(
    Stream=Stream,
    get_current_stream=Stream,
    using_allocator=using_allocator,
    runtime=SimpleNamespace(
        getDeviceCount=_device_count,
        getDevice=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"stand-in on the host"},
        memGetInfo=lambda: (state.reported - sum(state.live.values()), state.reported),
        deviceSynchronize=lambda: None,
    ),
)
