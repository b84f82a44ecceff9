"""How much host memory this process holds and may take."""

import ctypes
import gc

import psutil

from .allotment import address_space, container_headroom, dask_worker, slurm_bytes
from .threads import thread_count

#: The part of the free memory that is taken by default.
_SHARE = 0.8
#: Address space that a thread maps and hardly touches: its stack, its malloc arena and the buffers of three BLAS.
_MAPPED_PER_THREAD = 300_000_000


def resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)


def trim_heap() -> None:
    """Hand freed memory back to the system, where the C library would keep it.

    It keeps even a very large array, if that lay in the gap that an SCF's many small blocks have left in its heap.
    """
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(0)


def release_freed() -> None:
    """Do the same, with what only the garbage collector can free. That takes a tenth of a second."""
    gc.collect()
    trim_heap()


def default_budget() -> int:
    """Return the bytes that the process may hold: what it has, and most of what is free for it."""
    usage, machine = psutil.Process().memory_info(), psutil.virtual_memory()
    free, worker = [machine.available, *container_headroom()], dask_worker()
    free += [slurm_bytes() - usage.rss] if slurm_bytes() else []
    free += [address_space() - usage.vms - _MAPPED_PER_THREAD * thread_count()] if address_space() else []
    spare = _SHARE * min(free)
    if worker:
        # Workers that plan at the same moment all see the same free memory.
        node = min(machine.total, slurm_bytes() or machine.total, *(room + usage.rss for room in container_headroom()))
        spare = min(spare, _SHARE * node / worker.neighbours - usage.rss, (worker.limit or node) - usage.rss)
        spare /= worker.tasks
    return int(usage.rss + max(0, spare))
