"""The plan: how a job shares out its memory, worked out from its sizes before anything heavy runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from pyscf import gto
from pyscf.dft import gen_grid

from ..backend.base import Backend
from ..errors import ResourceError
from ..integrals import large
from ..integrals.base import Integrals
from ..integrals.choice import make_integrals
from ..integrals.direct import rough_bytes
from ..integrals.exact import packed_bytes
from ..integrals.fitting import fitting_molecule, fitting_sets
from ..integrals.metric import attenuated_rank
from ..integrals.pairs import ScreenedPairs
from ..integrals.storage import free_scratch, require_scratch
from ..integrals.three_centre import NARROWEST
from ..memory import default_budget, resident_bytes
from ..methods import TRUNCATED_MODELS, Method
from ..reference.grids import COARSE_POINTS
from ..settings import Settings
from ..system.molecule import Molecule
from ..system.shells import function_count
from ..threads import thread_count
from ..units import MEGABYTE
from . import needs
from .duration import rough_seconds
from .job import Job

#: For the buffers of BLAS and the allocator, and for modules that are yet to be imported.
_OVERHEAD = 60 * MEGABYTE
#: The part of the free device memory that is planned with. The rest is for cuBLAS and cuSOLVER.
DEVICE_SHARE = 0.9
#: Values on the fine grid are used a few times only, so they get no more memory than this.
_MOST_GRID_BYTES = 2500 * MEGABYTE
_GRID_VALUE_BYTES = 4 * 8  # a function's value and gradient at a point
#: Pruning and the light atoms leave a grid about this part of the points that its level allows.
_PRUNED = 0.42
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
    device_peak: float
    fitting_functions: int
    excitations: int
    solvers: dict[str, str]
    seconds: Callable[[], float]  # on the CPU, roughly

    def integrals(self, mol: gto.Mole, settings: Settings, earlier: Integrals | None = None) -> Integrals:
        """Return the integrals, with the factors of the correlation step made."""
        integrals = make_integrals(mol, settings, not self.omega, self.shares.integrals, self.shares.coulomb_scratch)
        if earlier is not None:
            integrals.take_over(earlier)
            earlier.keep_only(self.omega)  # which it has nothing of
        integrals.prepare(self.omega, self.shares.factors)
        return integrals

    def to_dict(self) -> dict[str, object]:
        memory = {
            "host_mb": self.shares.peak,
            "device_mb": self.device_peak,
            "scratch_mb": self.shares.scratch,
            "budget_mb": self.budget,
        }
        sizes = {"fitting_functions": self.fitting_functions, "excitations": self.excitations, "solvers": self.solvers}
        megabytes = {key: round(value / MEGABYTE) for key, value in memory.items()}
        return {**sizes, **megabytes, "cpu_seconds": float(f"{self.seconds():.2g}")}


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


def _grid_points(mol: gto.Mole, level: int) -> int:
    """Return a bound, by the unpruned grid of a second-row atom."""
    return int(mol.natm * gen_grid.RAD_GRIDS[level, 2] * gen_grid.LEBEDEV_ORDER[gen_grid.ANG_ORDER[level, 2]])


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

    def shares(self, factors: float, other_integrals: float, grid: float, spills: bool) -> Shares:
        """The factors come first, then the other integrals, then the grid. Exact integrals do not spill."""
        spare, held = self.budget - self.base - self.scf, min(factors, self.budget - self.least)
        integrals = min(other_integrals + held, spare)
        grid = min(spare - integrals, grid)
        peak = self.base + max(self.scf + integrals + grid, self.correlation + held)
        return Shares(integrals, held, grid, peak, (factors + other_integrals - integrals) * spills)

    def large_shares(self, factors: float, rough: float, grid: float, coulomb: float) -> Shares:
        """What every cycle reads comes first: the leading factors, the rough J and the coarse grid."""
        spare = self.budget - self.base - self.scf
        held = min(factors, self.budget - self.least, max(large.LEADING * factors, spare - rough - grid))
        integrals = min(rough + held, spare)
        grid = min(spare - integrals, grid)
        peak = self.base + max(self.scf + integrals + grid, self.correlation + held)
        scratch = factors + rough - integrals
        # Reading an integral beats making it again only from the system's file cache, which has the idle memory.
        cached = max(0, min(coulomb, default_budget() - peak - scratch, (free_scratch() - scratch) / 2))
        return Shares(integrals, held, grid, peak, scratch + cached, cached)


def make_plan(job: Job, omega: float, methods: Sequence[Method], backend: Backend, with_scf: bool = True) -> Plan:
    """Plan one of the `method_groups`, or raise ResourceError with what it would need."""
    settings, mol = job.settings, job.whole.to_pyscf()
    budget, is_large, fitted = (
        host_budget(settings),
        large.is_large(mol, settings, not omega),
        settings.integrals == "fitted",
    )
    fitting = rank = 0
    if fitted:
        auxmol = fitting_molecule(mol, settings.auxbasis, not omega)
        attenuated = fitting_molecule(mol, settings.auxbasis, False, omega) if omega else auxmol
        fitting, rank = auxmol.nao, attenuated.nao
    spins, points = 1 + any(map(job.is_unrestricted, job.parts)), _grid_points(mol, settings.grid_level)
    base = resident_bytes() + _OVERHEAD + _PART_MATRICES * len(job.parts) * 8 * spins * mol.nao**2
    scf = needs.metric_bytes(fitting * (with_scf or not omega), rank)
    scf += needs.scf_bytes(mol.nao, spins, fitting, points) * with_scf
    if base + scf > budget:
        raise _too_large(base + scf, budget, False)
    pairs = ScreenedPairs(mol).count if is_large else mol.nao * (mol.nao + 1) // 2
    rank = attenuated_rank(attenuated, omega) if is_large else rank
    on_device, free_device = backend.name == "gpu", DEVICE_SHARE * (backend.free_bytes() or 0)
    steps = [needs.Step(job, *part, mol.nao, rank, omega, on_device) for part in zip(job.parts, job.frozen)]
    host, device, solvers = needs.correlation_needs(steps, methods, free_device if on_device else budget - base)
    room = _Room(budget, base, scf, host)
    untruncated = settings.truncate is None and any(method.model in TRUNCATED_MODELS for method in methods)
    if room.least > budget:
        raise _too_large(room.least, budget, untruncated)
    if device > free_device:
        raise ResourceError(
            f"This job needs about {device / MEGABYTE:.0f} MB of device memory, and {free_device / MEGABYTE:.0f} MB "
            f"are free. Use {'--truncate normal or ' * untruncated}--device cpu, or take a smaller basis."
        )
    factors = 8.0 * pairs * rank if fitted else float(packed_bytes(mol.nao))
    coulomb = (8.0 * pairs * fitting if fitted else factors) * (omega > 0 and with_scf)
    if is_large and with_scf:
        coarse = _GRID_VALUE_BYTES * mol.nao * COARSE_POINTS * mol.natm
        # Only the Cholesky factor of the metric stays, and each thread has its blocks of integrals.
        staying = 8 * fitting * (fitting + 2 * thread_count() * NARROWEST) + needs.scf_bytes(
            mol.nao, spins, fitting, points
        )
        room = _Room(budget, base, min(scf, staying), host)
        shares = room.large_shares(factors, rough_bytes(auxmol, pairs), coarse, coulomb)
    else:
        shares = room.shares(factors, coulomb, min(_GRID_VALUE_BYTES * mol.nao * points, _MOST_GRID_BYTES), fitted)
    require_scratch(shares.scratch)
    remade = 1 - shares.coulomb_scratch / coulomb if is_large and with_scf else None
    seconds = partial(rough_seconds, steps, methods, pairs, fitting, int(_PRUNED * points), remade)
    return Plan(omega, budget, shares, device, fitting, steps[0].size, solvers, seconds)
