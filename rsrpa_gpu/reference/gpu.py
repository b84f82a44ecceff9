"""The adapter to gpu4pyscf's mean-field classes."""

import re

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..integrals.fitting import fitting_sets
from ..settings import Settings
from ..system.molecule import from_pyscf
from ..system.shells import Shells
from .cpu import FastNumInt
from .functionals import ShortRangeEvaluation, xc_code
from .grids import grid_centres
from .protocol import MeanField

_HIGHEST_ORBITAL, _HIGHEST_FITTING = 4, 6
_OLDEST_VERSION = (1, 9)


def _fitting_basis(mol: gto.Mole, reference: str, settings: Settings) -> dict[str, Shells]:
    sets = fitting_sets(from_pyscf(mol), settings.auxbasis, reference != "RSH")
    return {mol.atom_symbol(index): shells for index, shells in enumerate(sets)}


def scf_obstacle(mol: gto.Mole, reference: str, settings: Settings) -> str | None:
    """Return why gpu4pyscf cannot do this SCF, or None. It does not check these limits itself."""
    try:
        import gpu4pyscf
    except (ImportError, OSError, RuntimeError) as error:
        return f"gpu4pyscf cannot be imported ({error})"
    if tuple(map(int, re.findall(r"\d+", gpu4pyscf.__version__)[:2])) < _OLDEST_VERSION:
        return f"gpu4pyscf {gpu4pyscf.__version__} is older than 1.9"
    if max(map(mol.bas_angular, range(mol.nbas))) > _HIGHEST_ORBITAL:
        return "gpu4pyscf takes orbital functions up to g only, and this basis has h functions or higher"
    if settings.integrals == "fitted":
        sets = _fitting_basis(mol, reference, settings).values()
        if max(shell[0] for shells in sets for shell in shells) > _HIGHEST_FITTING:
            return "gpu4pyscf takes fitting functions up to i only, and this fitting basis goes higher"
    return None


def mean_field(
    mol: gto.Mole, reference: str, settings: Settings, unrestricted: bool, whole: gto.Mole | None = None
) -> MeanField:
    """Return an unconverged gpu4pyscf object. A fragment takes the grid of the `whole` complex."""
    from gpu4pyscf.dft import gen_grid, numint, rks, uks
    from gpu4pyscf.scf import hf, uhf

    if reference == "HF":
        mf = (uhf.UHF if unrestricted else hf.RHF)(mol)
    else:
        mf = (uks.UKS if unrestricted else rks.RKS)(mol, xc=xc_code(reference, settings.xc, settings.mu))
        mf.grids = gen_grid.Grids(grid_centres(whole or mol))
        mf.grids.level = settings.grid_level
        if reference == "RSH":
            # Its to_cpu would return a plain NumInt, and so turn srLDA into another functional.
            members = {"to_cpu": lambda self: FastNumInt()}
            mf._numint = type("ShortRangeNumInt", (ShortRangeEvaluation, numint.NumInt), members)()
    if settings.integrals == "fitted":
        mf = mf.density_fit(auxbasis=_fitting_basis(mol, reference, settings))
        # By default it would build the full-range exchange too, and multiply it by zero.
        mf.range_separated_mode = "mix_inside_kernel"
    return mf


def to_device(array: np.ndarray) -> Array:
    import cupy

    return cupy.asarray(array)
