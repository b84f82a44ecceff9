"""Working out a job's plan before anything heavy runs: its integrals, its starts, and what stays in memory."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

from pyscf import gto

from ..backend.base import DEVICE_SHARE, Backend
from ..backend.choice import PlannedDevice
from ..backend.host import HOST
from ..backend.libraries import Obstacle
from ..errors import ResourceError
from ..integrals.needs import (
    ExactNeeds,
    FittedNeeds,
    IntegralNeeds,
)
from ..integrals.parts import choose_parts, is_large
from ..methods.interactions import Interaction
from ..methods.references import ReferenceKind
from ..reference import gpu
from ..reference.levels import iterates_on_coarse_grid
from ..reference.small_basis import SmallBasis
from ..reference.surroundings import continuum_bytes
from ..runtime.allocator import ShortageError, allocate
from ..runtime.memory import resident_bytes
from ..runtime.scratch import free_scratch, require_scratch
from ..runtime.stages import NO_WORK, Side, Stage
from ..system.symmetry import is_axial
from ..units import MEGABYTE
from .job import Job
from .plan import Plan
from .refusals import host_budget, too_large, too_large_for_device, ways_to_shrink
from .stages import StageLister
from .starts import small_starts

#: For the buffers of BLAS and the allocator, and for modules that are yet to be imported.
_OVERHEAD = 60 * MEGABYTE
#: Each part keeps two densities, its orbitals, and their copy without the core.
_PART_MATRICES = 4
#: gpu4pyscf's SCF is not asked for a smaller orbital gradient than this.
_GPU_GRADIENT = 1e-8
#: Factors are made again, which is several times slower, if scratch would take more than this many times the memory.
_MOST_SPILLED = 1.5
#: A pass over their integrals then gathers the first of these parts of the memory for which there is room.
_PASS_SHARES = 0.25, 0.15, 0.1
#: A refusal asks for this multiple of the need, as the process holds a little more or less each time.
_MARGIN = 1.02

#: SCFs that need not run, by the kind of reference and the index of the part.
Settled = Collection[tuple[ReferenceKind, int]]


def _device_obstacle(job: Job, interaction: Interaction, mol: gto.Mole, backend: Backend) -> Obstacle | None:
    if backend.name != "gpu":
        return Obstacle("the job is on the CPU", "Use --device gpu")
    if job.tolerances[0] < _GPU_GRADIENT:
        return Obstacle("distant atoms need an SCF converged to rounding", "If you need no C6, use --no-c6")
    return gpu.scf_obstacle(mol, interaction, job.settings, isinstance(backend, PlannedDevice))


def _stored_integrals(job: Job, interaction: Interaction, mol: gto.Mole, backend: Backend) -> IntegralNeeds:
    if job.settings.integrals == "exact":
        return ExactNeeds(mol, interaction)
    return FittedNeeds(mol, interaction, choose_parts(mol, job.settings, interaction, backend, job.derivatives))


def _remade_integrals(plan: Plan, pass_share: float) -> FittedNeeds | None:
    """Return a plan's integrals with most factors made again, if its job allows that.

    A gradient does not, nor does a model that needs the factors between all virtuals.
    """
    job, needs = plan.job, plan.needs
    if not isinstance(needs, FittedNeeds) or not needs.parts.is_large or plan.backend.name == "gpu" or job.derivatives:
        return None
    for model in (method.model for method in job.methods if method.model):
        if not model.on_excitations or (model.needs_coulomb and not job.settings.threshold(model)):
            return None
    parts = replace(needs.parts, grading=needs.parts.grading.thinned, pass_bytes=pass_share * plan.budget)
    return replace(needs, parts=parts)


def _goes_in_step(job: Job, needs: IntegralNeeds) -> bool:
    """Two atoms need their SCF converged to rounding, which the plain loop does better."""
    on_coarse_grid = iterates_on_coarse_grid(needs.mol, job.settings.grid_level, job.has_open_shell)
    has_half_plane = job.settings.symmetry and needs.side == "cpu" and is_axial(needs.mol)
    has_rough_level = needs.rough_fitting > 0 and on_coarse_grid and not has_half_plane
    return has_rough_level and job.atom_distance is None and not job.is_start and not job.settings.solvent


def _planned_starts(job: Job, backend: Backend, converged: Settled) -> dict[int, tuple[SmallBasis, Plan]]:
    """A small one is done on the host sooner than a device has set it up."""
    planned = {}
    for index, start in small_starts(job, converged).items():
        side = backend if is_large(start.job.whole.to_pyscf(), light=True) else HOST
        with suppress(ResourceError):  # the job itself is larger still, and is refused with its own remedy
            planned[index] = start.basis, make_plan(start.job, side)
    return planned


def _start_stage(plans: Sequence[Plan]) -> Stage:
    """It runs before the large basis's integrals are made, so its own caches can take what they like."""
    stages = [stage for plan in plans for stage in plan.stages]
    work = sum((stage.work for stage in stages), NO_WORK)
    host = max(stage.host for stage in stages)
    device = max(stage.device for stage in stages)
    return Stage("SCF in a small basis", "gpu" if device else "cpu", work, host, device)


def _solver_room(needs: IntegralNeeds, backend: Backend, host_room: float) -> float:
    """On a device, the solvers leave up to half of the room to factors that would otherwise be streamed."""
    if backend.name == "cpu":
        return host_room
    room = backend.device_room()
    return room - min(sum(cache.bytes for cache in needs.factor_caches()), room / 2)


def _planned(
    job: Job, needs: IntegralNeeds, backend: Backend, obstacle: Obstacle | None, budget: float, converged: Settled
) -> Plan:
    """Plan a job with one choice of integrals, or raise ShortageError."""
    scf_backend = HOST if obstacle else backend
    spins = 2 if job.has_open_shell else 1
    held = resident_bytes() + _OVERHEAD + _PART_MATRICES * len(job.parts) * 8 * spins * needs.mol.nao**2
    if job.settings.solvent:
        held += continuum_bytes(len(job.whole.real_atoms))
    in_step = _goes_in_step(job, needs)
    starts = _planned_starts(job, scf_backend, converged) if in_step else {}
    room = _solver_room(needs, backend, budget - held)
    lister = StageLister(job, needs, cast(Side, scf_backend.name), backend, room, converged, in_step)
    stages = [_start_stage([plan for _, plan in starts.values()])] if starts else []
    stages += lister.stages()
    allocation = allocate(stages, held, budget, backend.device_room())
    excitations, solvers = lister.whole.excitations, lister.solvers()
    return Plan(job, needs, stages, allocation, budget, backend, obstacle, excitations, solvers, in_step, starts)


class Refusal(NamedTuple):
    """Why a job does not fit, and the plan that it would follow if it got what the message asks for."""

    message: str
    plan: Plan


def _fitting_plan(job: Job, backend: Backend, converged: Settled, budget: float) -> Plan:
    """Return the plan within a budget, or raise ShortageError."""
    mol = job.whole.to_pyscf()
    interaction = job.methods[0].interaction
    obstacle = _device_obstacle(job, interaction, mol, backend)
    needs = _stored_integrals(job, interaction, mol, HOST if obstacle else backend)
    plan = _planned(job, needs, backend, obstacle, budget, converged)
    if plan.scratch <= min(_MOST_SPILLED * budget, free_scratch()):
        return plan
    for share in _PASS_SHARES:
        if remade := _remade_integrals(plan, share):
            with suppress(ShortageError):  # its passes take more memory
                return _planned(job, remade, backend, obstacle, budget, converged)
    return plan


def make_plan(job: Job, backend: Backend, converged: Settled = (), refused: list[Refusal] | None = None) -> Plan:
    """Plan one of the jobs of `Job.by_interaction`, or raise ResourceError and add that to the `refused`."""
    remedy = ways_to_shrink(job.methods, job.settings, may_truncate=True)
    budget = allowed = host_budget(job.settings)
    planned_for = backend
    while True:
        try:
            plan = _fitting_plan(job, planned_for, converged, budget)
            break
        except ShortageError as shortage:  # with more room the solvers may choose otherwise, so it is tried
            if shortage.side == "gpu":
                planned_for = PlannedDevice(_MARGIN * shortage.need / DEVICE_SHARE)
            else:
                budget = _MARGIN * shortage.need
    refusals = [too_large(budget, allowed, remedy)] if budget > allowed else []
    if planned_for is not backend:
        refusals.insert(0, too_large_for_device(planned_for.device_room(), backend.device_room(), remedy))
    try:
        require_scratch(plan.scratch, remedy)
    except ResourceError as error:
        refusals.append(error)
    if refusals:
        message = " ".join(map(str, refusals))
        if refused is not None:
            refused.append(Refusal(message, plan))
        raise ResourceError(message)
    return plan
