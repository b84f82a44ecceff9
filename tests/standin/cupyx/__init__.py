"""The stand-in for cupyx."""

from contextlib import contextmanager

import cupy


@contextmanager
def errstate(*, linalg):
    before, cupy.state.checked = cupy.state.checked, linalg == "raise"
    try:
        yield
    finally:
        cupy.state.checked = before
