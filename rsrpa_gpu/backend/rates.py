"""How long some work takes on a side, from its rate of matrix products. That is measured once in a process."""

import time

import numpy as np

from ..runtime.stages import Work
from .base import Backend

#: By side: the order of a product that takes some milliseconds, and reaches most of the peak rate.
ORDERS = {"cpu": 900, "gpu": 2048}
#: The share of the peak rate at which a CPU's products run, with the smaller work between them.
_EFFICIENCY = 0.8

# These four give the times of docs/performance.md on an H100 to within a half.
#: Seconds to import gpu4pyscf, to start the device's libraries and to check them.
DEVICE_START = 7.0
#: Seconds of launches and waits in one SCF cycle, whatever its size.
_DEVICE_CYCLE = 0.05
_DEVICE_EFFICIENCY = 0.5
#: The operations for which the host spends a second on launches, small solvers and checks, whatever the card.
_PER_HOST_SECOND = 1e13
#: Bytes per second at which spilled data comes back: over the bus to the device, and from scratch to the host.
SPILL_RATES = {"gpu": 2e10, "cpu": 2e9}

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


def seconds(work: Work, backend: Backend) -> float:
    if backend.name == "cpu":
        return (work.double + work.other) / (_EFFICIENCY * product_rate(backend))
    at_peak = work.double / product_rate(backend) + 2 * work.other / product_rate(backend, np.float32)
    on_host = (work.double + work.other) / _PER_HOST_SECOND + work.cycles * _DEVICE_CYCLE
    return at_peak / _DEVICE_EFFICIENCY + on_host
