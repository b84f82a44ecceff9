"""Puts the stand-in in the place of CuPy, under a released gpu4pyscf whose C functions run on the host.

    python emulation.py interaction FILE --device gpu ...

runs the rsrpa command in that state. None of this is a run on a GPU.
"""

import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import absent
import wheels

_REPLACED = (*absent.PACKAGES, "gpu4pyscf")
#: The modules of each version, between their uses. Importing gpu4pyscf takes seconds.
_imported = {}
_stand_in = {}


def _take_modules(packages):
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] in packages}


@contextmanager
def emulated(version=wheels.GPU4PYSCF["newest"]):
    """Yield the stand-in for CuPy, in a fresh state."""
    real, path, meta_path = _take_modules(_REPLACED), sys.path[:], sys.meta_path[:]
    sys.modules.update(_stand_in | _imported.get(version, {}))
    sys.path[:0] = str(Path(__file__).parent / "packages"), str(wheels.gpu4pyscf(version))
    sys.meta_path.append(absent.AbsentFinder())
    try:
        import cupy
        import gpu4pyscf_on_host

        sys.meta_path.insert(0, gpu4pyscf_on_host.Patcher())
        cupy.reset()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "using cupy as the tensor contraction engine")
            yield cupy
    finally:
        _imported[version] = _take_modules(["gpu4pyscf"])
        _stand_in.update(_take_modules(absent.PACKAGES))
        sys.modules.update(real)
        sys.path[:], sys.meta_path[:] = path, meta_path


if __name__ == "__main__":
    from rsrpa_gpu.cli.main import main

    with emulated():
        sys.exit(main())
