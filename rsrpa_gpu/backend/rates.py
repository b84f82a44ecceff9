"""How fast a side multiplies matrices, measured once in a process."""

import time

import numpy as np

from .base import Backend

#: By side: the order of a product that takes some milliseconds, and reaches most of the peak rate.
ORDERS = {"cpu": 900, "gpu": 2048}
_rates: dict[tuple[str, type], float] = {}


def product_rate(backend: Backend, dtype: type = np.float64) -> float:
    """Return the operations per second of a matrix product."""
    if (backend.name, dtype) not in _rates:
        order = ORDERS[backend.name]
        matrix, times = backend.xp.full((order, order), 0.5, dtype), []
        for _ in range(3):
            backend.synchronise()
            start = time.perf_counter()
            matrix @ matrix
            backend.synchronise()
            times.append(time.perf_counter() - start)
        _rates[backend.name, dtype] = 2 * order**3 / min(times)
    return _rates[backend.name, dtype]
