"""PySCF's mean-field classes, fed with our integrals and our quadrature."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import numpy as np
from pyscf import dft, gto, scf

from ..backend.base import Array
from ..integrals.base import Integrals
from ..integrals.choice import default_integrals
from ..numerics.pulay import ScaledDIIS
from ..settings import Settings
from ..threads import serial_blas
from .functionals import ShortRangeEvaluation, xc_code
from .protocol import MeanField
from .two_level import ShiftedDIIS, TwoLevelSteps
from .xc import Density, Grids, Quadrature


def _density(dm: Array) -> Density | None:
    """Return the matrices as C Cᵀ, or None if they are not positive semidefinite."""
    size = np.shape(dm)[-1]
    matrices = np.asarray(dm).reshape(-1, size, size)
    if getattr(dm, "mo_coeff", None) is not None and np.min(dm.mo_occ) >= 0:
        occupations = np.reshape(dm.mo_occ, (-1, np.shape(dm.mo_occ)[-1]))
        coefficients = np.reshape(dm.mo_coeff, (-1, size, occupations.shape[1]))
    elif np.abs(matrices - matrices.swapaxes(1, 2)).max() < 1e-12:
        occupations, coefficients = np.linalg.eigh(matrices)
    else:
        return None
    if occupations.min() < -1e-10 or len(occupations) != len(matrices):
        return None
    return Density(matrices, [c[:, n > 1e-12] * np.sqrt(n[n > 1e-12]) for c, n in zip(coefficients, occupations)])


def same_functions(first: gto.Mole, second: gto.Mole) -> bool:
    """Compare basis functions alone. PySCF's own comparison tells a ghost from its atom."""

    def description(mol: gto.Mole) -> np.ndarray:
        shells = (
            [[mol.bas_angular(k)], mol.bas_coord(k), mol.bas_exp(k), mol._libcint_ctr_coeff(k).ravel()]
            for k in range(mol.nbas)
        )
        return np.concatenate([[mol.cart], *(part for shell in shells for part in shell)])

    return first is second or np.array_equal(description(first), description(second))


class FastNumInt(ShortRangeEvaluation, dft.numint.NumInt):
    """Integrates ground-state densities with our quadrature, and leaves all else to PySCF."""

    #: Grids shared with other calculations, which replace the mean-field object's own.
    shared: Grids | None = None
    _own: tuple[np.ndarray, Grids] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_own": None}

    def own_grids(self, mol: gto.Mole, grids: dft.Grids, max_memory: float, target: float = 0.0) -> Grids:
        if self.shared is not None:
            return self.shared
        if grids.coords is None:
            grids.build(with_non0tab=True)
        if self._own is None or self._own[0] is not grids.weights or self._own[1].mol is not mol:
            own = Grids(mol, grids.level, max(0, max_memory) * 1e6 / 4, symmetry=False, target=target)
            own.fine = Quadrature(mol, grids.coords, grids.weights, own.fine_bytes)
            self._own = grids.weights, own
        return self._own[1]

    def _integrate(
        self, spins: int, mol: gto.Mole, grids: dft.Grids, code: str, dm: Array, *args: Any, **kwargs: Any
    ) -> Any:
        ground_state = np.ndim(dm) == spins + 1 and not np.iscomplexobj(dm) and self._xc_type(code) == "GGA"
        density = _density(dm) if ground_state else None
        if density is None:
            plain = dft.numint.nr_rks if spins == 1 else dft.numint.nr_uks
            return plain(self, mol, grids, code, dm, *args, **kwargs)
        functional = partial(self.eval_xc_eff, code, deriv=1, xctype="GGA")
        result = self.own_grids(mol, grids, kwargs.get("max_memory", 2000)).integrate(density, functional)
        if spins == 1:
            return result.electrons[0], result.energy, result.matrices[0]
        return result.electrons, result.energy, result.matrices

    def nr_rks(self, *args: Any, **kwargs: Any) -> Any:
        return self._integrate(1, *args, **kwargs)

    def nr_uks(self, *args: Any, **kwargs: Any) -> Any:
        return self._integrate(2, *args, **kwargs)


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
    _full_range = False
    _rough = False
    _keys = frozenset({"rsrpa_settings", "keeps_difference", "difference", "check_convergence"})

    def two_electron_integrals(self) -> Integrals:
        if self._integrals is None or not same_functions(self._integrals.mol, self.mol):
            self._integrals = self.new_integrals()
        return self._integrals

    def new_integrals(self) -> Integrals:
        return default_integrals(self.mol.copy(), self.rsrpa_settings, self._full_range, self.max_memory)

    @contextmanager
    def rough_coulomb(self) -> Iterator[None]:
        """Within, a large molecule's J is the rough one, which gives a response to a thousandth."""
        self._rough = True
        try:
            yield
        finally:
            del self._rough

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
        coulomb = exchange = None
        if with_k:
            density = _density(dm)
            exchange = integrals.exchange(matrices, omega or 0.0, density.orbitals if density else None).reshape(shape)
        if with_j and self._rough and integrals.is_large and not omega:
            coulomb = np.reshape([integrals.rough_coulomb(matrix) for matrix in matrices], shape)
        elif with_j:
            coulomb = integrals.coulomb(matrices, omega or 0.0).reshape(shape)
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


class TwoLevel(SharedIntegrals):
    """A mixin for Kohn-Sham classes, whose SCF takes `TwoLevelSteps` where they pay."""

    #: The difference of the exact to the rough potential: a guess before the SCF, and its last value after it.
    difference: np.ndarray | None = None
    _steps: TwoLevelSteps | None = None

    def _new_steps(self) -> TwoLevelSteps | None:
        mf = cast(dft.rks.RKS, self)
        numint, (omega, long_range, short_range) = mf._numint, mf._numint.rsh_and_hybrid_coeff(mf.xc)
        plain = isinstance(numint, FastNumInt) and numint._xc_type(mf.xc) == "GGA" and not mf.do_nlc()
        if not plain or short_range or long_range != (omega > 0) or type(self).get_jk is not SharedIntegrals.get_jk:
            return None  # the user has changed the functional or the integrals
        target, numint._own = mf.conv_tol_grad or mf.conv_tol**0.5, None
        integrals, grids = self.two_electron_integrals(), numint.own_grids(mf.mol, mf.grids, mf.max_memory, target)
        # A degenerate open shell would turn to follow the coarse grid.
        pays = grids.level > 1 and grids.average is None and not isinstance(self, scf.uhf.UHF)
        if not (pays or integrals.is_large):
            return None
        core, functional = mf.get_hcore(), partial(numint.eval_xc_eff, mf.xc, deriv=1, xctype="GGA")

        def gradient(dm: Array, potential: np.ndarray) -> np.ndarray:
            return np.asarray(mf.get_grad(dm.mo_coeff, dm.mo_occ, core + potential))

        spins = 1 + isinstance(self, scf.uhf.UHF)
        return TwoLevelSteps(integrals, grids, functional, omega, spins, gradient, target, self.difference)

    def get_veff(self, mol: gto.Mole | None = None, dm: Array = None, *args: Array, **kwargs: Array) -> np.ndarray:
        regular = self._steps and np.ndim(dm) == 2 + isinstance(self, scf.uhf.UHF) and not np.iscomplexobj(dm)
        if self._steps is None or not regular or (density := _density(dm)) is None:
            return cast(dft.rks.RKS, super()).get_veff(mol, dm, *args, **kwargs)
        return self._steps(dm, density)

    def pre_kernel(self, envs: dict[str, Any]) -> None:
        if self._steps and type(diis := envs["mf_diis"]) is _FockDIIS:
            diis.update = ShiftedDIIS(self._steps, diis.space, envs["x_orth"]).update

    def scf(self, *args: Array, **kwargs: Array) -> float:
        steps = self._steps = self._new_steps()
        try:
            super().scf(*args, **kwargs)
        finally:
            self._steps = cast(dft.rks.RKS, self)._numint._own = None
        if steps and steps.anchor is None:  # it stopped early, but the energy must still be the exact one
            self.e_tot = cast(dft.rks.RKS, self).energy_tot()
        self.difference = steps.difference if steps and steps.anchor and self.keeps_difference else None
        return self.e_tot

    kernel = scf
    keeps_difference = False


class RestrictedHF(SharedIntegrals, scf.hf.RHF):
    pass


class UnrestrictedHF(SharedIntegrals, scf.uhf.UHF):
    pass


class RestrictedKS(TwoLevel, dft.rks.RKS):
    pass


class UnrestrictedKS(TwoLevel, dft.uks.UKS):
    pass


def mean_field(
    mol: gto.Mole,
    reference: str,
    settings: Settings,
    unrestricted: bool,
    integrals: Integrals | None = None,
    grids: Grids | None = None,
) -> MeanField:
    """Return an unconverged RSH, HF or PBE object."""
    if reference == "HF":
        mf = (UnrestrictedHF if unrestricted else RestrictedHF)(mol)
    else:
        mf = (UnrestrictedKS if unrestricted else RestrictedKS)(mol, xc=xc_code(reference, settings.xc, settings.mu))
        mf._numint = FastNumInt()
        mf.grids.level = settings.grid_level
        if grids is not None:
            # PySCF's own grid then serves only the response kernel of the second-order solver.
            mf._numint.shared, mf.small_rho_cutoff = grids, 0
            mf.grids.coords, mf.grids.weights = grids.coarse.points, grids.coarse.weights
    mf.rsrpa_settings, mf._integrals, mf._full_range = settings, integrals, reference != "RSH"
    mf.direct_scf = False  # incremental builds would lose the density's low rank
    return mf
