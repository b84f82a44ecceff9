"""Scratch space: how much there is, and files in it."""

import os
import shutil
import tempfile
import weakref

import numpy as np

from ..errors import ResourceError
from ..units import MEGABYTE
from .temporary import ignored_tmpdir, temporary_directory


def free_scratch() -> int:
    return shutil.disk_usage(temporary_directory()).free


def require_scratch(size: float, remedy: str = "") -> None:
    """Refuse if the scratch directory cannot take `size` bytes. `remedy` names flags that make the job smaller."""
    directory = temporary_directory()
    if size > 0 and (fault := ignored_tmpdir()):
        raise ResourceError(
            f"The job needs {size / MEGABYTE:.0f} MB of scratch space, but {fault}. Mend or unset TMPDIR."
        )
    if size > 0 and size > free_scratch():
        raise ResourceError(
            f"The job needs {size / MEGABYTE:.0f} MB of scratch space, more than is free in {directory}. "
            f"{f'Use {remedy}. Or set' if remedy else 'Set'} TMPDIR to a larger disk, or raise --max-memory."
        )


class ScratchFile:
    """A file of up to `size` bytes. It has no name, so the system removes it however the process ends."""

    def __init__(self, size: float) -> None:
        if size > 0:
            require_scratch(size)
            self._file = tempfile.TemporaryFile(buffering=0, dir=temporary_directory())  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def write(self, offset: int, array: np.ndarray) -> None:
        data = np.ascontiguousarray(array)
        try:
            written = os.pwrite(self._file.fileno(), data.data, offset)
        except OSError:
            written = 0
        if written != data.nbytes:
            raise ResourceError("The scratch disk is full. Set TMPDIR to a larger one, or raise --max-memory.")

    def read(self, offset: int, into: np.ndarray) -> np.ndarray:
        if os.preadv(self._file.fileno(), [into.data], offset) != into.nbytes:
            raise ResourceError("A scratch file was cut short. Check the disk that TMPDIR names.")
        return into
