"""Which parts of a GPU installation load. It needs no device, so a login node can tell.

gpu4pyscf asks for the device's size when it is imported. Where there is none, a process of its own makes up the
answers and tries the import, and this one is left as it was.
"""

import json
import subprocess
import sys
from dataclasses import asdict
from importlib.util import find_spec
from unittest import mock

from . import libraries
from .gpu4pyscf import import_obstacle, uses_cutensor
from .libraries import Library

#: The entry that says whether gpu4pyscf can use cuTENSOR. It is slower without, but right.
CUTENSOR_BINDING = "cuTENSOR in gpu4pyscf"
OPTIONAL = (*libraries.CUTENSOR, CUTENSOR_BINDING)
_ANY_DEVICE = {"totalGlobalMem": 2**35, "sharedMemPerBlockOptin": 2**16, "sharedMemPerBlock": 2**15}
_PATIENCE = 600  # seconds, as a cluster's file system can be slow


def cupy_is_installed() -> bool:
    return sys.modules["cupy"] is not None if "cupy" in sys.modules else find_spec("cupy") is not None


def _gpu4pyscf() -> list[Library]:
    if obstacle := import_obstacle():
        return [Library("gpu4pyscf", fault=obstacle.cause)]
    found = Library("gpu4pyscf", found=sys.modules["gpu4pyscf"].__version__)
    if uses_cutensor():
        return [found, Library(CUTENSOR_BINDING, found="in use")]
    return [found, Library(CUTENSOR_BINDING, fault="CuPy's binding of it cannot be imported")]


def _gpu4pyscf_without_device() -> list[Library]:
    try:
        command = [sys.executable, "-m", __name__]
        done = subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE, check=True)
        return [Library(**entry) for entry in json.loads(done.stdout.splitlines()[-1])]
    except (OSError, subprocess.SubprocessError, IndexError, ValueError) as error:
        return [Library("gpu4pyscf", fault=f"a trial of its import broke down ({libraries.summary(error)})")]


def survey(has_device: bool) -> list[Library]:
    """Try each library in turn. Without CuPy there is no GPU installation, and the list is empty."""
    if not cupy_is_installed():
        return []
    nvidia = [libraries.load(name) for name in (*libraries.REQUIRED, *libraries.CUTENSOR)]
    try:
        import cupy
    except (ImportError, OSError, RuntimeError) as error:
        return [*nvidia, Library("CuPy", fault=libraries.summary(error))]
    rest = _gpu4pyscf() if has_device else _gpu4pyscf_without_device()
    return [*nvidia, Library("CuPy", found=cupy.__version__), *rest]


if __name__ == "__main__":
    with (
        mock.patch("cupy.cuda.runtime.getDeviceCount", return_value=1),
        mock.patch("cupy.cuda.runtime.getDeviceProperties", return_value=_ANY_DEVICE | {"multiProcessorCount": 1}),
        mock.patch("cupy.get_default_memory_pool"),
    ):
        print(json.dumps([asdict(library) for library in _gpu4pyscf()]))
