"""J and the nuclear attraction on the device, from gpu4pyscf's engine. It contracts each integral as it makes it."""

from functools import cached_property, partial

from pyscf import gto

from ..backend.base import Array
from ..backend.check import checking
from ..backend.device import CupyBackend
from ..methods.interactions import COULOMB
from .coulomb import FittedCoulomb
from .device_evaluator import DeviceThreeCentre, device_metric
from .evaluator import Evaluator
from .metric import inverse_root
from .operators import Density
from .sample import TOLERANCE, check_engine


class EngineCoulomb(FittedCoulomb):
    """A sample of both passes is checked against the host. The engine takes general contractions apart itself."""

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, backend: CupyBackend) -> None:
        from gpu4pyscf.df import j_engine_3c2e

        self._module, self._molecules, self._backend = j_engine_3c2e, (mol, auxmol), backend
        self._options = j_engine_3c2e.Int3c2eOpt(mol, auxmol).build()
        self._root = inverse_root(*device_metric(auxmol, COULOMB, backend), COULOMB, backend)
        with checking(backend):
            check_engine(self._project, self._expand, mol, auxmol, backend)

    def _project(self, matrix: Array) -> Array:
        """Return Σ_pq (P|pq) D_pq."""
        return self._module.contract_int3c2e_dm(*self._molecules, (matrix + matrix.T) / 2, 1, self._options)

    def _expand(self, coefficients: Array) -> Array:
        """Return Σ_P d_P (P|pq)."""
        return self._module.contract_int3c2e_auxvec(*self._molecules, coefficients, self._options)

    @cached_property
    def evaluator(self) -> Evaluator:
        return DeviceThreeCentre(*self._molecules, COULOMB, self._backend)

    def _solve(self, projections: Array) -> Array:
        return self._root @ projections @ self._root

    def fit(self, matrices: Array) -> Array:
        return self._backend.xp.stack([self._solve(self._project(matrix)) for matrix in matrices])

    def _potential(self, matrix: Array) -> Array:
        """Each pass gives the Coulomb energy, so the two are held to each other."""
        projections = self._project(matrix)
        coefficients = self._solve(projections)
        potential = self._expand(coefficients)
        first, second = coefficients * projections, potential * matrix
        size = abs(first).sum() + abs(second).sum() + abs(coefficients).max()
        self._backend.identities.hold("two passes for J", first.sum() - second.sum(), TOLERANCE * size)
        return potential

    def __call__(self, density: Density) -> Array:
        return self._backend.xp.stack([self._potential(matrix) for matrix in density.matrices])


class CoreHamiltonians:
    """Those of molecules that differ in their ghosts. gpu4pyscf's own would set its engine up again for each."""

    def __init__(self, mol: gto.Mole, backend: CupyBackend) -> None:
        from gpu4pyscf.df import j_engine_3c2e
        from gpu4pyscf.pbc.gto.int1e import int1e_kin

        molecules = mol, gto.fakemol_for_charges(mol.atom_coords())
        options = j_engine_3c2e.Int3c2eOpt(*molecules).build()
        self._attraction = partial(j_engine_3c2e.contract_int3c2e_auxvec, *molecules, int3c2e_opt=options)
        self._kinetic, self._backend = int1e_kin(mol), backend

    def __call__(self, mol: gto.Mole) -> Array:
        from gpu4pyscf.gto.ecp import get_ecp

        core = self._kinetic + self._attraction(self._backend.to_device(-1.0 * mol.atom_charges()))
        return core + get_ecp(mol) if mol.has_ecp() else core
