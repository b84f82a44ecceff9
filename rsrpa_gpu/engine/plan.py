"""The plan: a job's stages, and how they share its memory. It is worked out before anything heavy runs."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import cast

from pyscf import gto

from ..backend import rates
from ..backend.base import Backend
from ..backend.choice import PlannedDevice
from ..backend.device import CupyBackend
from ..backend.host import HOST
from ..backend.libraries import Obstacle
from ..integrals.base import Integrals
from ..integrals.exact import ExactIntegrals
from ..integrals.fitted import FittedIntegrals
from ..integrals.needs import (
    COARSE_GRID,
    COULOMB,
    DERIVATIVES,
    FINE_GRID,
    LEADING,
    TRAILING,
    ExactNeeds,
    FittedNeeds,
    IntegralNeeds,
)
from ..integrals.parts import Room, candidate_parts
from ..reference import gpu
from ..runtime.allocator import Allocation, ShortageError, allocate
from ..runtime.memory import default_budget, resident_bytes
from ..runtime.scratch import free_scratch, require_scratch, scratch_is_memory
from ..runtime.stages import Side, Stage
from ..units import MEGABYTE
from .job import Job
from .refusals import host_budget, too_large, too_large_for_device, ways_to_shrink
from .stages import StageLister

#: For the buffers of BLAS and the allocator, and for modules that are yet to be imported.
_OVERHEAD = 60 * MEGABYTE
#: Each part keeps two densities, its orbitals, and their copy without the core.
_PART_MATRICES = 4
#: gpu4pyscf's SCF is not asked for a smaller orbital gradient than this.
_GPU_GRADIENT = 1e-8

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
    #: For Coulomb integrals that would otherwise be made again.
    coulomb_scratch: float
    excitations: int
    solvers: dict[str, str]

    @property
    def omega(self) -> float:
        return self.needs.omega

    @property
    def has_scf(self) -> bool:
        return any(stage.work.cycles for stage in self.stages)

    @property
    def grid_bytes(self) -> float:
        return self.allocation.of("cpu", COARSE_GRID, FINE_GRID)

    @property
    def scratch(self) -> float:
        return self.allocation.spilled("cpu") + self.coulomb_scratch

    def integrals(self, mol: gto.Mole, earlier: Integrals | None = None) -> Integrals:
        """Return the integrals. They take what is of use from the `earlier` ones of the job, and free the rest."""
        factors, coulomb = (self.allocation.of(self.needs.side, *names) for names in ((LEADING, TRAILING), (COULOMB,)))
        integrals: Integrals = ExactIntegrals(mol, factors + coulomb, factors)
        if isinstance(self.needs, FittedNeeds):
            room = Room(factors, coulomb, self.coulomb_scratch, self.allocation.of(self.needs.side, DERIVATIVES))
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


def _candidates(job: Job, omega: float, mol: gto.Mole, backend: Backend) -> list[IntegralNeeds]:
    if job.settings.integrals == "exact":
        return [ExactNeeds(mol, omega)]
    choices = candidate_parts(mol, job.settings, not omega, backend, job.derivatives)
    return [FittedNeeds(mol, omega, parts) for parts in choices]


def _solver_room(needs: IntegralNeeds, backend: Backend, host_room: float) -> float:
    """On a device, the solvers leave up to half of the room to factors that would otherwise be streamed."""
    if backend.name == "cpu":
        return host_room
    room = backend.device_room()
    return room - min(sum(cache.bytes for cache in needs.factor_caches()), room / 2)


def _coulomb_scratch(remade: float, allocation: Allocation, budget: float) -> float:
    """Return how much scratch should hold of the Coulomb integrals that would be `remade` for each pass.

    The system's file cache has the idle memory. A disk is worth its time for the costliest integrals alone.
    """
    spilled = allocation.spilled("cpu")
    idle = default_budget() - max(allocation.host) - spilled
    on_disk = 0 if scratch_is_memory() else min(budget, remade / 2)
    return max(0, min(remade, max(idle, on_disk), (free_scratch() - spilled) / 2))


def make_plan(job: Job, backend: Backend, converged: Settled = ()) -> Plan:
    """Plan one of the jobs of `Job.by_interaction`, or raise ResourceError with what it would need."""
    settings, mol, budget = job.settings, job.whole.to_pyscf(), host_budget(job.settings)
    omega = settings.mu if job.methods[0].reference == "RSH" else 0.0
    obstacle = _device_obstacle(job, omega, mol, backend)
    scf_backend = HOST if obstacle else backend
    spins = 2 if job.has_open_shell else 1
    held = resident_bytes() + _OVERHEAD + _PART_MATRICES * len(job.parts) * 8 * spins * mol.nao**2
    remedy = ways_to_shrink(job.methods, settings, may_truncate=True)
    for needs in _candidates(job, omega, mol, scf_backend):
        room = _solver_room(needs, backend, budget - held)
        lister = StageLister(job, needs, cast(Side, scf_backend.name), backend, room, converged)
        stages = lister.stages()
        try:
            allocation = allocate(stages, held, budget, backend.device_room())
        except ShortageError as shortage:
            if shortage.side == "gpu":
                raise too_large_for_device(shortage.need, backend.device_room(), remedy) from None
            raise too_large(shortage.need, budget, remedy) from None
        if all(size == cache.bytes for cache, size in allocation.kept.items() if cache.name == COULOMB):
            break
    require_scratch(allocation.spilled("cpu"), remedy)
    makes_coulomb = any(cache.name == COULOMB for cache in allocation.kept)
    scratch = _coulomb_scratch(needs.remade_bytes, allocation, budget) if makes_coulomb and needs.remade_bytes else 0
    excitations, solvers = lister.whole.excitations, lister.solvers()
    return Plan(job, needs, stages, allocation, budget, backend, obstacle, scratch, excitations, solvers)
