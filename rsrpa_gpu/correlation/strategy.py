"""What each solver costs in time and memory, from which a model chooses its own."""

from dataclasses import dataclass, replace

import numpy as np

from ..methods.models import Model
from ..settings import Settings
from .projection import IMAGES
from .subspace import TYPICAL_DIMENSION, Workspace, working_precision

# Seconds on two cores, from bench/speed/solvers.py. Only their ratios matter.
_DENSE_CUBIC, _DENSE_SQUARE = 9e-11, 8e-8  # per λ
_SUBSPACE_PRODUCT, _SUBSPACE_PROBE, _SUBSPACE_BLOCK = 1.3e-10, 3e-7, 0.04  # per n² r, per n r, per block
#: The subspace solver's products with both Hessians, per probe.
PRODUCTS = 10
#: Larger batches of λ or of probes than this, in bytes, gain nothing on a CPU.
_AMPLE_BYTES = 1e9
#: A dense solve for the amplitudes takes as long as this many λ: it needs eigenvectors, and a linear solve.
_AMPLITUDE_COST = 2.5
#: Rebuilding the Hessians for every product makes the subspace solver about this many times slower.
_REBUILD_COST = 10
#: A dense solve of fewer seconds is preferred to any other, as it has no tolerance.
_INSTANT = 0.1

# Arrays alive at once, each counted in units of its own size.
_TILE_ARRAYS = 6  # K, J, X, the two kernels, and a temporary
_PROBE_ARRAYS = 2.5  # V's columns of one block, the probes, and a float32 copy of V
_GRAM_ARRAYS = 5  # VᵀV, its eigenvectors, their transpose, and twice its size for LAPACK
EIGENSOLVER_ARRAYS = 4  # a matrix, its eigenvectors, and twice its size for LAPACK
_DEVICE_ARRAYS_PER_COUPLING = 5  # the device diagonalises all λ at once, where the host keeps one Cholesky factor
_AMPLITUDE_ARRAYS = 4  # both Hessians, at the two λ that test for a zero mode
#: The subspace solver's products and residuals come on top of its bases. The device assesses all groups at once.
_BASIS_OVERHEAD = {"host": 1.8, "device": 2.5}
#: With fewer probes in hand, the products with the Hessians are bound by memory traffic.
_FEWEST_PROBES = 32


@dataclass(frozen=True)
class Sizes:
    blocks: tuple[int, ...]  # excitations per irreducible representation
    rank: int  # of the factors
    band: int  # the most virtuals of a channel: the rows of one tile
    pair_bytes: float  # of the factors of J, with the workspace that makes them
    coupling_trace: float  # tr K
    workers: int  # tiles in hand at once
    on_device: bool
    spin_flips: bool = False  # whether there are two channels
    lowest: float = 1.0  # the lowest Hessian eigenvalue relative to D, once it is known

    @property
    def total(self) -> int:
        return sum(self.blocks)

    @property
    def product(self) -> float:
        """The operations of one product of a Hessian with all probes."""
        return self.total**2 * self.rank / len(self.blocks)


@dataclass(frozen=True)
class Strategy:
    solver: str
    bytes: float  # beyond the factors V themselves
    seconds: float = 0.0
    batch: int = 1  # values of λ at a time, for the dense solver
    workspace: Workspace = Workspace(True, 0)  # noqa: RUF009  (it is frozen)

    @property
    def is_dense(self) -> bool:
        return self.solver == "dense"

    def beside(self, more_bytes: float) -> "Strategy":
        return replace(self, bytes=self.bytes + more_bytes)


def projected_sizes(sizes: Sizes, kept: int) -> Sizes:
    """Return the sizes of a truncated space. It has no tiles, but two temporary matrices of its whole order."""
    return replace(sizes, blocks=(kept,), band=2 * kept // (_TILE_ARRAYS * sizes.workers) + 1, pair_bytes=0)


def tile_bytes(sizes: Sizes, width: int) -> float:
    return 8 * _TILE_ARRAYS * min(sizes.workers * sizes.band, sizes.total) * width


def probe_bytes(sizes: Sizes, copies: float = _PROBE_ARRAYS) -> float:
    """Return the size of the probes, with their Gram matrix."""
    rank = min(sizes.rank, sizes.total)
    return 8 * (copies * sizes.total * rank + _GRAM_ARRAYS * rank**2)


def hessian_bytes(model: Model, sizes: Sizes) -> float:
    """Return what any solver holds that builds the Hessians: their tiles, the probes, and the factors of J."""
    return tile_bytes(sizes, sizes.total) + probe_bytes(sizes) + (sizes.pair_bytes if model.needs_coulomb else 0)


def _dense_costs(sizes: Sizes) -> tuple[float, float, float]:
    """Return the bytes of all blocks of a matrix and of its largest, and the seconds for one λ."""
    seconds = sum(_DENSE_CUBIC * n**3 + _DENSE_SQUARE * n**2 for n in sizes.blocks)
    return 8 * sum(n * n for n in sizes.blocks), 8 * max(sizes.blocks) ** 2, seconds


def dense_amplitudes(model: Model, sizes: Sizes) -> Strategy:
    """The eigensolver's arrays are still alive when the linear solver takes as many."""
    stored, largest, once = _dense_costs(sizes)
    arrays = _AMPLITUDE_ARRAYS * stored + 2 * EIGENSOLVER_ARRAYS * largest
    return Strategy("dense", arrays + hessian_bytes(model, sizes), _AMPLITUDE_COST * once)


def dense_over_couplings(model: Model, sizes: Sizes, points: int, room: float) -> Strategy:
    """Each λ in hand has both Hessians, a Cholesky factor, and the probes before and after their rotation."""
    stored, largest, once = _dense_costs(sizes)
    fixed = hessian_bytes(model, sizes) + EIGENSOLVER_ARRAYS * largest
    rotated = 2 * 8 * max(sizes.blocks) * min(sizes.rank, max(sizes.blocks))
    per_coupling = 2 * stored + (_DEVICE_ARRAYS_PER_COUPLING if sizes.on_device else 1) * largest + rotated
    spare = room - fixed if sizes.on_device else min(room - fixed, _AMPLE_BYTES)
    batch = max(1, min(points + 1, int(spare // per_coupling)))  # one more λ tests stability
    return Strategy("dense", batch * per_coupling + fixed, points * once, batch)


def _relative_rounds(coupling_trace: float, rank: int, tol: float) -> float:
    """Return the rounds per probe, against those of a long-range interaction at 1e-6 Eh. Both laws are fits."""
    for_tolerance = (1e-6 / tol) ** 0.2  # they double with every factor of 30
    long_range_trace = rank**0.75 / 20
    return max(1.0, for_tolerance) * max(1.0, coupling_trace / long_range_trace) ** 0.5


def in_subspaces(model: Model, sizes: Sizes, tol: float, room: float) -> Strategy:
    """Return the strategy of the subspace solver."""
    rank = min(sizes.rank, sizes.total)
    fixed = hessian_bytes(model, sizes)
    room -= fixed
    dtype = working_precision(sizes.coupling_trace, sizes.lowest, tol)
    item = dtype().itemsize
    stored = 2 * item * sum(n * n for n in sizes.blocks)
    overhead, per_probe = _BASIS_OVERHEAD["device" if sizes.on_device else "host"], IMAGES * TYPICAL_DIMENSION * item
    keep = stored + overhead * _FEWEST_PROBES * per_probe * max(sizes.blocks) <= room
    basis_bytes = per_probe * (max(sizes.blocks) if keep else sizes.total)
    ample = rank * basis_bytes if sizes.on_device or not keep else min(rank * basis_bytes, _AMPLE_BYTES)
    bases = max(_FEWEST_PROBES * basis_bytes, min(ample, (room - keep * stored) / overhead - 1))
    effort = item / np.float32().itemsize * _relative_rounds(sizes.coupling_trace, rank, tol)
    seconds = sum(
        _SUBSPACE_BLOCK + effort * min(n, rank * n / sizes.total) * (_SUBSPACE_PRODUCT * n * n + _SUBSPACE_PROBE * n)
        for n in sizes.blocks
    )
    seconds *= 1 if keep else _REBUILD_COST
    need = fixed + keep * stored + overhead * bases
    return Strategy("subspace", need, seconds, workspace=Workspace(keep, bases, dtype))


def allowed(dense: Strategy, iterative: Strategy, settings: Settings, is_reachable: bool) -> list[Strategy]:
    """Return those that the settings allow, the faster first. The iterative one needs a tolerance that it can reach."""
    if settings.solver == "dense" or not is_reachable:
        return [dense]
    if settings.solver != "auto":
        return [iterative]
    return [dense, iterative] if dense.seconds < max(_INSTANT, iterative.seconds) else [iterative, dense]
