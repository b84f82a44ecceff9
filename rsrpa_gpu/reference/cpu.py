"""PySCF's mean-field classes, fed with our integrals and our quadrature."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import numpy as np
from pyscf import dft, gto, lib, scf

from ..backend.base import Array
from ..backend.host import HOST
from ..integrals.base import Integrals
from ..integrals.choice import default_integrals
from ..integrals.operators import Density
from ..methods.references import RSH, ReferenceKind
from ..numerics.pulay import ScaledDIIS
from ..runtime.threads import serial_blas
from ..settings import Settings
from .functionals import interaction_of, xc_code
from .levels import Grids
from .numint import FastNumInt
from .potential import FunctionalLevels
from .protocol import MeanField
from .two_level import TwoLevel, target_gradient


def same_functions(first: gto.Mole, second: gto.Mole) -> bool:
    """Compare basis functions alone. PySCF's own comparison tells a ghost from its atom."""

    def description(mol: gto.Mole) -> np.ndarray:
        shells = (
            [[mol.bas_angular(k)], mol.bas_coord(k), mol.bas_exp(k), mol._libcint_ctr_coeff(k).ravel()]
            for k in range(mol.nbas)
        )
        return np.concatenate([[mol.cart], *(part for shell in shells for part in shell)])

    return first is second or np.array_equal(description(first), description(second))


class _FockDIIS(ScaledDIIS, scf.diis.CDIIS):
    pass


class SharedIntegrals:
    """A mixin that takes J and K from an `Integrals` object, which the correlation step then reuses."""

    mol: gto.Mole
    max_memory: float
    e_tot: float
    conv_check: bool
    mo_energy: np.ndarray
    mo_coeff: np.ndarray
    mo_occ: np.ndarray
    rsrpa_settings: Settings
    DIIS = _FockDIIS
    _integrals: Integrals | None = None
    _interaction = RSH.interaction
    _rough_coulomb: Callable[[np.ndarray], np.ndarray] | None = None
    _is_rough = False
    _keys = frozenset({"rsrpa_settings", "keeps_difference", "difference", "check_convergence"})

    def two_electron_integrals(self) -> Integrals:
        if self._integrals is None or not same_functions(self._integrals.mol, self.mol):
            self._integrals = self.new_integrals()
        return self._integrals

    def new_integrals(self) -> Integrals:
        return default_integrals(self.mol.copy(), self.rsrpa_settings, self._interaction, self.max_memory)

    def _grid_coulomb(self) -> Callable[[np.ndarray], np.ndarray] | None:
        return None

    @contextmanager
    def rough_response(self) -> Iterator[None]:
        """Within, J and K are only of changes of the density, and a large molecule's are right to some thousandths."""
        self._rough_coulomb, self._is_rough = self._grid_coulomb(), True
        try:
            yield
        finally:
            del self._rough_coulomb, self._is_rough

    def __getstate__(self) -> dict[str, object]:
        """Integrals hold files, and are made again when they are needed."""
        return {**cast(scf.hf.SCF, super()).__getstate__(), "_integrals": None}

    def get_jk(
        self,
        mol: gto.Mole | None = None,
        dm: Array = None,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        omega: float | None = None,
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        parent = cast(scf.hf.SCF, super())
        dm = parent.make_rdm1() if dm is None else dm
        if np.iscomplexobj(dm) or (omega or 0) < 0 or not same_functions(mol or self.mol, self.mol):
            return scf.hf.get_jk(mol or self.mol, dm, hermi, None, with_j, with_k, omega)
        integrals, shape = self.two_electron_integrals(), np.shape(dm)
        matrices = np.asarray(dm).reshape(-1, *shape[-2:])
        interaction = interaction_of(self, omega)
        coulomb = exchange = None
        if with_k:
            exchange = integrals.exchange(matrices, interaction, Density.of(dm, HOST).orbitals, self._is_rough)
            exchange = exchange.reshape(shape)
        if with_j and self._rough_coulomb and interaction.is_coulomb:
            coulomb = self._rough_coulomb(matrices).reshape(shape)
        elif with_j:
            coulomb = integrals.coulomb(matrices, interaction).reshape(shape)
        return coulomb, exchange

    def _eigh(self, h: np.ndarray, s: np.ndarray, overwrite: bool = False, x: np.ndarray | None = None) -> Any:
        if x is None:
            return super()._eigh(h, s, overwrite)  # type: ignore[misc]
        energies, rotation = np.linalg.eigh(x.conj().T @ h @ x)  # twice as fast as SciPy's default driver
        return energies, x @ rotation

    def post_kernel(self, envs: dict[str, Any]) -> None:
        self._last_fock = envs["fock"]

    def scf(self, *args: Array, **kwargs: Array) -> float:
        parent = cast(scf.hf.SCF, super())
        with serial_blas():
            self.e_tot = parent.scf(*args, **kwargs)
        fock = vars(self).pop("_last_fock", None)
        if fock is not None and not self.conv_check:
            # Without PySCF's extra cycle, the orbital energies would be those of the previous density.
            self.mo_energy, self.mo_coeff = parent.canonicalize(self.mo_coeff, self.mo_occ, fock)
        return self.e_tot

    kernel = scf


class HostTwoLevel(TwoLevel, SharedIntegrals):
    def _grids(self) -> Grids:
        mf = cast(dft.rks.RKS, self)
        return cast(Grids, mf._numint.own_grids(mf.mol, mf.grids, mf.max_memory, target_gradient(mf)))

    def _grid_coulomb(self) -> Callable[[np.ndarray], np.ndarray] | None:
        auxmol = self.two_electron_integrals().rough_fitting_basis()
        is_ours = isinstance(cast(dft.rks.RKS, self)._numint, FastNumInt)
        return self._grids().coarse.coulomb(auxmol) if auxmol and is_ours else None

    def functional_levels(self) -> FunctionalLevels | None:
        mf = cast(dft.rks.RKS, self)
        numint = mf._numint
        if not isinstance(numint, FastNumInt) or type(self).get_jk is not SharedIntegrals.get_jk:
            return None
        numint.forget_grids()
        grids = self._grids()
        functional = partial(numint.eval_xc_eff, mf.xc, deriv=1, xctype="GGA")
        on_fine_grid = partial(grids.integrate, functional=functional)
        return FunctionalLevels(functional, on_fine_grid, grids.to_iterate_on(mf.istype("UHF")))

    def _tagged(self, potential: Array, coulomb: float, exchange: float, functional: float) -> Array:
        return lib.tag_array(potential, ecoul=coulomb, exc=exchange + functional, vj=None, vk=None)

    def scf(self, *args: Array, **kwargs: Array) -> float:
        try:
            return super().scf(*args, **kwargs)
        finally:
            if isinstance(numint := cast(dft.rks.RKS, self)._numint, FastNumInt):
                numint.forget_grids()

    kernel = scf


class RestrictedHF(SharedIntegrals, scf.hf.RHF):
    pass


class UnrestrictedHF(SharedIntegrals, scf.uhf.UHF):
    pass


class RestrictedKS(HostTwoLevel, dft.rks.RKS):
    pass


class UnrestrictedKS(HostTwoLevel, dft.uks.UKS):
    pass


def mean_field(
    mol: gto.Mole,
    kind: ReferenceKind,
    settings: Settings,
    unrestricted: bool,
    integrals: Integrals | None = None,
    grids: Grids | None = None,
) -> MeanField:
    """Return an unconverged object."""
    if kind.functional is None:
        mf = (UnrestrictedHF if unrestricted else RestrictedHF)(mol)
    else:
        mf = (UnrestrictedKS if unrestricted else RestrictedKS)(mol, xc=xc_code(kind.functional))
        mf._numint = FastNumInt(kind.functional.short_range)
        mf.grids.level = settings.grid_level
        if grids is not None:
            # PySCF's own grid then serves only the response kernel of the second-order solver.
            mf._numint.shared, mf.small_rho_cutoff = grids, 0
            mf.grids.coords, mf.grids.weights = grids.coarse.points, grids.coarse.weights
    mf.rsrpa_settings, mf._integrals, mf._interaction = settings, integrals, kind.interaction
    mf.direct_scf = False  # incremental builds would lose the density's low rank
    return mf
