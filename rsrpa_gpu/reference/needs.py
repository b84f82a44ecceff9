"""What the SCFs of one kind of reference take, from their sizes alone."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyscf import gto

from ..integrals.needs import COARSE_GRID, FINE_GRID, IntegralNeeds, cache
from ..runtime.stages import EIGENSOLVER, NO_WORK, Stage, Use, Work
from ..runtime.threads import thread_count
from ..settings import Settings
from ..units import MEGABYTE
from .grids import coarse_point_count, standard_point_count
from .levels import coarse_bytes, iterates_on_coarse_grid, keeps_fine_values
from .xc import VALUE_BYTES, kept_functions

#: The cycles of one SCF, and those of them that are on the fine grid.
_CYCLES, _FINE_CYCLES = 12, 2
#: A function's value and gradient on a grid point, with the elementwise work that follows, in operations.
_GRID_VALUE = 600
#: Values on the fine grid are used a few times only, so they get no more memory than this.
_MOST_FINE_BYTES = 1250 * MEGABYTE

# Arrays alive at once, each counted in units of its own size.
SCF_MATRICES = 60  # 24 for DIIS, 20 for the two levels' terms, and the loop's Fock, density and orbital matrices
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

    @classmethod
    def of(cls, mol: gto.Mole, settings: Settings, target: float, occupied: Sequence[float]) -> "_OnGrids":
        level, kept = settings.grid_level, kept_functions(mol)
        fine, coarse = standard_point_count(mol, level), coarse_point_count(mol, level)
        per_point = sum(kept * (_GRID_VALUE + 2 * kept + 8 * orbitals) for orbitals in occupied)
        # The coarse grid is in float32, and its values are stored.
        work = Work(per_point * (_FINE_CYCLES * fine + _CYCLES * coarse / 2))
        caches = []
        if iterates_on_coarse_grid(mol, level, unrestricted=False):
            caches.append(cache(COARSE_GRID, coarse_bytes(mol, level, target), spills=False))
        if keeps_fine_values(mol, level, settings.symmetry):
            caches.append(cache(FINE_GRID, min(VALUE_BYTES * kept * fine, _MOST_FINE_BYTES), spills=False))
        return cls(fine, work, tuple(map(Use, caches)))


def scf_stage(
    kind: str, integrals: IntegralNeeds, occupied: Sequence[float], spins: int, settings: Settings, target: float
) -> Stage:
    """Return the stage of some SCFs, from the number of `occupied` orbitals of each, and the most `spins` of any.

    It runs on the side of its `integrals`, to an orbital gradient of `target`.
    """
    functions, cycles = int(integrals.mol.nao), _CYCLES * len(occupied)
    two_electron = integrals.in_scf(len(occupied), cycles, sum(occupied) / len(occupied))
    grids = _OnGrids() if kind == "HF" else _OnGrids.of(integrals.mol, settings, target, occupied)
    work = two_electron.work + grids.work + Work(cycles * spins * (EIGENSOLVER + 16) * functions**3, cycles=cycles)
    matrix, name = 8 * spins * functions**2, f"{kind} SCF"
    if integrals.side == "gpu":
        return Stage(
            name,
            "gpu",
            work,
            device=two_electron.device + device_bytes(functions, spins, grids.points),
            uses=two_electron.uses,
        )
    in_hand = thread_count() * (_THREAD_MATRICES * matrix + _HOST_BYTES_PER_FUNCTION * functions)
    need = SCF_MATRICES * matrix + _HOST_BYTES_PER_POINT * grids.points + in_hand
    return Stage(name, "cpu", work, host=two_electron.host + need, uses=two_electron.uses + grids.uses)


def device_bytes(functions: int, spins: int, points: int) -> float:
    """Return what gpu4pyscf's SCF takes beside the integrals."""
    on_grid = _DEVICE_BYTES_PER_POINT * points + _DEVICE_BYTES_PER_FUNCTION * functions if points else 0
    return SCF_MATRICES * 8 * spins * functions**2 + on_grid
