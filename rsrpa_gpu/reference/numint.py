"""PySCF's NumInt, with our quadrature."""

from functools import partial
from typing import Any

import numpy as np
from pyscf import dft, gto

from ..backend.base import Array
from ..backend.host import HOST
from ..integrals.operators import Density
from ..units import MEGABYTE
from .functionals import ShortRangeEvaluation
from .levels import Grids
from .xc import Quadrature


class OwnQuadrature(dft.numint.NumInt):
    """Integrates ground-state densities with our quadrature, and leaves all else to PySCF."""

    #: Grids shared with other calculations, which replace the mean-field object's own.
    shared: Grids | None = None
    #: Whether the functions' values on the object's own grids are kept for the next density.
    keeps_values = True
    _own: tuple[np.ndarray, Grids] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_own": None}

    def forget_grids(self) -> None:
        """Free the values that are kept on the mean-field object's own grids."""
        self._own = None

    def own_grids(self, mol: gto.Mole, grids: dft.Grids, max_memory: float, target: float = 0.0) -> Grids:
        if self.shared is not None:
            return self.shared
        if grids.coords is None:
            grids.build(with_non0tab=True)
        if self._own is None or self._own[0] is not grids.weights or self._own[1].mol is not mol:
            memory = max(0, max_memory) * MEGABYTE / 4 if self.keeps_values else 0
            own = Grids(mol, grids.level, memory, symmetry=False, target=target)
            own.fine = Quadrature(mol, grids.coords, grids.weights, own.fine_bytes)
            self._own = grids.weights, own
        return self._own[1]

    def _integrate(
        self, spins: int, mol: gto.Mole, grids: dft.Grids, code: str, dm: Array, *args: Any, **kwargs: Any
    ) -> Any:
        ground_state = np.ndim(dm) == spins + 1 and not np.iscomplexobj(dm) and self._xc_type(code) == "GGA"
        if not ground_state or not (density := Density.of(dm, HOST)).orbitals:
            plain = dft.numint.nr_rks if spins == 1 else dft.numint.nr_uks
            return plain(self, mol, grids, code, dm, *args, **kwargs)
        functional = partial(self.eval_xc_eff, code, deriv=1, xctype="GGA")
        result = self.own_grids(mol, grids, kwargs.get("max_memory", 2000)).integrate(density, functional)
        if spins == 1:
            return result.electrons[0], result.energies[0], result.matrices[0]
        return result.electrons, result.energies[0], result.matrices

    def nr_rks(self, *args: Any, **kwargs: Any) -> Any:
        return self._integrate(1, *args, **kwargs)

    def nr_uks(self, *args: Any, **kwargs: Any) -> Any:
        return self._integrate(2, *args, **kwargs)


class FastNumInt(ShortRangeEvaluation, OwnQuadrature):
    """That of our own mean-field objects."""

    def __init__(self, short_range: float = 0.0) -> None:
        super().__init__()
        self.short_range = short_range
