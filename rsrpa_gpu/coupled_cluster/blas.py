"""The OpenBLAS in PySCF's wheel takes recent processors for a Pentium 4, and then runs at a fraction of their speed."""

import ctypes
import os
import threading
from pathlib import Path

from threadpoolctl import threadpool_info

_VARIABLE = "OPENBLAS_CORETYPE"


def _has_haswell_instructions() -> bool:
    info = Path("/proc/cpuinfo")
    return info.exists() and {"avx2", "fma"} <= set(info.read_text().split())


def correct_processor() -> None:
    """Have that library choose its kernels again, unless the user has chosen, or another thread may be inside it."""
    if _VARIABLE in os.environ or threading.active_count() > 1:
        return
    for found in threadpool_info():
        mistaken = found.get("architecture") == "Prescott" and Path(found["filepath"]).parent.parent.name == "pyscf"
        if mistaken and _has_haswell_instructions():
            library = ctypes.CDLL(found["filepath"])
            if hasattr(library, "gotoblas_dynamic_init"):
                os.environ[_VARIABLE] = "Haswell"
                library.gotoblas_dynamic_quit()
                library.gotoblas_dynamic_init()
                del os.environ[_VARIABLE]
