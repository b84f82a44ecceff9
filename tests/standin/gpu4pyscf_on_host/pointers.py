"""Reading C's arguments."""

import ctypes

import numpy as np


def at(address, *shape, dtype=float):
    """Return the memory at an address as an array."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if not size:
        return np.zeros(shape, dtype)
    return np.ndarray(shape, dtype, (ctypes.c_char * size).from_address(address))


def integers(address, *shape):
    return at(address, *shape, dtype=np.int32)


def cartesian_count(momentum):
    return (momentum + 1) * (momentum + 2) // 2
