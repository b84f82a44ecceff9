"""J on the device, from gpu4pyscf's engine. It contracts each integral as it makes it, and stores none."""

from functools import cached_property

from pyscf import gto

from ..backend.base import Array
from ..backend.check import checking
from ..backend.device import CupyBackend
from ..system.shells import shell_subset
from .coulomb import FittedCoulomb
from .device_evaluator import DeviceThreeCentre, device_metric, segmented
from .evaluator import Evaluator
from .metric import inverse_root
from .operators import Density
from .rough_set import rough_shells
from .sample import check_engine


class Engine:
    """The two passes of J for one fitting basis. A sample of both is checked against the host."""

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, backend: CupyBackend) -> None:
        from gpu4pyscf.df import j_engine_3c2e

        self._module, self._molecules = j_engine_3c2e, (segmented(mol), segmented(auxmol))
        self._options = j_engine_3c2e.Int3c2eOpt(*self._molecules).build()
        self._root, self._xp = inverse_root(*device_metric(auxmol, 0.0, backend), 0.0, backend), backend.xp
        with checking(backend):
            check_engine(self.project, self.expand, mol, auxmol, backend)

    def project(self, matrix: Array) -> Array:
        """Return Σ_pq (P|pq) D_pq."""
        return self._module.contract_int3c2e_dm(*self._molecules, (matrix + matrix.T) / 2, 1, self._options)

    def expand(self, coefficients: Array) -> Array:
        """Return Σ_P d_P (P|pq)."""
        return self._module.contract_int3c2e_auxvec(*self._molecules, coefficients, self._options)

    def fit(self, matrices: Array) -> Array:
        return self._xp.stack([self._root @ self.project(matrix) @ self._root for matrix in matrices])

    def __call__(self, matrices: Array) -> Array:
        return self._xp.stack([self.expand(coefficients) for coefficients in self.fit(matrices)])


class EngineCoulomb(FittedCoulomb):
    """If it `has_rough`, that is J in the `rough_shells` of the fitting basis."""

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, backend: CupyBackend, has_rough: bool) -> None:
        self._mol, self._auxmol, self._backend, self.has_rough = mol, auxmol, backend, has_rough
        self._exact = Engine(mol, auxmol, backend)

    @cached_property
    def _rough(self) -> Engine:
        shells = sorted(rough_shells(self._mol, self._auxmol)[0])
        return Engine(self._mol, shell_subset(self._auxmol, shells), self._backend)

    @cached_property
    def evaluator(self) -> Evaluator:
        return DeviceThreeCentre(self._mol, self._auxmol, 0.0, self._backend)

    def fit(self, matrices: Array) -> Array:
        return self._exact.fit(matrices)

    def __call__(self, density: Density) -> Array:
        return self._exact(density.matrices)

    def rough(self, density: Density) -> Array:
        return (self._rough if self.has_rough else self._exact)(density.matrices)
