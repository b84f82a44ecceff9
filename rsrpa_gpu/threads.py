"""Parallel loops on the CPU.

NumPy, SciPy and PySCF each bring a thread pool, and idle pools spin against busy ones. Loops over
blocks therefore run on Python threads with every library held to one thread, which also makes
NumPy's elementwise work parallel. OMP_NUM_THREADS sets the number of threads.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller lists the libraries)
from pyscf import lib
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")

_lock = threading.Lock()
_limits: list[Any] = []


def thread_count() -> int:
    return max(1, lib.num_threads())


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
