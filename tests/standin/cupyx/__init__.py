"""The stand-in for cupyx."""

from contextlib import contextmanager

import cupy
import numpy as np


@contextmanager
def errstate(*, linalg):
    before, cupy.state.checked = cupy.state.checked, linalg == "raise"
    try:
        yield
    finally:
        cupy.state.checked = before


def empty_pinned(shape, dtype=float):
    return np.full(shape, np.nan, dtype)
