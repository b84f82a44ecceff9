"""Loading NVIDIA's libraries from pip's packages, so that a machine needs only the driver."""

from dataclasses import dataclass

REINSTALL = "Install the extra 'cuda12' or 'cuda13' in a fresh environment, and run rsrpa doctor"
#: As cuda.pathfinder names them. It finds a library in pip's packages, in conda's, or in a toolkit.
REQUIRED = ("cudart", "nvrtc", "cublas", "cusolver")
#: CuPy's binding needs both, and CuPy 14.2 loads only the first. Without them gpu4pyscf's contractions are slower.
CUTENSOR = ("cutensor", "cutensorMg")


@dataclass(frozen=True)
class Obstacle:
    """Why something cannot run on the device, and what the user can do about it."""

    cause: str
    remedy: str

    @property
    def is_fault(self) -> bool:
        """Whether the installation is to blame, and not the job."""
        return self.remedy == REINSTALL


@dataclass(frozen=True)
class Library:
    """An attempt to load a library. It gave either the place or version that was `found`, or a `fault`."""

    name: str
    found: str | None = None
    fault: str | None = None


def summary(error: BaseException) -> str:
    return " ".join(str(error).split())[:160] or type(error).__name__


def load(name: str) -> Library:
    """Load one of NVIDIA's libraries into the process. This needs no device."""
    try:
        from cuda import pathfinder

        return Library(name, found=pathfinder.load_nvidia_dynamic_lib(name).abs_path)
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        return Library(name, fault=summary(error))
