"""The memory plan: what a job needs, worked out from its sizes before anything heavy runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyscf import gto
from pyscf.dft import gen_grid

from ..backend.base import Backend
from ..correlation.strategy import Sizes, best_strategy
from ..coupled_cluster import ccsd
from ..errors import ResourceError
from ..integrals.base import Integrals
from ..integrals.choice import make_integrals
from ..integrals.exact import TRANSFORM_BYTES, packed_bytes
from ..integrals.factors import BLOCK_BYTES
from ..integrals.fitted import PASS_BYTES
from ..integrals.fitting import fitting_molecule, fitting_sets
from ..integrals.storage import require_scratch
from ..memory import default_budget, resident_bytes
from ..methods import Method
from ..settings import Settings
from ..system.molecule import Molecule
from ..system.shells import function_count
from ..system.symmetry import generators
from ..threads import thread_count
from ..units import MEGABYTE
from .job import Job

#: For the buffers of BLAS and the allocator, and for modules that are yet to be imported.
_OVERHEAD = 60 * MEGABYTE
#: Generous values of tr K per correlated occupied orbital, for the full-range and the long-range interaction.
_FULL_RANGE_TRACE, _LONG_RANGE_TRACE = 2.0, 0.2
#: The part of the free device memory that is planned with. The rest is for cuBLAS and cuSOLVER.
DEVICE_SHARE = 0.9
#: The totally symmetric block of excitations is up to this much larger than the mean.
_LARGEST_BLOCK = 1.25
#: Exact integrals, factorised to rounding, have up to this many factors per basis function.
_EXACT_RANK = 30
#: Values on the fine grid are used a few times only, so they get no more memory than this.
_MOST_GRID_BYTES = 2500 * MEGABYTE
#: Up to this many atoms, the whole plan takes under a second.
_QUICK_PLAN = 100

# Arrays alive at once, each counted in units of its own size.
_SCF_MATRICES = 35  # 16 for DIIS; the rest are PySCF's Fock, density and orbital matrices, and the grids' anchors
_THREAD_MATRICES = 12  # a thread's partial sums of J, K and the functional's matrix, and those that wait to be added
_THREAD_BLOCKS = 3  # integrals as made, after the metric, and as read back
_PART_MATRICES = 4  # each part keeps two densities, its orbitals, and their copy without the core
_CHOLESKY_ARRAYS = 2.5  # a matrix, its factor's triangle, and the reordered half
_EXACT_TRANSFORM_ARRAYS = 3  # the spin blocks of K, K itself, and its factor
_COULOMB_METRICS, _ATTENUATED_METRICS = 2, 4  # a Cholesky factor beside the metric; an eigensolver's arrays
_BYTES_PER_POINT = 100  # coordinates and weights of two grids, and the copies that sorting makes
_GRID_BLOCK_BYTES = 50_000  # per function: values and gradients on 384 points, four times over
_GRID_VALUE_BYTES = 4 * 8  # a function's value and gradient at a point


@dataclass(frozen=True)
class Plan:
    """The plan for the methods that share one set of integrals. Memory is in bytes."""

    omega: float
    budget: float
    integral_memory: float  # for stored integrals during the SCF
    factor_memory: float  # for those of them that stay through the correlation step
    grid_memory: float
    host_peak: float
    device_peak: float
    scratch: float
    fitting_functions: int
    excitations: int
    solvers: dict[str, str]

    def integrals(self, mol: gto.Mole, settings: Settings, earlier: Integrals | None = None) -> Integrals:
        """Return the integrals, with the factors of the correlation step made."""
        integrals = make_integrals(mol, settings, not self.omega, self.integral_memory)
        if earlier is not None:
            integrals.take_over(earlier)
            earlier.keep_only(self.omega)  # which it has nothing of
        integrals.prepare(self.omega, self.factor_memory)
        return integrals

    def to_dict(self) -> dict[str, Any]:
        memory = {
            "host_mb": self.host_peak,
            "device_mb": self.device_peak,
            "scratch_mb": self.scratch,
            "budget_mb": self.budget,
        }
        sizes = {"fitting_functions": self.fitting_functions, "excitations": self.excitations, "solvers": self.solvers}
        return sizes | {key: round(value / MEGABYTE) for key, value in memory.items()}


def host_budget(settings: Settings) -> float:
    return default_budget() if settings.max_memory is None else settings.max_memory * MEGABYTE


def method_groups(job: Job) -> dict[float, list[Method]]:
    """Group the methods by the omega of their interaction. Each group shares its integrals."""
    groups: dict[float, list[Method]] = {}
    for method in sorted(job.methods, key=lambda method: ("HF", "PBE", "RSH").index(method.reference)):
        groups.setdefault(job.settings.mu if method.reference == "RSH" else 0.0, []).append(method)
    return groups


def pair_factor_bytes(channels: Sequence[tuple[int, int]], rank: int, functions: int) -> float:
    """Return the size of the factors of J for channels of (occupied, virtual) orbitals, with their workspace."""
    counts = [min(rank, occupied * (occupied + 1) // 2) for occupied, _ in channels]
    stored = sum(8 * count * (occupied**2 + virtual**2) for count, (occupied, virtual) in zip(counts, channels))
    return stored + min(PASS_BYTES, 4 * max(counts, default=0) * functions**2)


def _channels(job: Job, part: Molecule, frozen: int, functions: int) -> list[tuple[int, int]]:
    counts = [(part.electrons + part.spin) // 2, (part.electrons - part.spin) // 2][: 1 + job.is_unrestricted(part)]
    return [(count - frozen, functions - count) for count in counts if frozen < count < functions]


def _expected_sizes(
    job: Job, part: Molecule, channels: list[tuple[int, int]], rank: int, functions: int, omega: float, on_device: bool
) -> Sizes:
    size, occupied = sum(o * v for o, v in channels), sum(o for o, _ in channels)
    # A closed shell's blocks are about equal. An open shell may break the symmetry.
    order = 2 ** len(generators(part)) if job.settings.symmetry and not job.is_unrestricted(part) else 1
    rank = size if job.settings.integrals == "exact" else rank
    return Sizes(
        blocks=(math.ceil(size / order * (_LARGEST_BLOCK if order > 1 else 1)), *[size // order] * (order - 1)),
        rank=rank,
        band=max(v for _, v in channels),
        pair_bytes=pair_factor_bytes(channels, rank, functions),
        coupling_trace=occupied * (_LONG_RANGE_TRACE if omega else _FULL_RANGE_TRACE),
        workers=1 if on_device else thread_count(),
        on_device=on_device,
    )


def _coupled_cluster_bytes(channels: list[tuple[int, int]], rank: int, functions: int, unrestricted: bool) -> float:
    """A `rank` of 0 stands for exact integrals, which are factorised whole."""
    pairs = functions * (functions + 1) // 2
    occupied, virtual = map(max, zip(*channels))
    solver = ccsd.required_bytes(occupied, virtual, rank or min(pairs, _EXACT_RANK * functions), unrestricted)
    return max(solver, 0 if rank else _CHOLESKY_ARRAYS * 8 * pairs**2)


def _correlation_needs(
    job: Job, omega: float, methods: Sequence[Method], functions: int, rank: int, room: float, on_device: bool
) -> tuple[float, float, dict[str, str]]:
    """Return the host and device bytes of the hungriest correlation step, and each method's solver."""
    host, device, solvers = 0.0, 0.0, {method.name: "none" for method in methods}
    for part, frozen in reversed(list(zip(job.parts, job.frozen))):  # the complex comes last, and names the solver
        if not (channels := _channels(job, part, frozen, functions)):
            continue
        sizes = _expected_sizes(job, part, channels, rank, functions, omega, on_device)
        factors = 8 * sizes.total * sizes.rank
        buffers = min(TRANSFORM_BYTES, 2 * 8 * functions**4)
        exact_transform = 0 if rank else _EXACT_TRANSFORM_ARRAYS * 8 * sizes.total**2 + buffers
        for method in methods:
            if method.model == "CCSD(T)":
                host = max(host, _coupled_cluster_bytes(channels, rank, functions, job.is_unrestricted(part)))
                solvers[method.name] = "pyscf"
            elif method.model:
                best = best_strategy(method.model, sizes, job.settings, job.tolerances[1], room - factors)
                solvers[method.name] = best.solver
                device = max(device, (factors + best.bytes) * on_device)
                host = max(host, exact_transform, PASS_BYTES if on_device else factors + best.bytes)
    return host, device, solvers


def _metric_bytes(fitting: int, rank: int) -> float:
    return 8 * max(_COULOMB_METRICS * fitting**2, _ATTENUATED_METRICS * rank**2)


def _scf_bytes(mol: gto.Mole, matrix_bytes: int, fitting: int, rank: int, points: int) -> float:
    """Return the SCF's own needs: DIIS, the metric, the grid, and what each thread has in hand."""
    block = min(BLOCK_BYTES, 4 * mol.nao**2 * fitting)
    per_thread = _THREAD_BLOCKS * block + _THREAD_MATRICES * matrix_bytes + _GRID_BLOCK_BYTES * mol.nao
    return (
        _SCF_MATRICES * matrix_bytes
        + _metric_bytes(fitting, rank)
        + _BYTES_PER_POINT * points
        + thread_count() * per_thread
    )


def _too_large(need: float, budget: float) -> ResourceError:
    return ResourceError(
        f"This job needs about {need / MEGABYTE:.0f} MB of memory, and {budget / MEGABYTE:.0f} MB are allowed. "
        "Raise --max-memory, or use --solver auto, fewer threads (OMP_NUM_THREADS) or a smaller basis."
    )


def require_least_memory(molecule: Molecule, settings: Settings) -> None:
    """Refuse at once a molecule so large that making its plan would take long."""
    if len(molecule.atoms) > _QUICK_PLAN:
        sets = fitting_sets(molecule, settings.auxbasis, False) if settings.integrals == "fitted" else []
        fitting = sum(function_count(shells, molecule.cartesian) for shells in sets)
        need = 8 * (_SCF_MATRICES * molecule.functions**2 + _COULOMB_METRICS * fitting**2)
        if need > host_budget(settings):
            raise _too_large(need, host_budget(settings))


def make_plan(job: Job, omega: float, methods: Sequence[Method], backend: Backend, with_scf: bool = True) -> Plan:
    """Plan one of the `method_groups`, or raise ResourceError with what it would need."""
    settings, mol = job.settings, job.whole.to_pyscf()
    pairs, budget = mol.nao * (mol.nao + 1) // 2, host_budget(settings)
    if settings.integrals == "exact":
        fitting, rank, factors = 0, 0, float(packed_bytes(mol.nao))
        stored = factors * (2 if omega and with_scf else 1)
    else:
        fitting = fitting_molecule(mol, settings.auxbasis, not omega).nao
        rank = fitting_molecule(mol, settings.auxbasis, False, omega).nao if omega else fitting
        factors = 8.0 * pairs * rank
        stored = factors + (8.0 * pairs * fitting if omega and with_scf else 0)
    matrix_bytes = 8 * mol.nao**2 * (2 if any(map(job.is_unrestricted, job.parts)) else 1)
    base = resident_bytes() + _OVERHEAD + _PART_MATRICES * len(job.parts) * matrix_bytes
    angles = gen_grid.LEBEDEV_ORDER[gen_grid.ANG_ORDER[settings.grid_level, 2]]
    points = int(mol.natm * gen_grid.RAD_GRIDS[settings.grid_level, 2] * angles)
    scf = (
        _scf_bytes(mol, matrix_bytes, fitting, rank, points)
        if with_scf
        else _metric_bytes(0 if omega else fitting, rank)
    )
    on_device, free_device = backend.name == "gpu", DEVICE_SHARE * (backend.free_bytes() or 0)
    room = free_device if on_device else budget - base
    host, device, solvers = _correlation_needs(job, omega, methods, mol.nao, rank, room, on_device)
    least = base + max(scf, host)
    if least > budget:
        raise _too_large(least, budget)
    if device > free_device:
        raise ResourceError(
            f"This job needs about {device / MEGABYTE:.0f} MB of device memory, and {free_device / MEGABYTE:.0f} MB "
            "are free. Use --device cpu, or take a smaller basis."
        )
    factor_memory = min(factors, budget - least)
    integral_memory = min(stored - factors + factor_memory, budget - base - scf)
    grid_memory = min(budget - base - scf - integral_memory, _GRID_VALUE_BYTES * mol.nao * points, _MOST_GRID_BYTES)
    scratch = stored - integral_memory if fitting else 0  # exact integrals are recomputed instead
    require_scratch(scratch)
    peak = base + max(scf + integral_memory + grid_memory, host + factor_memory)
    size = sum(occupied * virtual for occupied, virtual in _channels(job, job.whole, job.frozen[0], mol.nao))
    return Plan(
        omega, budget, integral_memory, factor_memory, grid_memory, peak, device, scratch, fitting, size, solvers
    )
