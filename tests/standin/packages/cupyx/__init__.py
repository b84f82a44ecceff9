"""The stand-in for cupyx."""

from contextlib import contextmanager

import cupy
import scipy.linalg as host_linalg
import scipy.special as host_special
from absent import module


@contextmanager
def errstate(*, linalg):
    before, cupy.state.checked = cupy.state.checked, linalg == "raise"
    try:
        yield
    finally:
        cupy.state.checked = before


_FUNCTIONS = {name: cupy.lifted(getattr(host_linalg, name)) for name in ("expm", "solve_triangular", "block_diag")}
scipy = module(
    "cupyx.scipy",
    linalg=module("cupyx.scipy.linalg", **_FUNCTIONS),
    special=module("cupyx.scipy.special", gammainc=cupy.lifted(host_special.gammainc)),
)
