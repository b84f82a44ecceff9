"""What the SCFs of one kind of reference take, from their sizes alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from ..integrals.needs import COARSE_GRID, FINE_GRID, FittedNeeds, IntegralNeeds, cache
from ..methods.references import ReferenceKind
from ..runtime.stages import EIGENSOLVER, INTEGRAL, NO_WORK, Stage, Use, Work
from ..runtime.threads import thread_count
from ..settings import Settings
from ..units import MEGABYTE
from .grid_coulomb import TABLE_BYTES
from .grids import coarse_point_count, standard_point_count
from .in_step import MOST_IN_STEP
from .levels import coarse_bytes, iterates_on_coarse_grid, keeps_fine_values
from .xc import VALUE_BYTES, kept_functions

#: The cycles of one SCF, and those of them that are on the fine grid.
_CYCLES, _FINE_CYCLES = 12, 2
#: The whole matrices of one that goes in step.
_BUILDS = 3
#: A function's value and gradient on a grid point, with the elementwise work that follows, in operations.
_GRID_VALUE = 600
#: Values on the fine grid are used a few times only, so they get no more memory than this.
_MOST_FINE_BYTES = 1250 * MEGABYTE

# Arrays alive at once, each counted in units of its own size.
SCF_MATRICES = 52  # 24 for DIIS, 12 for the two levels' terms, and the loop's Fock, density and orbital matrices
_STEP_MATRICES = 12  # for each set of orbitals in step: the two levels' terms, the core Hamiltonian, F and its vectors
_BUILD_MATRICES = 5  # the exact terms, and their sum
_THREAD_MATRICES = 6  # a thread's partial sums of K and of the functional's matrix, and those that wait to be added

#: On the host: the coordinates and weights of two grids, and the copies that sorting makes.
_HOST_BYTES_PER_POINT = 100
#: A thread has a function's values and gradients on 512 points, four times over.
_HOST_BYTES_PER_FUNCTION = 65_000
#: gpu4pyscf holds the density, the potential and the kernel on the whole grid.
_DEVICE_BYTES_PER_POINT = 700
#: It works on blocks of 4096 points, with the functions' values and gradients and two more such arrays.
_DEVICE_BYTES_PER_FUNCTION = 8 * 4096 * 6


@dataclass(frozen=True)
class _OnGrids:
    """The functional's share in the SCFs. Hartree-Fock has none."""

    points: int = 0
    work: Work = NO_WORK
    uses: tuple[Use, ...] = ()
    #: The size of the rough J's table, and the points of the coarse grid.
    table_bytes: float = 0.0
    coarse_points: int = 0

    @classmethod
    def of(
        cls, integrals: IntegralNeeds, settings: Settings, target: float, occupied: Sequence[float], in_step: bool
    ) -> "_OnGrids":
        mol, level, kept = integrals.mol, settings.grid_level, kept_functions(integrals.mol)
        fine, coarse = standard_point_count(mol, level), coarse_point_count(mol, level)
        per_point = sum(kept * (_GRID_VALUE + 2 * kept + 8 * orbitals) for orbitals in occupied)
        # The coarse grid is in float32, and its values are stored.
        work = Work(per_point * (_FINE_CYCLES * fine + _CYCLES * coarse / 2))
        if in_step:
            work = Work(per_point * (fine + _BUILDS * coarse / 2) + _CYCLES * coarse * kept * 8 * sum(occupied))
        table = coarse * integrals.rough_fitting
        caches = []
        if iterates_on_coarse_grid(mol, level, unrestricted=False):
            caches.append(cache(COARSE_GRID, coarse_bytes(mol, level, target), spills=False))
        if keeps_fine_values(mol, level, settings.symmetry):
            caches.append(cache(FINE_GRID, min(VALUE_BYTES * kept * fine, _MOST_FINE_BYTES), spills=False))
        return cls(fine, work + Work(INTEGRAL * table), tuple(map(Use, caches)), TABLE_BYTES * table, coarse)


def _in_step_bytes(integrals: FittedNeeds, grids: _OnGrids, sets: int, orbitals: float) -> float:
    """Return what some SCFs hold in step: throughout, and the most of a cycle, of a build and of a pass for K."""
    matrices = 8 * sets * integrals.mol.nao**2
    cycle = integrals.change_bytes(orbitals) + VALUE_BYTES / 2 * grids.coarse_points * orbitals
    build = _BUILD_MATRICES * matrices
    return float(_STEP_MATRICES * matrices + max(cycle, build, integrals.exchange_bytes(orbitals)))


def scf_stage(
    kind: ReferenceKind,
    integrals: IntegralNeeds,
    occupied: Sequence[float],
    spins: int,
    settings: Settings,
    target: float,
    in_step: bool,
) -> Stage:
    """Return the stage of some SCFs, from the number of `occupied` orbitals of each, and the most `spins` of any.

    It runs on the side of its `integrals`, to an orbital gradient of `target`.
    """
    functions, name = int(integrals.mol.nao), f"{kind.name} SCF"
    grids = _OnGrids.of(integrals, settings, target, occupied, in_step) if kind.functional else _OnGrids()
    matrix, groups = 8 * spins * functions**2, math.ceil(len(occupied) / MOST_IN_STEP) if in_step else len(occupied)
    two_electron = integrals.in_scf(groups, _CYCLES * groups, sum(occupied) / groups)
    eigenproblems = len(occupied) * spins * (2 if in_step else _CYCLES)
    work = (
        two_electron.work
        + grids.work
        + Work(eigenproblems * (EIGENSOLVER + 16) * functions**3, cycles=_CYCLES * groups)
    )
    # One that does not converge in step goes on in the plain loop.
    need = float(SCF_MATRICES * matrix)
    if in_step:
        largest = sorted(occupied)[-MOST_IN_STEP:]
        need = max(need, _in_step_bytes(cast(FittedNeeds, integrals), grids, spins * len(largest), sum(largest)))
    need += grids.table_bytes
    if integrals.side == "gpu":
        device = two_electron.device + need + _device_grid_bytes(functions, grids.points)
        return Stage(name, "gpu", work, device=device, uses=two_electron.uses)
    need += _HOST_BYTES_PER_POINT * grids.points
    need += thread_count() * (_THREAD_MATRICES * matrix + _HOST_BYTES_PER_FUNCTION * functions)
    return Stage(name, "cpu", work, host=two_electron.host + need, uses=two_electron.uses + grids.uses)


def _device_grid_bytes(functions: int, points: int) -> float:
    return _DEVICE_BYTES_PER_POINT * points + _DEVICE_BYTES_PER_FUNCTION * functions if points else 0


def device_bytes(functions: int, spins: int, points: int) -> float:
    """Return what gpu4pyscf's SCF takes beside the integrals."""
    return SCF_MATRICES * 8 * spins * functions**2 + _device_grid_bytes(functions, points)
