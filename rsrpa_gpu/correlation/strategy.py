"""Which solver a model gets, from the sizes, the measured costs and the memory at hand."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import ResourceError
from ..methods import COULOMB_MODELS, TRUNCATED_MODELS, VARIANTS
from ..settings import TIGHTEST_TOL, Settings
from ..units import MEGABYTE
from .frequency import PIECE
from .mp2 import WIDEST_TILE
from .projection import IMAGES
from .sosex import HISTORY
from .subspace import TYPICAL_DIMENSION, Workspace, working_precision

# Seconds on two cores, from bench/speed/solvers.py. Only their ratios matter.
_DENSE_CUBIC, _DENSE_SQUARE = 9e-11, 8e-8  # per λ
_SUBSPACE_PRODUCT, _SUBSPACE_PROBE, _SUBSPACE_BLOCK = 1.3e-10, 3e-7, 0.04  # per n² r, per n r, per block
_SOSEX_PRODUCT = 5e-10  # per n² r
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
_EIGENSOLVER_ARRAYS = 4  # a matrix, its eigenvectors, and twice its size for LAPACK
_DEVICE_ARRAYS_PER_COUPLING = 5  # the device diagonalises all λ at once, where the host keeps one Cholesky factor
_AMPLITUDE_ARRAYS = 4  # both Hessians, at the two λ that test for a zero mode
_SOSEX_ARRAYS = 2 * HISTORY + 6  # Pulay's vectors and errors; V, Z, TV, the residual and two temporaries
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


@dataclass(frozen=True)
class Strategy:
    solver: str
    bytes: float  # beyond the factors V themselves
    seconds: float = 0.0
    batch: int = 1  # values of λ at a time, for the dense solver
    workspace: Workspace = Workspace(True, 0)  # noqa: RUF009  (it is frozen)


def projected_sizes(sizes: Sizes, kept: int) -> Sizes:
    """Return the sizes of a truncated space. It has no tiles, but two temporary matrices of its whole order."""
    return replace(sizes, blocks=(kept,), band=2 * kept // (_TILE_ARRAYS * sizes.workers) + 1, pair_bytes=0)


def _common_bytes(model: str, solver: str, sizes: Sizes) -> float:
    """The tiles, the probes with their Gram matrix, and the factors of J."""
    rank = min(sizes.rank, sizes.total)
    width = min(sizes.total, max(WIDEST_TILE, sizes.band)) if model == "MP2" else sizes.total
    tiles = 0 if solver == "frequency" else _TILE_ARRAYS * min(sizes.workers * sizes.band, sizes.total) * width
    copies = 1 + (len(sizes.blocks) > 1) if solver == "frequency" else _PROBE_ARRAYS
    probes = 0 if model == "MP2" else copies * sizes.total * rank + _GRAM_ARRAYS * rank**2
    return 8 * (tiles + probes) + (sizes.pair_bytes if model in COULOMB_MODELS else 0)


def _dense(model: str, sizes: Sizes, settings: Settings, room: float) -> Strategy:
    stored, largest = 8 * sum(n * n for n in sizes.blocks), 8 * max(sizes.blocks) ** 2
    once = sum(_DENSE_CUBIC * n**3 + _DENSE_SQUARE * n**2 for n in sizes.blocks)
    eigensolver = _EIGENSOLVER_ARRAYS * largest
    if model in ("SOSEX", "RPAx-SO2"):
        whole_amplitudes = 8 * sizes.total**2 if model == "SOSEX" else 0
        # The eigensolver's arrays are still alive when the linear solver takes as many.
        return Strategy(
            "dense", _AMPLITUDE_ARRAYS * stored + 2 * eigensolver + whole_amplitudes, _AMPLITUDE_COST * once
        )
    # Per λ: both Hessians, a Cholesky factor and the probes, before and after their rotation.
    rotated = 2 * 8 * max(sizes.blocks) * min(sizes.rank, max(sizes.blocks))
    per_coupling = 2 * stored + (_DEVICE_ARRAYS_PER_COUPLING if sizes.on_device else 1) * largest + rotated
    spare = room - eigensolver if sizes.on_device else min(room - eigensolver, _AMPLE_BYTES)
    batch = max(1, min(settings.quadrature + 1, int(spare // per_coupling)))  # one more λ tests stability
    return Strategy("dense", batch * per_coupling + eigensolver, settings.quadrature * once, batch)


def _relative_rounds(coupling_trace: float, rank: int, tol: float) -> float:
    """Return the rounds per probe, against those of a long-range interaction at 1e-6 Eh. Both laws are fits."""
    for_tolerance = (1e-6 / tol) ** 0.2  # they double with every factor of 30
    long_range_trace = rank**0.75 / 20
    return max(1.0, for_tolerance) * max(1.0, coupling_trace / long_range_trace) ** 0.5


def _iterative(model: str, sizes: Sizes, tol: float, room: float) -> Strategy:
    rank = min(sizes.rank, sizes.total)
    if model == "RPA":
        # Each worker has the scaled probes, and Π with the eigensolver's arrays but for the eigenvectors.
        per_worker = min(PIECE, max(sizes.blocks)) * rank + (_EIGENSOLVER_ARRAYS - 1) * rank**2
        return Strategy("frequency", 8 * sizes.workers * per_worker)
    if model == "SOSEX":
        return Strategy("subspace", 8 * _SOSEX_ARRAYS * sizes.total * rank, _SOSEX_PRODUCT * sizes.total**2 * rank)
    dtype = working_precision(sizes.coupling_trace, sizes.lowest, tol)
    item = dtype().itemsize
    stored = 2 * item * sum(n * n for n in sizes.blocks)
    overhead, per_probe = _BASIS_OVERHEAD["device" if sizes.on_device else "host"], IMAGES * TYPICAL_DIMENSION * item
    keep = stored + overhead * _FEWEST_PROBES * per_probe * max(sizes.blocks) <= room
    probe_bytes = per_probe * (max(sizes.blocks) if keep else sizes.total)
    ample = rank * probe_bytes if sizes.on_device or not keep else min(rank * probe_bytes, _AMPLE_BYTES)
    bases = max(_FEWEST_PROBES * probe_bytes, min(ample, (room - keep * stored) / overhead - 1))
    effort = item / np.float32().itemsize * _relative_rounds(sizes.coupling_trace, rank, tol)
    seconds = sum(
        _SUBSPACE_BLOCK + effort * min(n, rank * n / sizes.total) * (_SUBSPACE_PRODUCT * n * n + _SUBSPACE_PROBE * n)
        for n in sizes.blocks
    )
    workspace = Workspace(keep, bases, dtype)
    return Strategy(
        "subspace", keep * stored + overhead * bases, seconds * (1 if keep else _REBUILD_COST), workspace=workspace
    )


def best_strategy(model: str, sizes: Sizes, settings: Settings, tol: float, room: float) -> Strategy:
    """Return the fastest solver that the settings allow and `room` bytes can hold, or else the smallest."""
    if model == "MP2":
        return Strategy("direct", _common_bytes(model, "direct", sizes))
    if model in VARIANTS:
        # SO2's arrays, and two more of each block. Spin flips are one block, with factors of their own.
        whole = replace(sizes, blocks=(sizes.total,)) if sizes.spin_flips and model == "RPAx-II" else sizes
        arrays = _dense("RPAx-SO2", whole, settings, room).bytes + 2 * 8 * sum(n * n for n in whole.blocks)
        return Strategy("dense", arrays + _common_bytes(model, "dense", sizes) + sizes.spin_flips * sizes.pair_bytes)
    common = {solver: _common_bytes(model, solver, sizes) for solver in ("dense", "subspace", "frequency")}
    dense, iterative = (
        _dense(model, sizes, settings, room - common["dense"]),
        _iterative(model, sizes, tol, room - common["subspace"]),
    )
    dense, iterative = (replace(option, bytes=option.bytes + common[option.solver]) for option in (dense, iterative))
    if settings.solver == "dense" or (tol < TIGHTEST_TOL and model != "RPA"):
        options = [dense]
    elif settings.solver != "auto":
        options = [iterative]
    else:
        options = [dense, iterative] if dense.seconds < max(_INSTANT, iterative.seconds) else [iterative, dense]
    return min(options, key=lambda option: max(option.bytes, room))


def choose_strategy(model: str, sizes: Sizes, settings: Settings, tol: float, room: float) -> Strategy:
    """Return the `best_strategy`, or raise ResourceError if it does not fit."""
    least = best_strategy(model, sizes, settings, tol, room)
    if least.bytes <= room:
        return least
    raise ResourceError(
        f"{model} on {sizes.total} excitations needs {least.bytes / MEGABYTE:.0f} MB more "
        f"{'device ' if sizes.on_device else ''}memory with the {least.solver} solver, and "
        f"{max(0, room) / MEGABYTE:.0f} MB are left. Raise --max-memory, use --solver auto"
        f"{' or --truncate normal' * (model in TRUNCATED_MODELS)}, or take a smaller basis."
    )
