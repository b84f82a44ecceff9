"""Arrays that hold NumPy's, and refuse to mix with them. Their pointers are addresses on the host."""

import operator
from dataclasses import dataclass

import numpy as np

from ._device import Device, allocate, count, state, wait

#: Methods that NumPy's do as they are. A test checks them against CuPy.
METHODS = (
    *("reshape", "swapaxes", "transpose", "diagonal", "ravel", "flatten", "squeeze", "astype", "fill"),
    *("sum", "prod", "min", "max", "mean", "trace", "cumsum", "any", "all", "clip", "round", "conj"),
    *("argsort", "argmax", "argmin", "nonzero", "take", "repeat"),
)
#: The host must learn the size of what these return before it can go on. So it must for a mask.
_SIZED_BY_VALUES = ("nonzero", "flatnonzero", "argwhere", "unique", "bincount")


@dataclass
class MemoryPointer:
    """It keeps the array at whose first element it points."""

    array: np.ndarray

    @property
    def ptr(self):
        return self.array.ctypes.data

    def rest(self):
        """Return the bytes from here to the end of the allocation."""
        owner = self.array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        return owner.ravel("K").view(np.uint8)[self.ptr - owner.ctypes.data :]


def wrap(value, kind=None):
    if isinstance(value, tuple | list):
        return (tuple if isinstance(value, tuple) else list)(map(wrap, value))
    if not isinstance(value, np.ndarray | np.generic):
        return value
    array = object.__new__(kind or ndarray)
    array._data = np.asarray(value)
    allocate(array._data)
    return array


def unwrap(value, takes_host=False):
    """`takes_host` is for the places where CuPy accepts NumPy's arrays too."""
    if isinstance(value, ndarray):
        return value._data
    if isinstance(value, np.ndarray) and value.ndim and not takes_host:
        raise TypeError(f"Unsupported type {type(value)}")
    if isinstance(value, tuple | list | type({}.values())):
        return (tuple if isinstance(value, tuple) else list)(unwrap(item, takes_host) for item in value)
    if isinstance(value, slice):
        return slice(
            *(int(edge) if isinstance(edge, ndarray) else edge for edge in (value.start, value.stop, value.step))
        )
    return value


def _note_masks(index):
    for part in index if isinstance(index, tuple) else [index]:
        if getattr(part, "dtype", None) == np.bool_:
            wait("size of a result")


def lifted(function, takes_host=False):
    name = getattr(function, "__name__", "")

    def call(*args, **kwargs):
        if name in _SIZED_BY_VALUES or (name == "where" and len(args) == 1):
            wait("size of a result")
        result = function(*unwrap(args, takes_host), **{key: unwrap(v, takes_host) for key, v in kwargs.items()})
        return kwargs["out"] if isinstance(kwargs.get("out"), ndarray) else wrap(result)

    return call


def unset(array):
    """Fill new memory so that reading it before writing it shows."""
    array.fill(np.nan if array.dtype.kind in "fc" else np.iinfo(np.int8).max)
    return array


def product(function):
    """Lift a matrix product, whose result CuPy always lays out row by row."""

    def call(left, right, out=None):
        left, right = unwrap((left, right))
        result = np.array(function(left, right), order="C", copy=None)
        operations = 2 * result.size * (np.shape(left) or (1,))[-1]
        count("device", operations)
        state.products[result.dtype.name] += operations
        if out is None:
            return wrap(result)
        out._data[...] = result.reshape(out.shape)
        return out

    return call


class ndarray:
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, shape, dtype=float, memptr=None, strides=None, order="C"):
        shape = tuple(map(int, shape)) if isinstance(shape, tuple | list) else (int(shape),)
        if memptr is None:
            self._data = unset(np.empty(shape, dtype, order))
            allocate(self._data)
        else:
            self._data = np.ndarray(shape, dtype, memptr.rest(), strides=strides, order=order)

    data = property(lambda self: MemoryPointer(self._data))
    device = property(lambda self: Device())
    dot, __matmul__ = product(np.dot), product(np.matmul)

    def __rmatmul__(self, left):
        return product(np.matmul)(left, self)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __array_ufunc__(self, ufunc, method, *args, **kwargs):
        return lifted(getattr(ufunc, method))(*args, **kwargs)

    def __array_function__(self, function, types, args, kwargs):
        if function in (np.result_type, np.shape, np.ndim, np.size, np.iscomplexobj):
            return function(*unwrap(args, True), **kwargs)
        return lifted(function)(*args, **kwargs) if all(issubclass(kind, ndarray) for kind in types) else NotImplemented

    def get(self, stream=None, order="C", out=None, blocking=True):
        state.downloads.append(self.nbytes)
        wait("copy to the host")
        if out is None:
            return np.array(self._data, order=order)
        out[...] = self._data
        return out

    def set(self, array, stream=None):
        assert isinstance(array, np.ndarray) and (array.shape, array.dtype) == (self.shape, self.dtype)
        assert self.flags.c_contiguous or self.flags.f_contiguous
        if stream is None:
            state.uploads.append(array.nbytes)
            wait("blocking copy to the device")
            self._data[...] = array
        else:
            assert array.flags.c_contiguous, "CuPy would copy it to memory that is not pinned"
            state.streamed += array.nbytes
            stream.copies.append((self._data, array))

    def view(self, dtype=None, type=None):
        if isinstance(dtype, ndarray.__class__) and issubclass(dtype, ndarray):
            dtype, type = None, dtype
        return wrap(self._data.view(dtype or self.dtype), type or self.__class__)

    def copy(self, order="C"):
        return wrap(self._data.copy(order))

    def __deepcopy__(self, memo):
        return self.copy()

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __float__(self):
        return float(self.item())

    def __int__(self):
        return int(self.item())

    def __bool__(self):
        return bool(self.get())

    def __format__(self, form):
        return format(self.get()[()], form)

    def __getitem__(self, index):
        _note_masks(index)
        index = unwrap(index, True)
        result = self._data[index]
        if not isinstance(result, np.ndarray):  # CuPy's single element is a view
            return wrap(self._data[(*index, ...) if isinstance(index, tuple) else (index, ...)])
        is_copy = result.size and not np.may_share_memory(result, self._data)
        return wrap(np.array(result, order="C", copy=None) if is_copy else result)

    def __setitem__(self, index, value):
        if np.ndim(value):  # a scalar is set by one kernel
            _note_masks(index)
        index = unwrap(index, True)
        scatters = any(isinstance(part, np.ndarray | list) for part in (index if isinstance(index, tuple) else [index]))
        self._data[index] = unwrap(value, scatters)


def _in_place(name):
    def call(self, other):
        getattr(self._data, name)(unwrap(other))
        return self

    return call


def _part(name):
    return property(
        lambda self: wrap(getattr(self._data, name)), lambda self, value: setattr(self._data, name, unwrap(value))
    )


for _name in ("shape", "ndim", "size", "dtype", "nbytes", "itemsize", "strides", "flags"):
    setattr(ndarray, _name, property(operator.attrgetter(f"_data.{_name}")))
for _name in ("T", "real", "imag"):
    setattr(ndarray, _name, _part(_name))
for _name in METHODS:
    setattr(ndarray, _name, lifted(getattr(np.ndarray, _name), takes_host=_name in ("reshape", "take")))
for _name in ("add", "sub", "mul", "truediv", "pow", "floordiv", "mod", "and", "or", "xor"):
    setattr(ndarray, f"__{_name}__", lifted(getattr(np.ndarray, f"__{_name}__")))
    setattr(ndarray, f"__r{_name}__", lifted(getattr(np.ndarray, f"__r{_name}__")))
    setattr(ndarray, f"__i{_name}__", _in_place(f"__i{_name}__"))
for _name in ("neg", "abs", "invert", "divmod", "eq", "ne", "lt", "gt", "le", "ge"):
    setattr(ndarray, f"__{_name}__", lifted(getattr(np.ndarray, f"__{_name}__")))
