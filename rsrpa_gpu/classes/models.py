"""The PySCF-style correlation models, one class each."""

import sys
import warnings
from typing import ClassVar, Self, Unpack

import numpy as np
from pyscf import gto
from pyscf.lib import logger

from ..correlation import dense
from ..correlation.quadrature import coupling_quadrature
from ..engine.correlate import Correlator
from ..engine.own_objects import correlation_step
from ..engine.request import inherited_options
from ..errors import InputError, ResourceError, RsrpaError, RsrpaWarning
from ..methods import models
from ..options import ModelOptions, SolverOptions, only
from ..reference.adoption import check_kind
from ..reference.orbitals import Reference
from ..reference.protocol import MeanField
from ..runtime.threads import allotted_threads
from ..settings import LIGHT, Settings
from . import gradients

_OPTIONS = tuple(ModelOptions.__annotations__)


class Model:
    """The correlation energy on a converged mean-field object, which is never changed.

    Settings may be given as keywords, or set as attributes before `kernel()` or `run()`.
    """

    _model: ClassVar[models.Model]
    # With slots, a misspelt setting is an error.
    __slots__ = (
        *_OPTIONS,
        "_scf",
        "_unset",
        "stdout",
        "mu",
        "e_ref",
        "e_corr",
        "error_estimate",
        "excitations_kept",
        "solver_used",
        "device_used",
        "_integrand",
    )
    e_ref: float | None
    e_corr: float | None
    error_estimate: float | None
    excitations_kept: int | None
    solver_used: str | None
    device_used: str | None
    mu: float | None
    quadrature: int
    _unset: set[str]

    def __init__(
        self,
        mf: MeanField,
        frozen: str | int | None = "valence",
        solver: str = "auto",
        device: str = "auto",
        **options: Unpack[SolverOptions],
    ) -> None:
        check_kind(mf)
        inherited = inherited_options(mf)
        if own := getattr(mf, "rsrpa_settings", None):
            inherited |= {"integrals": own.integrals, "auxbasis": own.auxbasis, "device_memory": own.device_memory}
            inherited |= {"precision": own.precision}
            inherited |= {"auxbasis": None} if options.get("integrals") == "exact" else {}
        given = inherited | only(options, _OPTIONS, type(self).__name__)
        settings = Settings.from_options({"frozen": str(frozen), "solver": solver, "device": device, **given})
        for name in _OPTIONS:
            setattr(self, name, getattr(settings, name))
        self._unset = LIGHT.keys() - given.keys()
        self._scf, self.stdout = mf, mf.stdout
        self.mu = self.e_ref = self.e_corr = self.error_estimate = self.solver_used = self.device_used = None
        self.excitations_kept = None
        self._integrand: tuple[float, ...] = ()

    def __setattr__(self, name: str, value: object) -> None:
        """A setting that the user has not given follows the precision, also if that is changed later."""
        super().__setattr__(name, value)
        if name in getattr(self, "_unset", ()):
            self._unset = self._unset - {name}

    @property
    def e_tot(self) -> float | None:
        return None if self.e_ref is None or self.e_corr is None else self.e_ref + self.e_corr

    def __getstate__(self) -> dict[str, object]:
        """A stream cannot be pickled."""
        return {name: getattr(self, name) for name in Model.__slots__ if name != "stdout"}

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in {"precision": "full", "_unset": set(), **state, "stdout": sys.stdout}.items():
            object.__setattr__(self, name, value)

    def _settings(self) -> Settings:
        return Settings.from_options({name: getattr(self, name) for name in _OPTIONS if name not in self._unset})

    def _prepare(self, keep_orbitals: bool = False) -> tuple[Correlator, Reference]:
        settings = self._settings().finer("truncate") if keep_orbitals else self._settings()
        return correlation_step(self._scf, self._model, settings, settings.symmetry and not keep_orbitals)

    def kernel(self) -> float:
        """Compute and return the correlation energy, in hartree."""
        self.e_corr = None
        with allotted_threads():
            correlator, reference = self._prepare()
            with correlator.backend.session():
                result = correlator.energies(reference, [self._model], correlator.settings.tol)[self._model]
        if isinstance(result, RsrpaError):
            raise result
        for note in correlator.notes:
            warnings.warn(note, RsrpaWarning, stacklevel=2)
        for name in self._unset.intersection(_OPTIONS):
            object.__setattr__(self, name, getattr(correlator.settings, name))
        self.mu, self.e_ref, self.e_corr = reference.interaction.mu or None, reference.energy, result.energy
        self.error_estimate, self.solver_used, self._integrand = result.error, result.solver, result.integrand
        self.device_used, self.excitations_kept = correlator.device(self._model), result.kept
        name = self._model.name
        logger.note(self, "E(%s) = %.15g  E_corr = %.15g  (%s)", name, self.e_tot, self.e_corr, self.device_used)
        return result.energy

    def run(self, **options: Unpack[ModelOptions]) -> Self:
        """Apply settings, compute, and return this object."""
        for name, value in only(options, _OPTIONS, type(self).__name__).items():
            setattr(self, name, value)
        self.kernel()
        return self

    @property
    def mol(self) -> gto.Mole:
        return self._scf.mol

    def as_scanner(self) -> gradients.Scanner:
        """Return a function that gives the total energy of a Mole."""
        return gradients.Scanner(self._scf, self._model, self._settings(), self.mol)

    def nuc_grad_method(self) -> gradients.Gradients:
        return gradients.Gradients(self, self.as_scanner())

    Gradients = nuc_grad_method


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
        return coupling_quadrature(self.quadrature)[0]

    @property
    def weights(self) -> np.ndarray:
        return coupling_quadrature(self.quadrature)[1]

    def density_matrix(self, coupling: float = 1.0) -> np.ndarray:
        """Return P[ia, jb] at one λ, in the mean-field object's own orbitals. α excitations precede β ones."""
        if not 0 <= coupling <= 1:
            raise InputError(f"The coupling strength must lie between 0 and 1, not {coupling!r}.")
        correlator, reference = self._prepare(keep_orbitals=True)
        if correlator.settings.threshold(self._model):
            raise InputError("P belongs to the whole space. Set truncate to None.")
        with correlator.backend.session():
            space = correlator.space(reference)
            if space is None:
                return np.zeros((0, 0))
            try:
                return dense.density_matrix(space, self._model.needs_coulomb, float(coupling))
            except MemoryError:
                raise ResourceError(
                    f"P has order {space.size}, and does not fit in memory. Take a smaller basis."
                ) from None


class RPA(_AdiabaticModel):
    """Direct RPA."""

    __slots__, _model = (), models.RPA


class RPAx(_AdiabaticModel):
    """RPA with the Hartree-Fock exchange kernel, by the adiabatic connection."""

    __slots__, _model = (), models.RPAX


class MP2(Model):
    """Second-order Møller-Plesset theory."""

    __slots__, _model = (), models.MP2


class SOSEX(Model):
    """Direct RPA with second-order screened exchange."""

    __slots__, _model = (), models.SOSEX


class RPAxSO2(Model):
    """Szabo and Ostlund's second ring variant with exchange."""

    __slots__, _model = (), models.SO2


class RPAII(Model):
    """Direct RPA's density, contracted with antisymmetrised integrals."""

    __slots__, _model = (), models.RPA_II


class RPAxII(Model):
    """RPA with exchange in the kernel and in the contraction: ring coupled-cluster doubles."""

    __slots__, _model = (), models.RPAX_II


class RPAxSO1(Model):
    """Szabo and Ostlund's first ring variant with exchange, for closed shells."""

    __slots__, _model = (), models.SO1


class CCSD_T(Model):
    """CCSD(T): coupled-cluster singles and doubles with perturbative triples."""

    __slots__, _model = (), models.CCSD_T


def stability(
    mf: MeanField, frozen: str | int = "valence", device: str = "auto", **options: Unpack[SolverOptions]
) -> dict[str, dict[str, float]]:
    """Return the lowest eigenvalues, in hartree, of the RPAx Hessians A+B and A-B at full coupling.

    The keys are "singlet" and "triplet" for a closed shell, and "spin-conserving" otherwise.
    """
    correlator, reference = RPAx(mf, frozen, device=device, **options)._prepare()
    with correlator.backend.session():
        return correlator.stability(reference)
