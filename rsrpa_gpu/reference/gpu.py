"""gpu4pyscf's mean-field classes, fed with our integrals and our short-range functionals."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, cast

import numpy as np
from pyscf import gto, lib

from ..backend.base import Array
from ..backend.device import CupyBackend
from ..backend.gpu4pyscf import basis_obstacle, import_obstacle
from ..integrals.device import DeviceIntegrals
from ..integrals.fitting import fitting_molecule
from ..settings import CHOICES, Settings
from . import functionals
from .cpu import FastNumInt, same_functions
from .functionals import ShortRangeEvaluation
from .grids import grid_centres
from .protocol import MeanField


def scf_obstacle(mol: gto.Mole, reference: str, settings: Settings, planning: bool = False) -> str | None:
    """Return why gpu4pyscf cannot do this SCF, or None. For `planning` alone it need not be installed."""
    auxmol = fitting_molecule(mol, settings.auxbasis, reference != "RSH") if settings.integrals == "fitted" else None
    return (None if planning else import_obstacle()) or basis_obstacle(mol, auxmol)


class DeviceFunctional(ShortRangeEvaluation):
    """A mixin for gpu4pyscf's NumInt, whose libxc lacks the short-range functionals and would go to the host."""

    backend: CupyBackend

    def eval_xc_eff(self, xc_code: str, rho: Array, *args: Array, **options: Array) -> Sequence[Array]:
        deriv = args[0] if args else options.get("deriv", 1)
        mu = cast(Any, self).rsh_and_hybrid_coeff(xc_code)[0]
        kind = next((kind for kind in CHOICES["xc"] if xc_code == functionals.xc_code("RSH", kind, mu)), None)
        if kind is None or deriv > 2 or options.get("omega"):  # the user has changed the functional
            return super().eval_xc_eff(xc_code, rho, *args, **options)
        return [*self.backend.short_range_functional(rho, mu, kind == "srLDA", deriv), None]

    def to_cpu(self) -> FastNumInt:
        """A plain NumInt would turn srLDA into another functional."""
        return FastNumInt()


class DeviceJK:
    """A mixin that takes J and K from `DeviceIntegrals`, so that gpu4pyscf builds no tensor of its own."""

    mol: gto.Mole
    rsrpa_integrals: DeviceIntegrals | None = None
    #: The occupied orbitals of the density whose potential is being built.
    rsrpa_orbitals: list[Array] | None = None
    rsrpa_without_full_range = False
    new_integrals: Callable[[], DeviceIntegrals]

    def two_electron_integrals(self) -> DeviceIntegrals:
        if self.rsrpa_integrals is None or not same_functions(self.rsrpa_integrals.mol, self.mol):
            self.rsrpa_integrals = self.new_integrals()
        return self.rsrpa_integrals

    def get_j(self, mol: gto.Mole, dm: Array, hermi: int = 1, omega: float | None = None) -> Array:
        return (
            self.two_electron_integrals().device_coulomb(dm.reshape(-1, *dm.shape[-2:]), omega or 0.0).reshape(dm.shape)
        )

    def get_k(
        self,
        mol: gto.Mole,
        dm: Array,
        hermi: int = 1,
        omega: float | None = None,
        lr_factor: float | None = None,
        sr_factor: float | None = None,
    ) -> Array:
        integrals, omega = self.two_electron_integrals(), omega or 0.0
        if omega < 0 or (omega and sr_factor):
            return cast(Any, super()).get_k(mol, dm, hermi, omega, lr_factor, sr_factor)
        if not omega and self.rsrpa_without_full_range:
            return integrals.backend.xp.zeros(dm.shape)
        matrices = dm.reshape(-1, *dm.shape[-2:])
        pairs = [(c, c) for c in self.rsrpa_orbitals or ()] or [_split(m, hermi, integrals.backend) for m in matrices]
        weight = next(factor for factor in (lr_factor, sr_factor, 1.0) if factor is not None)
        return weight * integrals.factors(omega).exchange(pairs).reshape(dm.shape)

    def get_jk(
        self,
        mol: gto.Mole,
        dm: Array,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        omega: float | None = None,
    ) -> tuple[Array, Array]:
        coulomb = self.get_j(mol, dm, hermi, omega) if with_j else None
        return coulomb, self.get_k(mol, dm, hermi, omega) if with_k else None

    def get_veff(self, mol: gto.Mole | None = None, dm: Array = None, *_: Array, hermi: int = 1, **__: Array) -> Array:
        """Build from the whole density, never from its change, which has lost the low rank."""
        dm = cast(MeanField, self).make_rdm1() if dm is None else dm
        if getattr(dm, "mo_coeff", None) is not None:
            backend = self.two_electron_integrals().backend
            spins = zip(dm.mo_coeff, dm.mo_occ) if dm.ndim == 3 else [(dm.mo_coeff, dm.mo_occ)]
            counts = ((c, n, int(np.flatnonzero(backend.to_host(n)).max(initial=-1)) + 1) for c, n in spins)
            self.rsrpa_orbitals = [c[:, :count] * backend.xp.sqrt(n[:count]) for c, n, count in counts]
        try:
            return cast(Any, super()).get_veff(mol or self.mol, dm, hermi=hermi)
        finally:
            self.rsrpa_orbitals = None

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


def _split(matrix: Array, hermi: int, backend: CupyBackend) -> tuple[Array, Array]:
    """Return A and B with matrix = A Bᵀ, and narrow if it is symmetric."""
    if hermi != 1:
        return matrix, backend.xp.eye(len(matrix))
    values, vectors = backend.eigh(matrix)
    sizes = np.abs(backend.to_host(values))
    kept = backend.to_device(np.flatnonzero(sizes >= 1e-14 * sizes.max()))
    return vectors[:, kept] * values[kept], vectors[:, kept]


@cache
def with_mixin(mixin: type, base: type) -> type:
    """gpu4pyscf's `to_cpu` finds its counterpart by the module's name, so it must see its own class."""
    members = {"to_cpu": lambda self: lib.view(self, base).to_cpu()} if not hasattr(mixin, "to_cpu") else {}
    return type(base.__name__, (mixin, base), members)


def mean_field(
    mol: gto.Mole,
    reference: str,
    settings: Settings,
    unrestricted: bool,
    backend: CupyBackend,
    integrals: DeviceIntegrals | None = None,
) -> MeanField:
    """Return an unconverged gpu4pyscf object."""
    from gpu4pyscf.dft import gen_grid, numint, rks, uks
    from gpu4pyscf.scf import hf, uhf

    if reference == "HF":
        mf = (uhf.UHF if unrestricted else hf.RHF)(mol)
    else:
        mf = (uks.UKS if unrestricted else rks.RKS)(mol, xc=functionals.xc_code(reference, settings.xc, settings.mu))
        mf.grids = gen_grid.Grids(grid_centres(mol))
        mf.grids.level = settings.grid_level
        if reference == "RSH":
            mf._numint = with_mixin(DeviceFunctional, numint.NumInt)()
            mf._numint.backend = backend
    if settings.integrals == "fitted":
        mf.__class__ = with_mixin(DeviceJK, cast(type, type(mf)))
        mf.rsrpa_integrals = integrals
    return cast(MeanField, mf)


def to_device(array: np.ndarray) -> Array:
    import cupy

    return cupy.asarray(array)
