"""The engine's steps for mean-field objects that the user holds: their SCF, and their correlation step."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

from pyscf import gto

from ..backend.base import Array, Backend
from ..backend.check import check_kernels
from ..backend.choice import device_obstacle, make_backend
from ..backend.device import CupyBackend
from ..errors import InputError, ResourceError
from ..integrals.base import Integrals
from ..integrals.exact import ExactIntegrals
from ..integrals.fitting import FittingBasis
from ..methods import Method
from ..methods.models import Model
from ..methods.references import HF, RSH
from ..reference import cpu, gpu
from ..reference.adoption import check_orbitals, correlating_interaction, is_kohn_sham, own_reference, with_model_energy
from ..reference.convergence import Convergence
from ..reference.gpu_check import check_mean_field
from ..reference.orbitals import Reference, read_orbitals
from ..reference.protocol import MeanField
from ..runtime.threads import allotted_threads
from ..settings import Settings
from ..system.broken_bonds import has_broken_bond
from ..system.molecule import from_pyscf
from .correlate import Correlator
from .guesses import Guesses
from .job import Job
from .mean_fields import MeanFields
from .placement import AUTO, Placer, auto_notes, host_stages
from .plan import Plan
from .planning import make_plan
from .precision import with_accuracy_kept
from .request import molecule_of

log = logging.getLogger(__name__)


def scf_job(mol: gto.Mole, settings: Settings) -> Job:
    molecule, notes = molecule_of(mol)
    return with_accuracy_kept(Job(molecule, (), (Method.of_reference(RSH),), settings, notes=tuple(notes)))


def scf_backend(job: Job) -> tuple[Backend, list[str]]:
    """Return the backend of an RSH object, and for 'auto' the notes on the choice.

    A job that is too large is refused when it runs, as the user may yet raise the object's `max_memory`.
    """
    settings = job.settings
    if settings.device != "auto":
        return make_backend(settings.device, settings.device_memory), []
    if obstacle := device_obstacle():  # which needs no plan
        return make_backend("cpu"), auto_notes(obstacle)
    try:
        placement = Placer(job).place()
    except ResourceError:
        return make_backend("cpu"), [f"{AUTO} the CPU: the job fits neither device within the present caps."]
    return placement.backend, list(placement.notes)


def planned_integrals(mol: gto.Mole, settings: Settings, backend: Backend) -> Integrals:
    """Return the integrals of an RSH SCF, within the plan that a command would make."""
    return make_plan(scf_job(mol, settings), backend).integrals(mol.copy())


def converge(
    mf: MeanField, iterate: Callable[[Array], object], guess: Array, settings: Settings, backend: Backend
) -> list[str]:
    with allotted_threads(), backend.session():
        unrestricted, twin = bool(mf.mol.spin), None
        if isinstance(backend, CupyBackend):
            check_kernels(backend)
            # On a plain object, since the user may have changed theirs.
            check_mean_field(
                gpu.mean_field(mf.mol, RSH.adjusted(vars(settings)), settings, unrestricted, backend), backend
            )
            integrals = mf.two_electron_integrals() if isinstance(mf, gpu.DeviceJK) else None
            twin = partial(_host_twin, mf, settings, integrals)
        chosen = guess is not None or "get_occ" in vars(mf)
        reason = "It was left there, as you have chosen its first density or its occupations." if chosen else None
        interaction = correlating_interaction(mf)
        exchange = interaction if interaction.is_smooth else None  # the user may have changed the functional
        return Convergence(mf, iterate, exchange, has_broken_bond(from_pyscf(mf.mol)), twin, reason).run(guess)


def _host_twin(mf: Any, settings: Settings, integrals: Integrals | None) -> MeanField:
    twin: Any = cpu.mean_field(mf.mol, RSH.adjusted(vars(settings)), settings, bool(mf.mol.spin), integrals)
    twin.xc, twin._numint.omega, twin.verbose = mf.xc, mf.omega, 0
    return cast(MeanField, twin)


def _same_integrals(first: Settings, second: Settings) -> bool:
    fits = [FittingBasis.of(settings, RSH.interaction) for settings in (first, second)]
    return first.integrals == second.integrals and fits[0] == fits[1]


def _job_of(mf: MeanField, model: Model, settings: Settings) -> Job:
    """Return the job of a model on an object's molecule, in the state of its orbitals."""
    check_orbitals(mf)
    interaction, spins = correlating_interaction(mf), read_orbitals(mf).spins
    if not model.on_excitations and is_kohn_sham(mf) and interaction.is_coulomb:
        raise InputError(f"{model.name} needs a Hartree-Fock or an RSH reference.")
    molecule, lost_cores = molecule_of(mf.mol)
    molecule = replace(molecule, spin=abs(len(spins[0].occupied) - len(spins[-1].occupied)))
    if settings.device == "auto" and isinstance(mf, gpu.DeviceJK):  # its integrals are there already
        settings = replace(settings, device="gpu")
    settings = replace(settings, mu=interaction.mu or None).finer("grid_level")  # the grid is the object's
    method = Method(model.name, RSH if interaction.is_smooth else HF, model)
    return with_accuracy_kept(Job(molecule, (), (method,), settings, notes=tuple(lost_cores)))


def _integrals_for(mf: MeanField, plan: Plan) -> Integrals:
    """Return those of our own RSH object if they suit the plan, and else new ones."""
    own, settings = getattr(mf, "rsrpa_settings", None) if plan.interaction.is_smooth else None, plan.job.settings
    within_reach = isinstance(mf, cpu.SharedIntegrals) or (isinstance(mf, gpu.DeviceJK) and plan.backend.name == "gpu")
    if own and within_reach and _same_integrals(own, settings):
        integrals = cast(cpu.SharedIntegrals, mf).two_electron_integrals()
        if plan.remakes_factors or not integrals.remakes_factors():
            return integrals
    return plan.integrals(mf.mol.copy())


def correlation_step(mf: MeanField, model: Model, settings: Settings, symmetry: bool) -> tuple[Correlator, Reference]:
    """Plan a model on an object, and return its correlator and the orbitals to correlate.

    Without `symmetry`, they are the object's own.
    """
    job = _job_of(mf, model, replace(settings, symmetry=symmetry))
    (method,) = job.methods
    placement = Placer(job, converged={(method.reference, 0)}).place()
    backend, (plan,) = placement.backend, placement.plans
    for warning in placement.warnings():
        log.warning("%s", warning)
    notes = [*job.notes, *(note for note in placement.notes if not note.startswith(AUTO))]
    notes += host_stages(plan, method, "ran")
    with backend.session():
        if isinstance(backend, CupyBackend):
            check_kernels(backend)
        integrals = _integrals_for(mf, plan)
        reference = own_reference(mf, notes, integrals)
        integrals = plan.for_correlation(integrals) if model.on_excitations else integrals
        reference = with_model_energy(reference, mf, ExactIntegrals(mf.mol), integrals)
    steps = MeanFields(job, notes, Guesses())
    valence = steps.correlated_orbitals(reference, 0)[0]
    return Correlator(integrals, backend, job.settings, plan.budget, steps.notes), valence
