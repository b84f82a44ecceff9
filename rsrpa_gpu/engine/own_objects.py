"""The engine's steps for mean-field objects that the user holds: their SCF, and their correlation step."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from pyscf import gto

from ..backend.base import Array, Backend
from ..backend.choice import choose_backend
from ..errors import InputError
from ..integrals.base import Integrals
from ..integrals.exact import ExactIntegrals
from ..methods import Method
from ..reference import cpu, gpu
from ..reference.adoption import is_kohn_sham, own_reference, with_model_energy
from ..reference.convergence import Convergence
from ..reference.orbitals import Reference
from ..reference.protocol import MeanField
from ..settings import Settings
from ..system.fragments import has_broken_bond
from ..system.molecule import from_pyscf
from ..threads import allotted_threads
from .correlate import Correlator
from .job import Job
from .mean_fields import MeanFields
from .plan import make_plan
from .request import molecule_of

_RSH = Method("RSH", "RSH")


def scf_job(mol: gto.Mole, settings: Settings) -> Job:
    molecule, notes = molecule_of(mol)
    return Job(molecule, (), (_RSH,), settings, notes=tuple(notes))


def planned_integrals(mol: gto.Mole, settings: Settings, backend: Backend) -> Integrals:
    """Return the integrals of an RSH SCF, within the plan that a command would make."""
    return make_plan(scf_job(mol, settings), settings.mu, [_RSH], backend).integrals(mol.copy(), settings)


def converge(
    mf: MeanField, iterate: Callable[[Array], object], guess: Array, host_twin: Callable[[], MeanField] | None
) -> list[str]:
    with allotted_threads():
        return Convergence(mf, iterate, True, has_broken_bond(from_pyscf(mf.mol)), host_twin).run(guess)


def correlation_step(mf: MeanField, model: str, settings: Settings, symmetry: bool) -> tuple[Correlator, Reference]:
    """Plan a model on an object, and return its correlator and the orbitals to correlate.

    Without `symmetry`, they are the object's own.
    """
    notes: list[str] = []
    reference = own_reference(mf, notes)
    if model == "CCSD(T)" and is_kohn_sham(mf) and not reference.omega:
        raise InputError("CCSD(T) needs a Hartree-Fock or an RSH reference.")
    molecule, lost_cores = molecule_of(mf.mol)
    molecule = replace(molecule, spin=abs(len(reference.spins[0].occupied) - len(reference.spins[-1].occupied)))
    method = Method(model, "RSH" if reference.omega else "HF", model)
    job = Job(molecule, (), (method,), replace(settings, symmetry=symmetry))
    backend = choose_backend(settings.device, settings.device_memory)[0]
    plan = make_plan(job, reference.omega, job.methods, backend, with_scf=False)
    own = getattr(mf, "rsrpa_settings", None) if reference.omega else None
    usable = isinstance(mf, cpu.SharedIntegrals) or (isinstance(mf, gpu.DeviceJK) and backend.name == "gpu")
    with backend.session():
        if own and usable and (own.integrals, own.auxbasis) == (settings.integrals, settings.auxbasis):
            integrals = cast(cpu.SharedIntegrals, mf).two_electron_integrals()
        else:
            integrals = plan.integrals(mf.mol.copy(), settings)
        integrals = integrals if model == "CCSD(T)" else plan.for_correlation(integrals, settings)
    reference = with_model_energy(reference, mf, ExactIntegrals(mf.mol, 0), integrals)
    steps = MeanFields(job, notes + lost_cores, {})
    return Correlator(integrals, backend, settings, plan.budget, steps.notes), steps.correlated_orbitals(reference, 0)[
        0
    ]
