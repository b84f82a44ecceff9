"""Parallel loops on the CPU.

NumPy, SciPy and PySCF each bring a thread pool, and idle pools spin against busy ones. Loops over
blocks therefore run on Python threads with every library held to one thread, which also makes
NumPy's elementwise work parallel. OMP_NUM_THREADS sets the number of threads, and by default
there is one for each core that the process is allowed.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller lists the libraries)
from pyscf import lib
from threadpoolctl import ThreadpoolController

from .allotment import container_cores, dask_worker, slurm_cores

Item = TypeVar("Item")
Value = TypeVar("Value")

_lock = threading.Lock()
_limits: list[Any] = []


def thread_count() -> int:
    """Return OpenMP's number of threads, which unless the user has set it knows nothing of quotas."""
    count = max(1, lib.num_threads())
    return count if os.environ.get("OMP_NUM_THREADS") else min(count, *_quotas(), slurm_cores() or count)


@cache
def _quotas() -> list[int]:
    return container_cores()


@contextmanager
def allotted_threads() -> Iterator[None]:
    """Give OpenMP and BLAS the `thread_count`.

    BLAS keeps a lower number of the user's, but not the single thread that Dask's nanny leaves it.
    """
    count, blas = thread_count(), _controller().select(user_api="blas")
    now = max((library["num_threads"] for library in blas.info()), default=count)
    wanted = count if dask_worker() else min(count, now)
    # While another job of this process has BLAS on one thread, that job restores it.
    with lib.with_omp_threads(count), nullcontext() if wanted == now or _limits else blas.limit(limits=wanted):
        yield


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so the last user to leave lifts it."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if limit is not None:
                limit.restore_original_limits()


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """Yield function(item) in order, so that a sum does not depend on the number of threads."""
    work = list(items)
    workers = min(thread_count(), len(work))
    if workers <= 1:
        yield from map(function, work)
        return
    with serial_blas():
        pool = ThreadPoolExecutor(workers, initializer=lib.num_threads, initargs=(1,))
        try:
            running: deque[Future[Value]] = deque()
            for item in work:
                running.append(pool.submit(function, item))
                if len(running) > 2 * workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def slices(total: int, step: float) -> list[slice]:
    """Cut range(total) into nearly equal slices of at most `step` (and at least one) items."""
    count = -(-total // max(1, int(step)))
    return [slice(total * k // count, total * (k + 1) // count) for k in range(count)]


def consecutive(lengths: Iterable[int]) -> list[slice]:
    """Return slices of these lengths, one after the other."""
    return [slice(*pair) for pair in pairwise(accumulate(lengths, initial=0))]
