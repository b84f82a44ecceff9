"""Finding a usable GPU, and making the backend of a device."""

import os

from ..errors import ResourceError
from ..units import MEGABYTE
from .base import Backend
from .device import CupyBackend, batch_bytes
from .gpu4pyscf import import_obstacle
from .host import NumpyBackend
from .libraries import REINSTALL, Obstacle, summary

_FIND_DEVICE = "Run on a node with an NVIDIA GPU, and check nvidia-smi and CUDA_VISIBLE_DEVICES there"


def device_obstacle() -> Obstacle | None:
    """Return why CuPy sees no GPU, or None. This does not start the device."""
    try:
        import cupy
    except (ImportError, OSError, RuntimeError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return Obstacle("CuPy is not installed", "Install the extra 'cuda12' or 'cuda13'")
        return Obstacle(f"CuPy cannot load its CUDA libraries ({summary(error)})", REINSTALL)
    try:
        if not cupy.cuda.runtime.getDeviceCount():
            return Obstacle("no CUDA device is visible", _FIND_DEVICE)
    except RuntimeError as error:
        return Obstacle(f"no CUDA driver or device was found ({summary(error)})", _FIND_DEVICE)
    return None


def gpu_obstacle() -> Obstacle | None:
    """Return what stands in the way of using a GPU, or None if a kernel of ours runs on one."""
    if obstacle := device_obstacle():
        return obstacle
    if os.environ.get("CUPY_TF32", "0") != "0":
        return Obstacle("CUPY_TF32 is set, which makes float32 products too coarse", "Unset it")
    try:
        backend = CupyBackend()
        backend.to_host(backend.weighted_sums(backend.xp.ones((1, 1)), backend.xp.ones(1)))
    except Exception as error:  # the driver, the compiler and the allocator each have their own errors
        return Obstacle(
            f"a test kernel did not run on the device ({summary(error)})",
            "Check that the device has memory free, and that the extra ('cuda12' or 'cuda13') suits it and its driver",
        )
    return None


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


def make_backend(device: str, megabytes: float | None = None) -> Backend:
    """Return the backend of 'cpu', or of 'gpu' with a cap on its memory."""
    if device == "cpu":
        return NumpyBackend()
    if obstacle := gpu_obstacle():
        raise ResourceError(f"A GPU was asked for, but {obstacle.cause}. {obstacle.remedy}, or use --device cpu.")
    import_obstacle()  # before any session, as the import changes the allocator and the pool's limit
    return CupyBackend(megabytes and megabytes * MEGABYTE)
