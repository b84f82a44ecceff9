"""The range-separated hybrid as a mean-field object of PySCF or gpu4pyscf, driven by the engine."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Unpack, cast

from pyscf import gto
from pyscf.grad.rhf import GradientsBase
from pyscf.lib import logger

from ..backend.base import Array, Backend
from ..backend.choice import make_backend
from ..backend.device import CupyBackend
from ..engine import own_objects
from ..engine.placement import AUTO
from ..engine.request import inherited_options
from ..errors import ConvergenceError, InputError, RsrpaWarning
from ..integrals.base import Integrals
from ..methods import references
from ..options import ScfOptions, only
from ..reference import cpu, gpu
from ..reference.adoption import changes_to_hamiltonian
from ..reference.convergence import set_criteria
from ..reference.functionals import xc_code
from ..reference.protocol import KohnSham, MeanField
from ..settings import Settings
from . import gradients


class _Driven:
    """A mixin whose SCF is that of the commands: their criteria, their retry and their test for saddle points."""

    rsrpa_settings: Settings

    def _backend(self) -> Backend:
        device = "cpu" if isinstance(self, cpu.SharedIntegrals) else "gpu"
        return make_backend(device, self.rsrpa_settings.device_memory)

    def scf(self, dm0: Array = None, **options: object) -> float:
        mf, parent = cast(MeanField, self), cast(MeanField, super())
        if mf.max_cycle <= 0:  # PySCF's way to ask for the energy of a guess
            return parent.kernel(dm0, **options)
        try:
            iterate = partial(parent.kernel, **options)
            notes = own_objects.converge(mf, iterate, dm0, self.rsrpa_settings, self._backend())
        except ConvergenceError as error:  # as in PySCF, `converged` tells, and the models refuse it
            mf.converged, notes = False, [str(error)]
        for note in notes:
            warnings.warn(note, RsrpaWarning, stacklevel=2)
        return mf.e_tot

    kernel = scf

    def nuc_grad_method(self) -> GradientsBase:
        """PySCF's own gradient serves exact integrals, and an object whose functional or grid the user has changed."""
        mf, settings = cast(KohnSham, self), self.rsrpa_settings
        own = references.RSH.adjusted(vars(settings)).functional
        assert own
        changed = mf.xc != xc_code(own) or getattr(mf.grids, "atom_grid", None)
        if changed or settings.integrals == "exact" or changes_to_hamiltonian(mf):
            return super().Gradients()  # type: ignore[misc]
        return gradients.Gradients(mf, gradients.Scanner(mf, None, settings, mf.mol))

    Gradients = nuc_grad_method

    def new_integrals(self) -> Integrals:
        mf = cast(MeanField, self)
        cap = inherited_options(mf).get("max_memory", self.rsrpa_settings.max_memory)
        settings = replace(self.rsrpa_settings, max_memory=cast(float | None, cap))
        return own_objects.planned_integrals(mf.mol, settings, self._backend())


class RestrictedRSH(_Driven, cpu.RestrictedKS):
    pass


class UnrestrictedRSH(_Driven, cpu.UnrestrictedKS):
    pass


def RSH(
    mol: gto.Mole, mu: float = 0.5, xc: str = "srPBE", device: str = "auto", **options: Unpack[ScfOptions]
) -> MeanField:
    """Return a range-separated hybrid as a mean-field object of gpu4pyscf, on a GPU, or of PySCF.

    It is unrestricted if `mol.spin` is not zero. As in PySCF, `run()` iterates and sets `converged`.
    """
    if not isinstance(mol, gto.MoleBase):
        raise InputError(f"RSH takes a PySCF Mole, not {type(mol).__name__}.")
    given = inherited_options(mol) | only(options, ScfOptions.__annotations__, "RSH")
    settings = Settings.from_options({"mu": mu, "xc": xc, "device": device, **given})
    job, unrestricted = own_objects.scf_job(mol, settings), bool(mol.spin)
    settings, kind = job.settings, job.methods[0].reference
    backend, notes = own_objects.scf_backend(job)
    obstacle = gpu.scf_obstacle(mol, kind.interaction, settings) if backend.name == "gpu" else None
    notes += [f"The RSH SCF runs on the CPU: {obstacle.cause}. {obstacle.remedy}."] if obstacle else []
    for note in (*job.notes, *(note for note in notes if not note.startswith(AUTO))):
        warnings.warn(note, RsrpaWarning, stacklevel=2)
    if backend.name == "gpu" and not obstacle:
        mf = gpu.mean_field(mol, kind, settings, unrestricted, cast(CupyBackend, backend))
        mf.__class__ = gpu.with_mixin(_Driven, type(mf))
    else:
        mf = cpu.mean_field(mol, kind, settings, unrestricted)
        mf.__class__ = UnrestrictedRSH if unrestricted else RestrictedRSH
    cast(_Driven, mf).rsrpa_settings = settings
    mf.verbose, mf.max_memory = settings.verbose, settings.max_memory or mf.max_memory
    set_criteria(mf, job.tolerances[0], unrestricted)
    if settings.device == "auto":
        logger.note(mf, "%s", notes[0])
    return mf
