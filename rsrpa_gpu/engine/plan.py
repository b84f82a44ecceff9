"""The plan: how a job shares out its memory, worked out from its sizes before anything heavy runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyscf import gto

from ..backend.base import Backend
from ..backend.choice import PlannedDevice
from ..backend.device import CupyBackend
from ..backend.libraries import Obstacle
from ..errors import ResourceError
from ..integrals import large
from ..integrals.base import Integrals
from ..integrals.choice import make_integrals
from ..integrals.device import DeviceIntegrals
from ..integrals.direct import rough_bytes
from ..integrals.estimates import factor_count, pair_count
from ..integrals.exact import packed_bytes
from ..integrals.fitted import DifferentiableIntegrals
from ..integrals.fitting import fitting_molecule, fitting_sets
from ..integrals.storage import free_scratch, require_scratch, scratch_is_memory
from ..integrals.three_centre import NARROWEST
from ..memory import default_budget, resident_bytes
from ..methods import EXCHANGE_MODELS, TRUNCATED_MODELS, Method
from ..reference import gpu
from ..reference.grids import standard_point_count
from ..reference.xc import VALUE_BYTES, coarse_bytes, kept_functions
from ..settings import Settings
from ..system.molecule import Molecule
from ..system.shells import function_count
from ..system.symmetry import group_orders
from ..threads import thread_count
from ..units import MEGABYTE
from . import device_plan, needs
from .device_plan import DeviceShares
from .duration import Workload
from .job import Job

#: For the buffers of BLAS and the allocator, and for modules that are yet to be imported.
_OVERHEAD = 60 * MEGABYTE
#: Values on the fine grid are used a few times only, so they get no more memory than this.
_MOST_GRID_BYTES = 1250 * MEGABYTE
#: gpu4pyscf's SCF is not asked for a smaller orbital gradient than this.
_GPU_GRADIENT = 1e-8
#: Up to this many atoms, the whole plan takes seconds.
_QUICK_PLAN = 100
_PART_MATRICES = 4  # each part keeps two densities, its orbitals, and their copy without the core


@dataclass(frozen=True)
class Shares:
    """What gets how many bytes."""

    integrals: float  # stored during the SCF
    factors: float  # those of them that stay through the correlation step
    grid: float
    peak: float
    scratch: float
    coulomb_scratch: float = 0  # the part of it that holds a large molecule's Coulomb integrals


@dataclass(frozen=True)
class Plan:
    """The plan for the methods that share one set of integrals. Memory is in bytes."""

    omega: float
    budget: float
    shares: Shares
    backend: Backend
    on_device: DeviceShares
    #: Why the integrals and the SCF cannot be on the device.
    obstacle: Obstacle | None
    fitting_functions: int
    excitations: int
    solvers: dict[str, str]
    workload: Workload
    #: The part of a large molecule's Coulomb integrals that each pass on the host makes again, and else None.
    remade: float | None
    derivatives: bool

    @property
    def methods(self) -> Sequence[Method]:
        return self.workload.methods

    def seconds(self) -> float:
        """Return a rough time on the plan's own backend."""
        if self.obstacle:
            return self.workload.host_seconds(self.remade, self.backend)
        return self.workload.device_seconds(self.backend, self.on_device.remade, self.on_device.pinned)

    def integrals(self, mol: gto.Mole, settings: Settings, earlier: Integrals | None = None) -> Integrals:
        """Return the integrals, with the factors of the correlation step made."""
        shares, on_device = self.shares, None if self.obstacle else self._device_integrals(mol, settings)
        if self.derivatives:
            integrals: Integrals = DifferentiableIntegrals(mol, shares.integrals, settings, not self.omega)
        else:
            integrals = on_device or make_integrals(
                mol, settings, not self.omega, shares.integrals, shares.coulomb_scratch
            )
        if earlier is not None:
            integrals.take_over(earlier)
            earlier.keep_only(self.omega)  # which it has nothing of
        integrals.prepare(self.omega, self.on_device.factors if on_device else shares.factors)
        return integrals

    def _device_integrals(self, mol: gto.Mole, settings: Settings) -> DeviceIntegrals | None:
        if not isinstance(self.backend, CupyBackend) or settings.integrals != "fitted":
            return None
        return DeviceIntegrals(mol, self.on_device.integrals, settings, not self.omega, self.backend)

    def for_correlation(self, integrals: Integrals, settings: Settings) -> Integrals:
        """Return the integrals on the side that correlates. Factors that the host has made go to the device, once."""
        target = self._device_integrals(integrals.mol, settings)
        if target is None or isinstance(integrals, DeviceIntegrals):
            return integrals
        target.memory = self.on_device.factors
        target.upload(integrals.factors(self.omega), self.omega)
        return target

    def to_dict(self) -> dict[str, object]:
        memory = {
            "host_mb": self.shares.peak,
            "device_mb": self.on_device.peak,
            "scratch_mb": self.shares.scratch,
            "budget_mb": self.budget,
        }
        sizes = {"fitting_functions": self.fitting_functions, "excitations": self.excitations, "solvers": self.solvers}
        megabytes = {key: round(value / MEGABYTE) for key, value in memory.items()}
        return {
            **sizes,
            **megabytes,
            "cpu_seconds": float(f"{self.workload.host_seconds(self.remade):.2g}"),
        }


def host_budget(settings: Settings) -> float:
    return default_budget() if settings.max_memory is None else settings.max_memory * MEGABYTE


def method_groups(job: Job) -> dict[float, list[Method]]:
    """Group the methods by the omega of their interaction. Each group shares its integrals."""
    groups: dict[float, list[Method]] = {}
    for method in sorted(job.methods, key=lambda method: ("HF", "PBE", "RSH").index(method.reference)):
        groups.setdefault(job.settings.mu if method.reference == "RSH" else 0.0, []).append(method)
    return groups


def _too_large(need: float, budget: float, untruncated: bool) -> ResourceError:
    return ResourceError(
        f"This job needs about {need / MEGABYTE:.0f} MB of memory, and {budget / MEGABYTE:.0f} MB are allowed. "
        f"{'Use --truncate normal. Or raise' if untruncated else 'Raise'} --max-memory, or use --solver auto, "
        "fewer threads (OMP_NUM_THREADS) or a smaller basis."
    )


def require_least_memory(molecule: Molecule, settings: Settings) -> None:
    """Refuse at once a molecule so large that making its plan would take long."""
    if len(molecule.atoms) > _QUICK_PLAN:
        sets = fitting_sets(molecule, settings.auxbasis, False) if settings.integrals == "fitted" else []
        fitting = sum(function_count(shells, molecule.cartesian) for shells in sets)
        need = 8 * (needs.SCF_MATRICES * molecule.functions**2 + needs.COULOMB_METRICS * fitting**2)
        if need > host_budget(settings):
            raise _too_large(need, host_budget(settings), False)


@dataclass(frozen=True)
class _Room:
    """The bytes that a job may take, and those that it must: always, in the SCF, and in the correlation step."""

    budget: float
    base: float
    scf: float
    correlation: float

    @property
    def least(self) -> float:
        return self.base + max(self.scf, self.correlation)

    def shares(self, factors: float, other_integrals: float, grid: float, passing: float, spills: bool) -> Shares:
        """The factors come first, then the other integrals, then the grid. Exact integrals do not spill.

        The `passing` bytes serve to make the integrals, and are free again when the grid's values are stored.
        """
        spare, held = self.budget - self.base - self.scf, min(factors, self.budget - self.least)
        integrals = min(other_integrals + held, spare)
        grid = min(spare - integrals, grid)
        peak = self.base + max(self.scf + integrals + max(0, grid - passing), self.correlation + held)
        return Shares(integrals, held, grid, peak, (factors + other_integrals - integrals) * spills)

    def large_shares(self, leading: float, factors: float, rough: float, grid: float, coulomb: float) -> Shares:
        """What every cycle reads comes first: the leading factors, the rough J and the coarse grid."""
        spare = self.budget - self.base - self.scf
        held = min(factors, self.budget - self.least, max(leading, spare - rough - grid))
        integrals = min(rough + held, spare)
        grid = min(spare - integrals, grid)
        peak = self.base + max(self.scf + integrals + grid, self.correlation + held)
        scratch = factors + rough - integrals
        # The system's file cache has the idle memory. A disk is worth its time for the costliest integrals alone.
        worthwhile = max(default_budget() - peak - scratch, 0 if scratch_is_memory() else min(self.budget, coulomb / 2))
        cached = max(0, min(coulomb, worthwhile, (free_scratch() - scratch) / 2))
        return Shares(integrals, held, grid, peak, scratch + cached, cached)


@dataclass(frozen=True)
class _Counts:
    """The sizes of a job's integrals. Exact ones have no fitting functions."""

    mol: gto.Mole
    auxmol: gto.Mole | None
    attenuated: gto.Mole | None
    spins: int
    points: int
    kept_functions: float  # on a block of points
    coarse_bytes: float

    @classmethod
    def of(cls, job: Job, omega: float) -> "_Counts":
        settings, mol, auxmol, attenuated = job.settings, job.whole.to_pyscf(), None, None
        if settings.integrals == "fitted":
            auxmol = fitting_molecule(mol, settings.auxbasis, not omega)
            attenuated = fitting_molecule(mol, settings.auxbasis, False, omega) if omega else auxmol
        spins = 1 + any(map(job.is_unrestricted, job.parts))
        points, kept = standard_point_count(mol, settings.grid_level), kept_functions(mol)
        return cls(mol, auxmol, attenuated, spins, points, kept, coarse_bytes(kept, mol.natm, job.tolerances[0]))

    @property
    def fitting(self) -> int:
        return int(self.auxmol.nao) if self.auxmol else 0

    @property
    def most_factors(self) -> int:
        return int(self.attenuated.nao) if self.attenuated else 0

    @property
    def grid_values(self) -> float:
        return self.kept_functions * self.points

    @property
    def scf_bytes(self) -> float:
        return needs.scf_bytes(self.mol.nao, self.spins, self.fitting, self.points)


def _device_obstacle(job: Job, omega: float, mol: gto.Mole, backend: Backend) -> Obstacle | None:
    if backend.name != "gpu":
        return Obstacle("the job is on the CPU", "Use --device gpu")
    if job.derivatives:
        return Obstacle("a gradient needs its integrals there", "Give the job as many cores as you can")
    if job.tolerances[0] < _GPU_GRADIENT:
        return Obstacle("distant atoms need an SCF converged to rounding", "If you need no C6, use --no-c6")
    return gpu.scf_obstacle(mol, "RSH" if omega else "HF", job.settings, isinstance(backend, PlannedDevice))


def _host_shares(
    counts: _Counts, room: _Room, pairs: int, leading: float, factors: float, coulomb: float, rough: bool
) -> Shares:
    """Share out the host's memory, if it makes the integrals. With a `rough` potential it holds no Coulomb tensor."""
    fitting = counts.fitting
    if not rough:
        grid = counts.coarse_bytes + min(VALUE_BYTES * counts.grid_values, _MOST_GRID_BYTES)
        passing = needs.metric_bytes(fitting, counts.most_factors) + needs.block_bytes(counts.mol.nao, fitting)
        return room.shares(factors, coulomb, grid, passing, fitting > 0)
    # Only the Cholesky factor of the metric stays, and each thread has its blocks of integrals.
    staying = 8 * fitting * (fitting + 2 * thread_count() * NARROWEST) + counts.scf_bytes
    return replace(room, scf=min(room.scf, staying)).large_shares(
        leading, factors, rough_bytes(counts.mol, counts.auxmol, pairs), counts.coarse_bytes, coulomb
    )


def make_plan(job: Job, omega: float, methods: Sequence[Method], backend: Backend, with_scf: bool = True) -> Plan:
    """Plan one of the `method_groups`, or raise ResourceError with what it would need."""
    settings, counts, budget = job.settings, _Counts.of(job, omega), host_budget(job.settings)
    mol, fitting, rank, on_device = counts.mol, counts.fitting, counts.most_factors, backend.name == "gpu"
    obstacle = _device_obstacle(job, omega, mol, backend)
    host_integrals = bool(obstacle) or not fitting
    is_large = large.is_large(mol, settings, not omega) and not job.derivatives
    base = resident_bytes() + _OVERHEAD + _PART_MATRICES * len(job.parts) * 8 * counts.spins * mol.nao**2
    needed_fitting = fitting * (with_scf or not omega)
    scf = (needs.metric_bytes(needed_fitting, rank) + counts.scf_bytes * with_scf) * host_integrals
    if base + scf > budget:
        raise _too_large(base + scf, budget, False)
    # The device screens less, by a threshold of its own, and keeps both halves of the blocks on the diagonal.
    pairs = mol.nao * (mol.nao + 1) // 2 + (0 if host_integrals else sum(map(int, np.diff(mol.ao_loc) ** 2)) // 2)
    pairs = pair_count(mol) if is_large and host_integrals else pairs
    rank = factor_count(counts.attenuated, omega) if is_large else rank
    parts = zip(job.parts, job.frozen, group_orders(job.parts))
    steps = [needs.Step(job, part, frozen, order, mol.nao, rank, omega, on_device) for part, frozen, order in parts]
    factors = 8.0 * pairs * rank if fitting else float(packed_bytes(mol.nao))
    coulomb = (8.0 * pairs * fitting if fitting else factors) * (omega > 0 and with_scf)
    # On a device, the solvers leave half of the room to factors that would otherwise be streamed.
    room_on_device = device_plan.device_room(backend) - min(factors, device_plan.device_room(backend) / 2)
    host, device, solvers = needs.correlation_needs(steps, methods, room_on_device if on_device else budget - base)
    untruncated = not (settings.truncate or job.derivatives) and any(
        method.model in TRUNCATED_MODELS for method in methods
    )
    device_shares = DeviceShares()
    if on_device:
        sizes = mol.nao, counts.spins, needed_fitting, counts.most_factors, counts.points * with_scf
        device_scf, stored = (
            device_plan.scf_bytes(*sizes) * (not obstacle),
            (factors * bool(fitting), coulomb * (not host_integrals)),
        )
        device_shares = device_plan.device_shares(
            backend, device_scf, device, *stored, "--truncate normal or " * untruncated
        )
    if job.derivatives:  # the response needs all that the SCF had
        densities = 8 * steps[0].size * (3 * rank + steps[0].size * any(m.model in EXCHANGE_MODELS for m in methods))
        host = scf = scf + max(host, densities + needs.lagrangian_bytes(mol.nao, rank, fitting))
    room = _Room(budget, base + device_shares.pinned, scf, host)
    if room.least > budget:
        raise _too_large(room.least, budget, untruncated)
    rough, on_host = is_large and with_scf, large.factor_bytes(rank, pairs) if is_large else (factors, factors)
    shares = (
        _host_shares(counts, room, pairs, *on_host, coulomb, rough)
        if host_integrals
        else Shares(0, 0, 0, room.least, 0)
    )
    require_scratch(shares.scratch)
    remade = 1 - shares.coulomb_scratch / coulomb if rough else None
    return Plan(
        omega,
        budget,
        shares,
        backend,
        device_shares,
        obstacle,
        fitting,
        steps[0].size,
        solvers,
        Workload(steps, methods, pairs, fitting, counts.grid_values, with_scf),
        remade,
        job.derivatives,
    )
