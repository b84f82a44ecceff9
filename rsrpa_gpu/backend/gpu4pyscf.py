"""Importing gpu4pyscf, and its limits, which it does not check itself."""

import ctypes.util
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import wraps

import numpy as np
import pyscf
from pyscf import gto

from . import libraries
from .libraries import REINSTALL, Obstacle

#: We use its internals, so only the versions that the tests run are accepted. The extras have the same bounds.
OLDEST, NEWEST = "1.9.0", "1.9.4"
_HIGHEST_ORBITAL, _HIGHEST_FITTING = 4, 6


@contextmanager
def _one_device() -> Iterator[None]:
    """It would spread over all visible devices, and a dask-cuda worker sees those of the other workers too.

    It takes its settings from PySCF's, once.
    """
    if hasattr(pyscf.__config__, "num_devices"):
        yield
        return
    pyscf.__config__.num_devices = 1
    try:
        yield
    finally:
        del pyscf.__config__.num_devices


@contextmanager
def _cusolver_of_cupy() -> Iterator[None]:
    """It asks the system for an unversioned libcusolver.so, which pip's package lacks.

    It hands CuPy's handles to that library, so CuPy's copy is the right one even where a toolkit has another.
    """
    path, find_library = libraries.load("cusolver").found, ctypes.util.find_library
    ctypes.util.find_library = lambda name: path if path and name == "cusolver" else find_library(name)
    try:
        yield
    finally:
        ctypes.util.find_library = find_library


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def _mend_long_contractions() -> None:
    """When 1.9.0 takes a single contraction apart, it gives eight coefficients, however many primitives there are.

    That spoils J and the nuclear attraction if there are more, and a shell with other coefficients comes next.
    """
    from gpu4pyscf.gto import mole

    released = getattr(mole._optimize_contraction, "__wrapped__", mole._optimize_contraction)

    @wraps(released)
    def mended(*arguments: object, **options: object) -> tuple[np.ndarray, np.ndarray]:
        shells, coefficients = released(*arguments, **options)
        return shells, np.ones(len(shells)) if coefficients.ndim == 1 else coefficients

    mole._optimize_contraction = mended


def import_obstacle() -> Obstacle | None:
    """Import it for one device, or return why that is impossible."""
    if sys.modules.get("gpu4pyscf") is None:
        for name in libraries.CUTENSOR:
            libraries.load(name)
        try:
            with _one_device(), _cusolver_of_cupy():
                import gpu4pyscf  # noqa: F401
        except Exception as error:  # its import loads a dozen libraries, each with errors of its own
            return Obstacle(f"gpu4pyscf cannot be imported ({libraries.summary(error)})", REINSTALL)
    version = getattr(sys.modules["gpu4pyscf"], "__version__", "0")
    if not _numbers(OLDEST) <= _numbers(version) <= _numbers(NEWEST):
        return Obstacle(f"gpu4pyscf is at version {version}, and only {OLDEST} to {NEWEST} are supported", REINSTALL)
    _mend_long_contractions()
    return None


def uses_cutensor() -> bool:
    """Say whether the imported gpu4pyscf has found cuTENSOR."""
    from gpu4pyscf.lib import cutensor

    return cutensor.cutensor is not None


def basis_obstacle(mol: gto.Mole, auxmol: gto.Mole | None) -> Obstacle | None:
    if mol._bas[:, gto.ANG_OF].max() > _HIGHEST_ORBITAL:
        return Obstacle(
            "gpu4pyscf takes orbital functions up to g only, and this basis has h functions or higher",
            "To stay on the GPU, take a basis that ends at g",
        )
    if auxmol is not None and auxmol._bas[:, gto.ANG_OF].max() > _HIGHEST_FITTING:
        return Obstacle(
            "gpu4pyscf takes fitting functions up to i only, and this fitting basis goes higher",
            "To stay on the GPU, give an --auxbasis that ends at i",
        )
    return None
