"""What turning a correlation energy's densities into a gradient takes, from the sizes alone."""

from dataclasses import dataclass

from ..correlation.needs import ModelNeeds
from ..integrals.needs import FittedNeeds
from ..reference.xc import DEVICE_POINTS
from ..runtime.stages import Stage
from ..runtime.threads import thread_count
from .functional import LEAST_POINTS, VALUES_IN_HAND

#: The response costs as much as an SCF, and the functional's gradient half of one.
_SCF_SHARE = 1.5
#: A device has this many batches in hand while it works on the grid.
_GRID_BATCHES = 2

# Arrays alive at once, each counted in units of its own size.
_MATRICES = 24  # orbitals, densities, Fock matrices, the derivatives by them, and the one-electron slopes
_THREAD_MATRICES = 6
#: For each point: its place, its weight, and their copies by centre.
_POINT_NUMBERS = 12


def pair_room(factor_bytes: float) -> float:
    """Return the bytes in which J's pairs are differentiated. They take the place of V and of dE/dV."""
    return 2 * factor_bytes


@dataclass(frozen=True)
class GradientSizes:
    parts: int
    spins: int
    #: The occupied orbitals of a part, of all its spins, and the points of both grids.
    orbitals: float
    points: int


def gradient_stage(integrals: FittedNeeds, scf: Stage, model: ModelNeeds, sizes: GradientSizes) -> Stage:
    """Return the stage that differentiates all parts of a job, on the side of its integrals.

    The orbitals' response needs the caches that the `scf` had. `model` is the needs of the largest part's densities.
    """
    functions, adjoints = int(integrals.mol.nao), integrals.adjoints(sizes.orbitals)
    matrix, point = 8 * sizes.spins * functions**2, 8 * VALUES_IN_HAND * functions
    if integrals.side == "gpu":
        in_hand = min(sizes.points * point, max(DEVICE_POINTS * point, integrals.parts.backend.batch_bytes))
        in_hand *= _GRID_BATCHES
    else:
        in_hand = thread_count() * (_THREAD_MATRICES * matrix + min(sizes.points, LEAST_POINTS) * point)
    with_kernels = in_hand + 8 * sizes.points * ((4 * sizes.spins) ** 2 + _POINT_NUMBERS)
    with_densities = model.density_bytes + pair_room(model.factor_bytes)
    transient = max(with_densities, with_kernels, adjoints.host + adjoints.device)
    need = _MATRICES * matrix + integrals.root_bytes + transient
    work = _SCF_SHARE * scf.work + sizes.parts * adjoints.work
    uses = scf.uses + adjoints.uses
    if integrals.side == "gpu":
        return Stage("gradient", "gpu", work, host=_THREAD_MATRICES * matrix, device=need, uses=uses)
    return Stage("gradient", "cpu", work, host=need, uses=uses)
