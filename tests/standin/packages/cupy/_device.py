"""The made-up device: its memory, its streams, and the counts of what is asked of it."""

import threading
import weakref
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np

#: The operations that one integral counts as in the ledger, on either side.
INTEGRAL = 2500
#: Smaller arrays are not counted as memory.
_NEGLIGIBLE = 1024

state = SimpleNamespace(stage="other")
_local = threading.local()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


def reset(capacity=8e9, reported=None, devices=1, pinnable=np.inf):
    """Start afresh. `reported` is the size that the device claims, if it is not the `capacity` at which it fails."""
    state.capacity, state.reported, state.devices, state.pinnable = capacity, reported or capacity, devices, pinnable
    state.live, state.peak, state.limit = {}, 0, 0
    state.pinned, state.pinned_peak = 0, 0
    state.uploads, state.downloads, state.streamed = [], [], 0
    state.launches, state.operations, state.eigh_shapes = Counter(), Counter(), []
    state.waits, state.engine_passes = Counter(), Counter()  # by their cause, and by the number of their integrals
    state.checked, state.float64_slowness, state.products = False, 2, Counter()
    state.accelerators = [1]  # CUB


def count(side, operations):
    state.operations[side, state.stage] += operations


def wait(cause):
    """Count a point at which the host stands still until the device has done all that is queued."""
    state.waits[cause] += 1


def _used():
    return sum(list(state.live.values()))


def _malloc(size):
    """Allocate around the pool, where no limit binds and a failure is no MemoryError."""
    if _used() + size > state.capacity:
        raise CUDARuntimeError("cudaErrorMemoryAllocation: out of memory")


class MemoryPool:
    def malloc(self, size):
        if _used() + size > min(state.capacity, state.limit or np.inf):
            raise OutOfMemoryError(f"Out of memory allocating {size} bytes")

    def set_limit(self, size=None, fraction=None):
        state.limit = size if fraction is None else int(fraction * state.reported)

    def get_limit(self):
        return state.limit

    def used_bytes(self):
        return _used()

    total_bytes = used_bytes

    def free_all_blocks(self):
        pass


pool = MemoryPool()


def set_allocator(allocator):
    state.allocator = allocator


def get_allocator():
    return getattr(_local, "allocator", None) or state.allocator


@contextmanager
def using_allocator(allocator):
    """As in CuPy, this holds for the present thread only."""
    before, _local.allocator = getattr(_local, "allocator", None), allocator
    try:
        yield
    finally:
        _local.allocator = before


def allocate(array):
    """Ask the allocator for the memory under an array, unless it is on the device already."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    if array.nbytes > _NEGLIGIBLE and id(array) not in state.live:
        get_allocator()(array.nbytes)
        state.live[id(array)] = array.nbytes
        state.peak = max(state.peak, _used())
        weakref.finalize(array, state.live.pop, id(array), None)


class PinnedMemory:
    def __init__(self, size):
        if state.pinned + size > state.pinnable:
            raise CUDARuntimeError("cudaErrorMemoryAllocation: out of memory")
        self.bytes = np.full(size, 0xFF, np.uint8)  # as numbers, these are NaN
        state.pinned += size
        state.pinned_peak = max(state.pinned_peak, state.pinned)
        weakref.finalize(self.bytes, lambda: setattr(state, "pinned", max(0, state.pinned - size)))


def PinnedMemoryPointer(memory, offset):
    return memory.bytes[offset:]


class Device:
    id = 0

    def __init__(self, device=None):
        assert device in (None, 0), "only the first device may be used"

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def __eq__(self, other):
        return isinstance(other, Device)

    def synchronize(self):
        wait("synchronisation")


class Stream:
    """A copy that is queued on a stream arrives only when another stream waits for it."""

    ptr = 0

    def __init__(self, non_blocking=False):
        self.copies = []

    def record(self):
        event, self.copies = self.copies, []
        return event

    def wait_event(self, event):
        for target, source in event:
            target[...] = source

    def synchronize(self):
        wait("synchronisation")


class Event:
    def record(self):
        pass

    def synchronize(self):
        wait("synchronisation")


def getDeviceCount():
    if not state.devices:
        raise CUDARuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")
    return state.devices


def getDeviceProperties(device):
    """Those of an A100, but for its name and size."""
    getDeviceCount()
    sizes = {"totalGlobalMem": 40 * 2**30, "sharedMemPerBlockOptin": 166912, "sharedMemPerBlock": 49152}
    return {"name": b"stand-in on the host", "multiProcessorCount": 108, "major": 8, "minor": 0, **sizes}


reset()
set_allocator(pool.malloc)
