"""gpu4pyscf's mean-field classes, fed with our integrals and our short-range functionals."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, cast

import numpy as np
from pyscf import gto, lib
from pyscf.dft import libxc

from ..backend.agreement import require_agreement, require_finite
from ..backend.base import Array
from ..backend.device import CupyBackend
from ..backend.gpu4pyscf import basis_obstacle, import_obstacle
from ..backend.libraries import Obstacle
from ..integrals.base import Integrals
from ..integrals.fitted import FittedIntegrals
from ..integrals.fitting import FittingBasis
from ..integrals.operators import Density
from ..methods.interactions import Interaction
from ..methods.references import Functional, ReferenceKind
from ..settings import FUNCTIONALS, Settings
from . import functionals
from .cpu import same_functions
from .device_grid import check_electrons
from .functionals import ShortRangeEvaluation, Term, interaction_of, summed_terms
from .grids import grid_centres
from .levels import Grids
from .numint import FastNumInt
from .potential import FunctionalLevels
from .protocol import MeanField
from .two_level import TwoLevel, target_gradient
from .xc import Potential


def scf_obstacle(
    mol: gto.Mole, interaction: Interaction, settings: Settings, planning: bool = False
) -> Obstacle | None:
    """Return why gpu4pyscf cannot do this SCF, or None. For `planning` alone it need not be installed."""
    is_fitted = settings.integrals == "fitted"
    if not is_fitted and len(interaction.terms) > 1:
        return Obstacle("a double hybrid's exchange on the GPU is fitted", "To stay there, use --integrals fitted")
    auxmol = FittingBasis.of(settings, interaction).molecule(mol) if is_fitted else None
    return (None if planning else import_obstacle()) or basis_obstacle(mol, auxmol)


class DeviceFunctional(ShortRangeEvaluation):
    """A mixin for gpu4pyscf's NumInt, whose libxc lacks the short-range functionals and would go to the host."""

    backend: CupyBackend

    def eval_xc_eff(self, xc_code: str, rho: Array, *args: Array, **options: Array) -> Sequence[Array]:
        """The kernel follows `mf.omega`, as the exchange does. gpu4pyscf's own functionals have not always done so."""
        deriv = args[0] if args else options.get("deriv", 1)
        stated, mu = libxc.rsh_coeff(xc_code)[0], cast(Any, self).rsh_and_hybrid_coeff(xc_code)[0]
        name = next((name for name in FUNCTIONALS if xc_code == functionals.xc_code(Functional(name, stated))), None)
        if name is None or deriv > 2:  # the user has changed the functional, or wants a third derivative
            return super().eval_xc_eff(xc_code, rho, *args, **options)

        def evaluate(term: Term) -> Sequence[Array]:
            weights = term.exchange, term.correlation
            return self.backend.short_range_functional(rho, term.mu, name == "srLDA", deriv, weights)

        return [*summed_terms(evaluate, options.get("omega") or mu, self.short_range), None]

    def to_cpu(self) -> FastNumInt:
        """A plain NumInt would turn srLDA into another functional."""
        twin = FastNumInt(self.short_range)
        twin.omega = cast(Any, self).omega
        return twin


class DeviceJK:
    """A mixin that takes J and K from our integrals, so that gpu4pyscf builds no tensor of its own."""

    mol: gto.Mole
    rsrpa_integrals: Integrals | None = None
    #: The occupied orbitals of the density whose potential is being built.
    rsrpa_orbitals: Sequence[Array] = ()
    rsrpa_without_full_range = False
    new_integrals: Callable[[], Integrals]

    def two_electron_integrals(self) -> Integrals:
        if self.rsrpa_integrals is None or not same_functions(self.rsrpa_integrals.mol, self.mol):
            self.rsrpa_integrals = self.new_integrals()
        return self.rsrpa_integrals

    def get_hcore(self, mol: gto.Mole | None = None) -> Array:
        mol, integrals = mol or self.mol, self.rsrpa_integrals
        is_plain = not (mol._pseudo or mol.nucmod)
        if is_plain and isinstance(integrals, FittedIntegrals) and same_functions(integrals.mol, mol):
            return integrals.core_hamiltonians(mol)
        return cast(Any, super()).get_hcore(mol)

    def _is_fitted(self, mol: gto.Mole, dm: Array, omega: float) -> bool:
        """Say whether our factors serve a request. gpu4pyscf's exact integrals serve the others."""
        return omega >= 0 and dm.dtype.kind != "c" and same_functions(mol, self.mol)

    def _density(self, dm: Array) -> Array:
        if dm is None:
            return cast(MeanField, self).make_rdm1()
        return dm if hasattr(dm, "ndim") else to_device(dm)  # a pair of matrices

    def get_j(self, mol: gto.Mole | None = None, dm: Array = None, hermi: int = 1, omega: float | None = None) -> Array:
        mol, dm = mol or self.mol, self._density(dm)
        if not self._is_fitted(mol, dm, omega or 0.0):
            return cast(Any, super()).get_j(mol, dm, hermi, omega)
        coulomb = self.two_electron_integrals().coulomb_operator(interaction_of(self, omega))
        return _like(dm, coulomb(Density(to_device(dm).reshape(-1, *dm.shape[-2:]))))

    def get_k(
        self,
        mol: gto.Mole | None = None,
        dm: Array = None,
        hermi: int = 1,
        omega: float | None = None,
        lr_factor: float | None = None,
        sr_factor: float | None = None,
    ) -> Array:
        mol, dm, omega = mol or self.mol, self._density(dm), omega or 0.0
        if not self._is_fitted(mol, dm, omega) or (omega and sr_factor):
            return cast(Any, super()).get_k(mol, dm, hermi, omega, lr_factor, sr_factor)
        integrals = self.two_electron_integrals()
        if not omega and self.rsrpa_without_full_range:
            return _like(dm, integrals.backend.xp.zeros(dm.shape))
        density = Density(to_device(dm).reshape(-1, *dm.shape[-2:]), self.rsrpa_orbitals)
        weight = next(factor for factor in (lr_factor, sr_factor, 1.0) if factor is not None)
        return _like(dm, weight * integrals.exchange_operator(interaction_of(self, omega))(density))

    def get_jk(
        self,
        mol: gto.Mole | None = None,
        dm: Array = None,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        omega: float | None = None,
        lr_factor: float | None = None,
        sr_factor: float | None = None,
    ) -> tuple[Array, Array]:
        coulomb = self.get_j(mol, dm, hermi, omega) if with_j else None
        return coulomb, self.get_k(mol, dm, hermi, omega, lr_factor, sr_factor) if with_k else None

    def get_veff(
        self,
        mol: gto.Mole | None = None,
        dm: Array = None,
        dm_last: Array = None,
        vhf_last: Array = None,
        hermi: int = 1,
    ) -> Array:
        """Build from the whole density, never from its change, which has lost the low rank."""
        backend, dm = self.two_electron_integrals().backend, density_on_device(self._density(dm))
        if getattr(dm, "mo_coeff", None) is not None and dm.ndim == 2 + cast(Any, self).istype("UHF"):
            self.rsrpa_orbitals = Density.of(dm, backend).orbitals
        try:
            potential = cast(Any, super()).get_veff(mol or self.mol, dm, hermi=hermi)
        finally:
            self.rsrpa_orbitals = ()
        require_finite("the potential of an SCF cycle", potential, backend)
        return potential

    def gen_response(self, *args: Array, **kwargs: Array) -> Callable[[Array], Array]:
        """gpu4pyscf's response of a long-range hybrid builds the full-range exchange too, and multiplies it by zero."""
        mf = cast(Any, self)
        respond = cast(Any, super()).gen_response(*args, **kwargs)
        needless = hasattr(mf, "xc") and not mf._numint.rsh_and_hybrid_coeff(mf.xc)[2]

        def response(change: Array) -> Array:
            self.rsrpa_without_full_range = needless
            try:
                return respond(change)
            finally:
                self.rsrpa_without_full_range = False

        return response


def _on_fine_grid(mf: Any, backend: CupyBackend, density: Density) -> Potential:
    """Integrate each part of a density by gpu4pyscf's own quadrature, on an object's grid."""
    from gpu4pyscf.lib.cupy_helper import tag_array

    xp, size = backend.xp, density.matrices.shape[-1]
    grids = mf.grids.build() if mf.grids.coords is None else mf.grids
    electrons, energies, matrices = [], [], []
    for spins in density.parts:
        sets = density.orbitals[spins]
        orbitals = xp.zeros((len(sets), size, max(1, *(c.shape[1] for c in sets))))
        for padded, c in zip(orbitals, sets):
            padded[:, : c.shape[1]] = c
        which, integrate = (slice(None), mf._numint.nr_uks) if len(sets) == 2 else (0, mf._numint.nr_rks)
        occupations = xp.ones(orbitals.shape[::2])
        dm = tag_array(density.matrices[spins][which], mo_coeff=orbitals[which], mo_occ=occupations[which])
        own_electrons, energy, own_matrices = integrate(mf.mol, grids, mf.xc, dm)
        electrons += np.ravel(own_electrons).tolist()
        energies.append(float(energy))
        matrices.append(xp.asarray(own_matrices).reshape(len(sets), size, size))
    if not mf.rsrpa_grid_is_checked:
        check_electrons(mf, xp.concatenate(density.orbitals, axis=1), sum(electrons), backend)
        mf.rsrpa_grid_is_checked = True
    return Potential(np.array(electrons), np.array(energies), xp.concatenate(matrices))


class DeviceTwoLevel(TwoLevel, DeviceJK):
    #: Those of a job, whose SCFs share the coarse one.
    rsrpa_grids: Grids | None = None
    rsrpa_grid_is_checked = False

    def functional_levels(self) -> FunctionalLevels | None:
        if any(getattr(type(self), name) is not getattr(DeviceJK, name) for name in ("get_j", "get_k")):
            return None
        mf = cast(Any, self)
        backend = cast(CupyBackend, self.two_electron_integrals().backend)
        grids = self.rsrpa_grids or Grids(mf.mol, mf.grids.level, 0, symmetry=False, target=target_gradient(mf))
        functional = partial(mf._numint.eval_xc_eff, mf.xc, deriv=1, xctype="GGA")
        coarse = grids.to_iterate_on(mf.istype("UHF"), backend)
        return FunctionalLevels(functional, partial(_on_fine_grid, mf, backend), coarse)

    # gpu4pyscf picks the occupied orbitals by masks, each of which is a wait. Within an SCF, weights do as well.

    def make_rdm1(self, mo_coeff: Array = None, mo_occ: Array = None, **options: object) -> Array:
        from gpu4pyscf.lib.cupy_helper import tag_array

        if self._steps is None or mo_coeff is None or mo_occ is None:
            return cast(Any, super()).make_rdm1(mo_coeff, mo_occ, **options)
        mo_coeff = to_device(mo_coeff)
        mo_occ = to_device(mo_occ)
        dm = (mo_coeff * mo_occ[..., None, :]) @ mo_coeff.swapaxes(-1, -2)
        return tag_array(dm, mo_coeff=mo_coeff, mo_occ=mo_occ)

    def get_grad(self, mo_coeff: Array, mo_occ: Array, fock: Array = None) -> Array:
        if self._steps is None or fock is None:
            return cast(Any, super()).get_grad(mo_coeff, mo_occ, fock)
        mo_coeff = to_device(mo_coeff)
        mo_occ = to_device(mo_occ)
        weights = (mo_occ == 0)[..., None] * mo_occ[..., None, :]
        return (weights * (mo_coeff.swapaxes(-1, -2) @ fock @ mo_coeff)).ravel()

    def _tagged(self, potential: Array, coulomb: float, exchange: float, functional: float) -> Array:
        from gpu4pyscf.lib.cupy_helper import tag_array

        # Any element that is not finite shows in the energies, which are on the host already.
        require_agreement("the potential of an SCF cycle", coulomb + exchange + functional, 0.0, np.inf)
        return tag_array(potential, ecoul=coulomb, exc=exchange + functional, exx=exchange, enlc=0.0)

    def _finish(self, fock: Array) -> None:
        mf = cast(Any, self)
        mf.mo_energy, mf.mo_coeff = mf.canonicalize(mf.mo_coeff, mf.mo_occ, fock)


def _like(dm: Array, matrices: Array) -> Array:
    """Return matrices in the shape of a density, and on its side."""
    return matrices.get().reshape(dm.shape) if isinstance(dm, np.ndarray) else matrices.reshape(dm.shape)


@cache
def with_mixin(mixin: type, base: type) -> type:
    """gpu4pyscf's `to_cpu` finds its counterpart by the module's name, so it must see its own class."""
    members = {"to_cpu": lambda self: lib.view(self, base).to_cpu()} if not hasattr(mixin, "to_cpu") else {}
    return type(base.__name__, (mixin, base), members)


def device_numint(backend: CupyBackend, short_range: float = 0.0) -> Any:
    from gpu4pyscf.dft import numint

    made = with_mixin(DeviceFunctional, numint.NumInt)()
    made.backend, made.short_range = backend, short_range
    return made


def mean_field(
    mol: gto.Mole,
    kind: ReferenceKind,
    settings: Settings,
    unrestricted: bool,
    backend: CupyBackend,
    integrals: Integrals | None = None,
    grids: Grids | None = None,
) -> MeanField:
    """Return an unconverged gpu4pyscf object."""
    from gpu4pyscf.dft import gen_grid, rks, uks
    from gpu4pyscf.scf import hf, uhf

    if kind.functional is None:
        mf = (uhf.UHF if unrestricted else hf.RHF)(mol)
    else:
        mf = (uks.UKS if unrestricted else rks.RKS)(mol, xc=functionals.xc_code(kind.functional))
        mf.grids = gen_grid.Grids(grid_centres(mol))
        mf.grids.level = settings.grid_level
        if kind.functional.mu is not None:
            mf._numint = device_numint(backend, kind.functional.short_range)
    if settings.integrals == "fitted":
        mf.__class__ = with_mixin(DeviceTwoLevel if kind.functional else DeviceJK, cast(type, type(mf)))
        mf.rsrpa_integrals, mf.rsrpa_grids = integrals, grids
    return cast(MeanField, mf)


def to_device(array: Array) -> Array:
    import cupy

    return cupy.asarray(array)


def density_on_device(dm: Array) -> Array:
    """Move a density matrix, and the orbitals with which it may be tagged."""
    from gpu4pyscf.lib.cupy_helper import tag_array

    if not isinstance(dm, np.ndarray):
        return dm
    tags = {name: to_device(getattr(dm, name)) for name in ("mo_coeff", "mo_occ") if hasattr(dm, name)}
    return tag_array(to_device(np.asarray(dm)), **tags)
