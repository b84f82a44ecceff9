"""Importing gpu4pyscf, and its limits, which it does not check itself."""

import re
import sys

import pyscf
from pyscf import gto

_HIGHEST_ORBITAL, _HIGHEST_FITTING = 4, 6
_OLDEST_VERSION = (1, 9)


def import_obstacle() -> str | None:
    """Import it for one device, or return why that is impossible.

    It would spread over all visible devices, and a dask-cuda worker sees those of the other workers too. It takes
    its settings from PySCF's, once.
    """
    unset = "gpu4pyscf" not in sys.modules and not hasattr(pyscf.__config__, "num_devices")
    if unset:
        pyscf.__config__.num_devices = 1
    try:
        import gpu4pyscf
    except (ImportError, OSError, RuntimeError) as error:
        return f"gpu4pyscf cannot be imported ({error})"
    finally:
        if unset:
            del pyscf.__config__.num_devices
    if tuple(map(int, re.findall(r"\d+", gpu4pyscf.__version__)[:2])) < _OLDEST_VERSION:
        return f"gpu4pyscf {gpu4pyscf.__version__} is older than 1.9"
    return None


def basis_obstacle(mol: gto.Mole, auxmol: gto.Mole | None) -> str | None:
    if mol._bas[:, gto.ANG_OF].max() > _HIGHEST_ORBITAL:
        return "gpu4pyscf takes orbital functions up to g only, and this basis has h functions or higher"
    if auxmol is not None and auxmol._bas[:, gto.ANG_OF].max() > _HIGHEST_FITTING:
        return "gpu4pyscf takes fitting functions up to i only, and this fitting basis goes higher"
    return None
