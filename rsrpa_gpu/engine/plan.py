"""The plan: a job's stages, and how they share its memory. planning.py works it out."""

from dataclasses import dataclass
from typing import cast

from pyscf import gto

from ..backend import rates
from ..backend.base import Backend
from ..backend.device import CupyBackend
from ..backend.host import HOST
from ..backend.libraries import Obstacle
from ..integrals.base import Integrals
from ..integrals.exact import ExactIntegrals
from ..integrals.fitted import FittedIntegrals
from ..integrals.needs import (
    COARSE_GRID,
    DERIVATIVES,
    DIRECT_COULOMB,
    FINE_GRID,
    LEADING,
    STORED_COULOMB,
    TRAILING,
    FittedNeeds,
    IntegralNeeds,
)
from ..integrals.parts import Room
from ..methods.interactions import Interaction
from ..reference.levels import Grids
from ..reference.small_basis import SmallBasis
from ..runtime.allocator import Allocation
from ..runtime.stages import Stage
from ..units import MEGABYTE
from .job import Job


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
    def interaction(self) -> Interaction:
        return self.needs.interaction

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
        coulomb = self.allocation.of(self.needs.side, STORED_COULOMB, DIRECT_COULOMB)
        integrals: Integrals = ExactIntegrals(mol, factors + coulomb, factors)
        if isinstance(self.needs, FittedNeeds):
            room = Room(factors, coulomb, self.allocation.of(self.needs.side, DERIVATIVES))
            integrals = FittedIntegrals(mol, self.needs.parts, room)
        if earlier is not None:
            integrals.take_over(earlier)
            earlier.keep_only(self.interaction)  # which it has nothing of
        if self.has_scf:
            integrals.prepare(self.interaction)
        return integrals

    def for_correlation(self, integrals: Integrals) -> Integrals:
        """Return the integrals on the side that correlates."""
        if isinstance(self.backend, CupyBackend) and isinstance(integrals, FittedIntegrals):
            return integrals.sent_to(self.backend, self.interaction, self.allocation.of("gpu", LEADING, TRAILING))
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
            **figures(max(allocation.host, default=0), max(allocation.device, default=0), sum(times)),
            "scratch_mb": round(self.scratch / MEGABYTE),
            "budget_mb": round(self.budget / MEGABYTE),
            "streamed_mb": round(allocation.spilled("gpu") / MEGABYTE),
            "stages": [
                {"name": stage.name, "device": stage.side, **figures(*own)}
                for stage, *own in zip(self.stages, allocation.host, allocation.device, times)
            ],
        }


def figures(host: float, device: float, seconds: float) -> dict[str, float]:
    return {
        "host_mb": round(host / MEGABYTE),
        "device_mb": round(device / MEGABYTE),
        "cpu_seconds": float(f"{seconds:.2g}"),
    }
