"""Finding a usable GPU, and choosing the backend."""

import os

from ..errors import ResourceError
from ..units import MEGABYTE
from .base import Backend
from .device import CupyBackend, batch_bytes
from .gpu4pyscf import import_obstacle
from .host import NumpyBackend


def gpu_obstacle() -> str | None:
    """Return what stands in the way of using a GPU, or None if a kernel of ours runs on one."""
    try:
        import cupy
    except ModuleNotFoundError:
        return "CuPy is not installed (install the extra 'cuda12' or 'cuda13')"
    except (ImportError, OSError, RuntimeError) as error:
        return f"CuPy cannot load its CUDA libraries ({_summary(error)})"
    try:
        if not cupy.cuda.runtime.getDeviceCount():
            return "no CUDA device is visible"
    except RuntimeError as error:
        return f"no CUDA driver or device was found ({_summary(error)})"
    if os.environ.get("CUPY_TF32", "0") != "0":
        return "CUPY_TF32 is set, which makes float32 products too coarse (unset it)"
    try:
        backend = CupyBackend()
        backend.to_host(backend.weighted_sums(cupy.ones((1, 1)), cupy.ones(1)))
    except Exception as error:  # the driver, the compiler and the allocator each have their own errors
        return f"a test kernel did not run on the device ({_summary(error)})"
    return None


def _summary(error: Exception) -> str:
    return " ".join(str(error).split())[:160] or type(error).__name__


def gpu_name() -> str:
    import cupy

    name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"]
    return str(name.decode() if isinstance(name, bytes) else name)


class PlannedDevice(NumpyBackend):
    """A device of which only the size is known. It serves plans, and nothing else."""

    name = "gpu"

    def __init__(self, size: float) -> None:
        self._size, self.batch_bytes = size, batch_bytes(size)

    def free_bytes(self) -> int:
        return int(self._size)


def planning_backend(device: str, megabytes: float | None) -> tuple[Backend, list[str]]:
    """Like `choose_backend`, but a GPU of a stated size need not be there."""
    if device == "gpu" and megabytes and gpu_obstacle():
        return PlannedDevice(megabytes * MEGABYTE), [f"There is no GPU here. The plan is for one of {megabytes:g} MB."]
    return choose_backend(device, megabytes)


def choose_backend(device: str, megabytes: float | None = None) -> tuple[Backend, list[str]]:
    """Return the backend for 'auto', 'cpu' or 'gpu', and for 'auto' a note on the choice."""
    if device == "cpu":
        return NumpyBackend(), []
    obstacle = gpu_obstacle()
    if obstacle is None:
        import_obstacle()  # before any session, as the import changes the allocator and the pool's limit
        return CupyBackend(megabytes and megabytes * MEGABYTE), [
            f"Device 'auto' chose the GPU ({gpu_name()})."
        ] if device == "auto" else []
    if device == "gpu":
        raise ResourceError(f"A GPU was asked for, but {obstacle}. Mend that, or use --device cpu.")
    return NumpyBackend(), [f"Device 'auto' chose the CPU: {obstacle}."]
