"""The plan: a job's stages, and how they share its memory. It is worked out before anything heavy runs."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

from pyscf import gto

from ..backend import rates
from ..backend.base import Backend
from ..backend.choice import PlannedDevice
from ..backend.device import CupyBackend
from ..backend.host import HOST
from ..backend.libraries import Obstacle
from ..errors import ResourceError
from ..integrals.base import Integrals
from ..integrals.exact import ExactIntegrals
from ..integrals.fitted import FittedIntegrals
from ..integrals.needs import (
    COARSE_GRID,
    COULOMB,
    DERIVATIVES,
    DIRECT_COULOMB,
    FINE_GRID,
    LEADING,
    TRAILING,
    ExactNeeds,
    FittedNeeds,
    IntegralNeeds,
)
from ..integrals.parts import Room, choose_parts, is_large
from ..methods import COULOMB_MODELS
from ..reference import gpu
from ..reference.levels import Grids, iterates_on_coarse_grid
from ..reference.small_basis import SmallBasis
from ..runtime.allocator import Allocation, ShortageError, allocate
from ..runtime.memory import resident_bytes
from ..runtime.scratch import free_scratch, require_scratch
from ..runtime.stages import NO_WORK, Side, Stage
from ..system.symmetry import is_axial
from ..units import MEGABYTE
from .job import Job
from .refusals import host_budget, too_large, too_large_for_device, ways_to_shrink
from .stages import StageLister
from .starts import small_starts

#: For the buffers of BLAS and the allocator, and for modules that are yet to be imported.
_OVERHEAD = 60 * MEGABYTE
#: Each part keeps two densities, its orbitals, and their copy without the core.
_PART_MATRICES = 4
#: gpu4pyscf's SCF is not asked for a smaller orbital gradient than this.
_GPU_GRADIENT = 1e-8
#: Factors are made again if more than this part of the memory's size would go to scratch.
_MOST_SPILLED = 0.5
#: A pass over their integrals then gathers this part of the memory.
_PASS_SHARE = 0.25

#: SCFs that need not run, by the kind of reference and the index of the part.
Settled = Collection[tuple[str, int]]


@dataclass(frozen=True)
class Plan:
    """The plan for the methods that share one set of integrals. Memory is in bytes."""

    job: Job  # with these methods alone, and the settings that they get
    needs: IntegralNeeds
    stages: list[Stage]
    allocation: Allocation
    budget: float
    backend: Backend
    #: Why the integrals and the SCF cannot be on the device.
    obstacle: Obstacle | None
    excitations: int
    solvers: dict[str, str]
    #: Whether the SCFs that have a good start go in step, and the starts in a small basis with their own plans.
    in_step: bool
    starts: dict[int, tuple[SmallBasis, "Plan"]]

    @property
    def omega(self) -> float:
        return self.needs.omega

    @property
    def has_scf(self) -> bool:
        return any(stage.work.cycles for stage in self.stages)

    @property
    def scf_device(self) -> CupyBackend | None:
        return None if self.obstacle else cast(CupyBackend, self.backend)

    @property
    def remakes_factors(self) -> bool:
        return isinstance(self.needs, FittedNeeds) and self.needs.parts.pass_bytes > 0

    @property
    def scratch(self) -> float:
        return self.allocation.spilled("cpu")

    def integrals(self, mol: gto.Mole, earlier: Integrals | None = None) -> Integrals:
        """Return the integrals. They take what is of use from the `earlier` ones of the job, and free the rest."""
        factors = self.allocation.of(self.needs.side, LEADING, TRAILING)
        coulomb = self.allocation.of(self.needs.side, COULOMB, DIRECT_COULOMB)
        integrals: Integrals = ExactIntegrals(mol, factors + coulomb, factors)
        if isinstance(self.needs, FittedNeeds):
            room = Room(factors, coulomb, self.allocation.of(self.needs.side, DERIVATIVES))
            integrals = FittedIntegrals(mol, self.needs.parts, room)
        if earlier is not None:
            integrals.take_over(earlier)
            earlier.keep_only(self.omega)  # which it has nothing of
        if self.stages:
            integrals.prepare(self.omega)
        return integrals

    def for_correlation(self, integrals: Integrals) -> Integrals:
        """Return the integrals on the side that correlates."""
        if isinstance(self.backend, CupyBackend) and isinstance(integrals, FittedIntegrals):
            return integrals.sent_to(self.backend, self.omega, self.allocation.of("gpu", LEADING, TRAILING))
        return integrals

    def grids(self, mol: gto.Mole) -> Grids:
        settings, memory = self.job.settings, self.allocation.of("cpu", COARSE_GRID, FINE_GRID)
        return Grids(mol, settings.grid_level, memory, settings.symmetry, self.job.tolerances[0])

    def _stage_seconds(self, stage: Stage, device: Backend) -> float:
        work, waiting = stage.work, 0.0
        for use in stage.uses:
            missing = use.cache.bytes - self.allocation.kept[use.cache]
            if use.cache.spills:
                waiting += use.passes * missing / rates.SPILL_RATES[use.cache.side]
            elif missing:
                work += use.passes * missing / use.cache.bytes * use.remaking
        return rates.seconds(work, device if stage.side == "gpu" else HOST) + waiting

    def seconds(self) -> float:
        """Return a rough time, with each stage on its own side."""
        return sum(self._stage_seconds(stage, self.backend) for stage in self.stages)

    def to_dict(self) -> dict[str, object]:
        """The times are those that this machine's CPU would take, wherever a stage runs."""
        allocation, times = self.allocation, [self._stage_seconds(stage, HOST) for stage in self.stages]
        return {
            "fitting_functions": self.needs.fitting,
            "excitations": self.excitations,
            "solvers": self.solvers,
            **_figures(max(allocation.host, default=0), max(allocation.device, default=0), sum(times)),
            "scratch_mb": round(self.scratch / MEGABYTE),
            "budget_mb": round(self.budget / MEGABYTE),
            "streamed_mb": round(allocation.spilled("gpu") / MEGABYTE),
            "stages": [
                {"name": stage.name, "device": stage.side, **_figures(*figures)}
                for stage, *figures in zip(self.stages, allocation.host, allocation.device, times)
            ],
        }


def _figures(host: float, device: float, seconds: float) -> dict[str, float]:
    return {
        "host_mb": round(host / MEGABYTE),
        "device_mb": round(device / MEGABYTE),
        "cpu_seconds": float(f"{seconds:.2g}"),
    }


def _device_obstacle(job: Job, omega: float, mol: gto.Mole, backend: Backend) -> Obstacle | None:
    if backend.name != "gpu":
        return Obstacle("the job is on the CPU", "Use --device gpu")
    if job.tolerances[0] < _GPU_GRADIENT:
        return Obstacle("distant atoms need an SCF converged to rounding", "If you need no C6, use --no-c6")
    return gpu.scf_obstacle(mol, "RSH" if omega else "HF", job.settings, isinstance(backend, PlannedDevice))


def _candidates(
    job: Job, omega: float, mol: gto.Mole, scf_backend: Backend, backend: Backend, budget: float
) -> list[IntegralNeeds]:
    """The second choice, if there is one, is for factors that do not fit.

    It serves no gradient, and no model that needs the factors between all virtuals.
    """
    settings = job.settings
    if settings.integrals == "exact":
        return [ExactNeeds(mol, omega)]
    parts = choose_parts(mol, settings, not omega, scf_backend, job.derivatives)
    whole_models = {method.model for method in job.methods if not settings.threshold(method.model)}
    needs_stored = job.derivatives or any(method.model == "CCSD(T)" for method in job.methods)
    if not parts.is_large or backend.name == "gpu" or needs_stored or whole_models & set(COULOMB_MODELS):
        return [FittedNeeds(mol, omega, parts)]
    remade = replace(parts, grading=parts.grading.thinned, pass_bytes=_PASS_SHARE * budget)
    return [FittedNeeds(mol, omega, parts), FittedNeeds(mol, omega, remade)]


def _goes_in_step(job: Job, needs: IntegralNeeds) -> bool:
    """Two atoms need their SCF converged to rounding, which the plain loop does better."""
    on_coarse_grid = iterates_on_coarse_grid(needs.mol, job.settings.grid_level, job.has_open_shell)
    has_half_plane = job.settings.symmetry and needs.side == "cpu" and is_axial(needs.mol)
    has_rough_level = needs.rough_fitting > 0 and on_coarse_grid and not has_half_plane
    return has_rough_level and job.atom_distance is None and not job.is_start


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
    host, device = max(stage.host for stage in stages), max(stage.device for stage in stages)
    return Stage("SCF in a small basis", "gpu" if device else "cpu", work, host, device)


def _solver_room(needs: IntegralNeeds, backend: Backend, host_room: float) -> float:
    """On a device, the solvers leave up to half of the room to factors that would otherwise be streamed."""
    if backend.name == "cpu":
        return host_room
    room = backend.device_room()
    return room - min(sum(cache.bytes for cache in needs.factor_caches()), room / 2)


def make_plan(job: Job, backend: Backend, converged: Settled = ()) -> Plan:
    """Plan one of the jobs of `Job.by_interaction`, or raise ResourceError with what it would need."""
    settings, mol, budget = job.settings, job.whole.to_pyscf(), host_budget(job.settings)
    omega = settings.mu if job.methods[0].reference == "RSH" else 0.0
    obstacle = _device_obstacle(job, omega, mol, backend)
    scf_backend = HOST if obstacle else backend
    spins = 2 if job.has_open_shell else 1
    held = resident_bytes() + _OVERHEAD + _PART_MATRICES * len(job.parts) * 8 * spins * mol.nao**2
    remedy = ways_to_shrink(job.methods, settings, may_truncate=True)
    candidates = _candidates(job, omega, mol, scf_backend, backend, budget)
    in_step = _goes_in_step(job, candidates[0])
    starts = _planned_starts(job, scf_backend, converged) if in_step else {}
    first = [_start_stage([plan for _, plan in starts.values()])] if starts else []
    for needs in candidates:
        room = _solver_room(needs, backend, budget - held)
        lister = StageLister(job, needs, cast(Side, scf_backend.name), backend, room, converged, in_step)
        stages = first + lister.stages()
        try:
            allocation = allocate(stages, held, budget, backend.device_room())
        except ShortageError as shortage:
            if shortage.side == "gpu":
                raise too_large_for_device(shortage.need, backend.device_room(), remedy) from None
            raise too_large(shortage.need, budget, remedy) from None
        if allocation.spilled("cpu") <= min(_MOST_SPILLED * budget, free_scratch()):
            break
    require_scratch(allocation.spilled("cpu"), remedy)
    excitations, solvers = lister.whole.excitations, lister.solvers()
    return Plan(job, needs, stages, allocation, budget, backend, obstacle, excitations, solvers, in_step, starts)
