"""The PySCF-style classes: a mean-field factory, and one class per correlation model."""

import warnings
from dataclasses import asdict
from typing import Any, ClassVar, Self

import numpy as np
from pyscf import gto
from pyscf.lib import logger

from ..backend.choice import choose_backend
from ..correlation import dense
from ..correlation.quadrature import coupling_quadrature
from ..engine.correlate import Correlator
from ..engine.job import inherited_options
from ..engine.plan import host_budget
from ..errors import InputError, ResourceError, RsrpaError, RsrpaWarning
from ..integrals.choice import default_integrals
from ..integrals.exact import ExactIntegrals
from ..reference import cpu, gpu
from ..reference.adoption import adopt, check_supported, interaction_range, is_kohn_sham
from ..reference.orbitals import Reference, on_host
from ..settings import Settings
from ..system.core import frozen_counts
from ..system.molecule import check_positions, from_pyscf
from ..system.symmetry import generators
from ..units import MEGABYTE

_SCF_OPTIONS = ("integrals", "auxbasis", "grid_level", "symmetry", "max_memory", "verbose")
_CORRELATION_OPTIONS = (
    "frozen",
    "solver",
    "device",
    "integrals",
    "auxbasis",
    "quadrature",
    "tol",
    "symmetry",
    "max_memory",
    "verbose",
)


def _only(options: dict[str, Any], allowed: tuple[str, ...], owner: str) -> dict[str, Any]:
    for name in options.keys() - allowed:
        raise InputError(f"{owner} has no setting {name!r}. It takes: {', '.join(allowed)}.")
    return options


def RSH(mol: gto.Mole, mu: float = 0.5, xc: str = "srPBE", device: str = "auto", **options: Any) -> Any:
    """Return a range-separated hybrid as a mean-field object of gpu4pyscf, on a GPU, or of PySCF.

    It is unrestricted if `mol.spin` is not zero. As in PySCF, `run()` iterates and sets `converged`.
    """
    if not isinstance(mol, gto.MoleBase):
        raise InputError(f"RSH takes a PySCF Mole, not {type(mol).__name__}.")
    check_positions(from_pyscf(mol))
    given = inherited_options(mol) | _only(options, _SCF_OPTIONS, "RSH")
    settings = Settings(mu=mu, xc=xc, device=device, **given)
    backend, notes = choose_backend(settings.device)
    obstacle = gpu.scf_obstacle(mol, "RSH", settings) if backend.name == "gpu" else None
    if obstacle:
        warnings.warn(f"The RSH SCF runs on the CPU: {obstacle}.", RsrpaWarning, stacklevel=2)
    mf = (gpu if backend.name == "gpu" and not obstacle else cpu).mean_field(mol, "RSH", settings)
    mf.verbose, mf.max_memory = settings.verbose, settings.max_memory or mf.max_memory
    # The correlation energy is of first order in the orbital gradient, so PySCF's default is too loose.
    mf.conv_tol, mf.conv_tol_grad = (1e-8, 1e-5) if mol.spin else (1e-10, 1e-6)
    for note in notes:
        logger.note(mf, note)
    return mf


class Model:
    """The correlation energy on a converged mean-field object, which is never changed.

    Settings may be given as keywords, or set as attributes before `kernel()` or `run()`.
    """

    _model: ClassVar[str]
    # With slots, a misspelt setting is an error.
    __slots__ = (
        *_CORRELATION_OPTIONS,
        "_scf",
        "stdout",
        "mu",
        "e_ref",
        "e_corr",
        "error_estimate",
        "solver_used",
        "device_used",
        "_integrand",
    )
    e_ref: float | None
    e_corr: float | None
    error_estimate: float | None
    solver_used: str | None
    device_used: str | None
    mu: float | None

    def __init__(
        self, mf: Any, frozen: str | int | None = "valence", solver: str = "auto", device: str = "auto", **options: Any
    ) -> None:
        check_supported(mf, converged=False)
        inherited = inherited_options(mf)
        if isinstance(mf, cpu.SharedIntegrals):
            inherited |= {"integrals": mf.rsrpa_settings.integrals, "auxbasis": mf.rsrpa_settings.auxbasis}
            inherited |= {"auxbasis": None} if options.get("integrals") == "exact" else {}
        given = inherited | _only(options, _CORRELATION_OPTIONS, type(self).__name__)
        settings = asdict(Settings(frozen=str(frozen), solver=solver, device=device, **given))
        for name in _CORRELATION_OPTIONS:
            setattr(self, name, settings[name])
        self._scf, self.stdout = mf, mf.stdout
        self.mu = self.e_ref = self.e_corr = self.error_estimate = self.solver_used = self.device_used = None
        self._integrand: tuple[float, ...] = ()

    @property
    def e_tot(self) -> float | None:
        return None if self.e_ref is None or self.e_corr is None else self.e_ref + self.e_corr

    def _prepare(self, keep_orbitals: bool = False) -> tuple[Correlator, Reference]:
        mf, mol = self._scf, self._scf.mol
        check_supported(mf)
        settings = Settings(**{name: getattr(self, name) for name in _CORRELATION_OPTIONS})
        molecule, budget = from_pyscf(mol), host_budget(settings)
        backend, notes = choose_backend(settings.device)
        for note in notes:
            logger.info(self, note)
        omega = interaction_range(mf)
        if self._model == "CCSD(T)" and is_kohn_sham(mf) and not omega:
            raise InputError("CCSD(T) needs a Hartree-Fock or an RSH reference.")
        own = mf.rsrpa_settings if isinstance(mf, cpu.SharedIntegrals) else None
        if own and omega and (own.integrals, own.auxbasis) == (settings.integrals, settings.auxbasis):
            integrals = mf.two_electron_integrals()
        else:
            integrals = default_integrals(mol.copy(), settings, not omega, budget / MEGABYTE)
        reference = adopt(mf, ExactIntegrals(mol, 0), integrals)
        reference = reference.without_core(frozen_counts(molecule, (), settings.frozen)[0])
        if settings.symmetry and not keep_orbitals:
            reference = reference.with_symmetry(generators(molecule), on_host(mol.intor("int1e_ovlp")))
        return Correlator(integrals, backend, settings, budget, []), reference

    def kernel(self) -> float:
        """Compute and return the correlation energy, in hartree."""
        self.e_corr = None
        correlator, reference = self._prepare()
        result = correlator.energies(reference, [self._model], correlator.settings.tol)[self._model]
        if isinstance(result, RsrpaError):
            raise result
        for note in correlator.notes:
            warnings.warn(note, RsrpaWarning, stacklevel=2)
        self.mu, self.e_ref, self.e_corr = reference.omega or None, reference.energy, result.energy
        self.error_estimate, self.solver_used, self._integrand = result.error, result.solver, result.integrand
        self.device_used = correlator.device(self._model)
        logger.note(self, "E(%s) = %.15g  E_corr = %.15g  (%s)", self._model, self.e_tot, self.e_corr, self.device_used)
        return result.energy

    def run(self, **options: Any) -> Self:
        """Apply settings, compute, and return this object."""
        for name, value in _only(options, _CORRELATION_OPTIONS, type(self).__name__).items():
            setattr(self, name, value)
        self.kernel()
        return self


class _AdiabaticModel(Model):
    """A model whose energy is an integral over the coupling strength λ."""

    __slots__ = ()

    @property
    def integrand(self) -> np.ndarray:
        """(s/2) tr[K (Q - 1)] at each of the `couplings`, once the energy is computed."""
        if self.e_corr is None:
            return np.zeros(0)
        return np.array(self._integrand) if self._integrand else np.zeros(len(self.couplings))

    @property
    def couplings(self) -> np.ndarray:
        return coupling_quadrature(self.quadrature)[0]  # type: ignore[attr-defined]

    @property
    def weights(self) -> np.ndarray:
        return coupling_quadrature(self.quadrature)[1]  # type: ignore[attr-defined]

    def density_matrix(self, coupling: float = 1.0) -> np.ndarray:
        """Return P[ia, jb] at one λ, in the mean-field object's own orbitals. α excitations precede β ones."""
        if not 0 <= coupling <= 1:
            raise InputError(f"The coupling strength must lie between 0 and 1, not {coupling!r}.")
        correlator, reference = self._prepare(keep_orbitals=True)
        space = correlator.space(reference)
        if space is None:
            return np.zeros((0, 0))
        try:
            return dense.density_matrix(space, self._model == "RPAx", float(coupling))
        except MemoryError:
            raise ResourceError(
                f"P has order {space.size}, and does not fit in memory. Take a smaller basis."
            ) from None


class RPA(_AdiabaticModel):
    """Direct RPA."""

    __slots__, _model = (), "RPA"


class RPAx(_AdiabaticModel):
    """RPA with the Hartree-Fock exchange kernel, by the adiabatic connection."""

    __slots__, _model = (), "RPAx"


class MP2(Model):
    """Second-order Møller-Plesset theory."""

    __slots__, _model = (), "MP2"


class SOSEX(Model):
    """Direct RPA with second-order screened exchange."""

    __slots__, _model = (), "SOSEX"


class RPAxSO2(Model):
    """Szabo and Ostlund's second ring variant with exchange."""

    __slots__, _model = (), "RPAx-SO2"


class CCSD_T(Model):
    """CCSD(T): coupled-cluster singles and doubles with perturbative triples."""

    __slots__, _model = (), "CCSD(T)"


def stability(
    mf: Any, frozen: str | int = "valence", device: str = "auto", **options: Any
) -> dict[str, dict[str, float]]:
    """Return the lowest eigenvalues, in hartree, of the RPAx Hessians A+B and A-B at full coupling.

    The keys are "singlet" and "triplet" for a closed shell, and "spin-conserving" otherwise.
    """
    correlator, reference = RPAx(mf, frozen, device=device, **options)._prepare()
    return correlator.stability(reference)
