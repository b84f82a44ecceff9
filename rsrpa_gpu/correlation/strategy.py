"""Which solver a model gets, from the sizes, the measured costs and the memory at hand."""

from dataclasses import dataclass, replace

from ..errors import ResourceError
from ..methods import EXCHANGE_MODELS
from ..settings import TIGHTEST_TOL, Settings
from ..units import MEGABYTE
from .sosex import HISTORY
from .subspace import TYPICAL_DIMENSION, Workspace, working_precision

# Seconds on two cores, from bench/speed/solvers.py. Only their ratios matter.
_DENSE_CUBIC, _DENSE_SQUARE = 9e-11, 8e-8  # per λ
_SUBSPACE_PRODUCT, _SUBSPACE_PROBE, _SUBSPACE_BLOCK = 1.3e-10, 3e-7, 0.04  # per n² r, per n r, per block
_SOSEX_PRODUCT = 5e-10  # per n² r
#: Larger batches of λ or of probes than this, in bytes, gain nothing on a CPU.
_AMPLE_BYTES = 1e9


@dataclass(frozen=True)
class Sizes:
    blocks: tuple[int, ...]  # excitations per irreducible representation
    rank: int  # of the factors
    band: int  # the most virtuals of a channel: the rows of one tile
    pair_bytes: float  # of the factors of J, with the workspace that makes them
    coupling_trace: float  # tr K
    workers: int  # tiles in hand at once
    on_device: bool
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


def _common_bytes(model: str, sizes: Sizes) -> float:
    """The tiles, the probes with their Gram matrix, and the factors of J."""
    rank = min(sizes.rank, sizes.total)
    tiles = 6 * min(sizes.workers * sizes.band, sizes.total) * sizes.total
    probes = 0 if model == "MP2" else 2.5 * sizes.total * rank + 5 * rank**2
    return 8 * (tiles + probes) + (sizes.pair_bytes if model in EXCHANGE_MODELS else 0)


def _dense(model: str, sizes: Sizes, settings: Settings, room: float) -> Strategy:
    stored, largest = 8 * sum(n * n for n in sizes.blocks), 8 * max(sizes.blocks) ** 2
    once = sum(_DENSE_CUBIC * n**3 + _DENSE_SQUARE * n**2 for n in sizes.blocks)
    if model in ("SOSEX", "RPAx-SO2"):
        return Strategy("dense", 4 * stored + 8 * largest + (8 * sizes.total**2 if model == "SOSEX" else 0), 2.5 * once)
    # Per λ: both Hessians, a Cholesky factor and the rotated probes. The device keeps eigenvectors too.
    rotated = 16 * max(sizes.blocks) * min(sizes.rank, max(sizes.blocks))
    per_coupling = 2 * stored + (5 if sizes.on_device else 1) * largest + rotated
    spare = room - 4 * largest if sizes.on_device else min(room - 4 * largest, _AMPLE_BYTES)
    batch = max(1, min(settings.quadrature + 1, int(spare // per_coupling)))  # one more λ tests stability
    return Strategy("dense", batch * per_coupling + 4 * largest, settings.quadrature * once, batch)


def _iterative(model: str, sizes: Sizes, tol: float, room: float) -> Strategy:
    rank = min(sizes.rank, sizes.total)
    if model == "RPA":
        return Strategy("frequency", 8 * sizes.workers * (max(sizes.blocks) * rank + 3 * rank**2))
    if model == "SOSEX":
        return Strategy("subspace", 8 * (2 * HISTORY + 6) * sizes.total * rank, _SOSEX_PRODUCT * sizes.total**2 * rank)
    dtype = working_precision(sizes.coupling_trace, sizes.lowest, tol)
    item = dtype().itemsize
    stored = 2 * item * sum(n * n for n in sizes.blocks)
    # The products, and the residuals of the groups being assessed, come on top of the bases.
    overhead, per_probe = 2.5 if sizes.on_device else 1.8, 4 * TYPICAL_DIMENSION * item
    keep = stored + overhead * 32 * per_probe * max(sizes.blocks) <= room
    probe_bytes = per_probe * (max(sizes.blocks) if keep else sizes.total)
    ample = rank * probe_bytes if sizes.on_device or not keep else min(rank * probe_bytes, _AMPLE_BYTES)
    bases = max(32 * probe_bytes, min(ample, (room - keep * stored) / overhead - 1))
    # Strong coupling and tight tolerances need more vectors per probe.
    effort = (item / 4) * max(1.0, (1e-6 / tol) ** 0.2) * max(1.0, 20 * sizes.coupling_trace / rank**0.75) ** 0.5
    seconds = sum(
        _SUBSPACE_BLOCK + effort * min(n, rank * n / sizes.total) * (_SUBSPACE_PRODUCT * n * n + _SUBSPACE_PROBE * n)
        for n in sizes.blocks
    )
    workspace = Workspace(keep, bases, dtype)
    return Strategy("subspace", keep * stored + overhead * bases, seconds * (1 if keep else 10), workspace=workspace)


def best_strategy(model: str, sizes: Sizes, settings: Settings, tol: float, room: float) -> Strategy:
    """Return the fastest solver that the settings allow and `room` bytes can hold, or else the smallest."""
    common = _common_bytes(model, sizes)
    if model == "MP2":
        return Strategy("direct", common)
    room -= common
    dense, iterative = _dense(model, sizes, settings, room), _iterative(model, sizes, tol, room)
    if settings.solver == "dense" or (tol < TIGHTEST_TOL and model != "RPA"):
        options = [dense]
    elif settings.solver != "auto":
        options = [iterative]
    else:
        # A dense solve that takes no time to speak of is preferred, as it has no tolerance.
        options = [dense, iterative] if dense.seconds < max(0.1, iterative.seconds) else [iterative, dense]
    best = min(options, key=lambda option: max(option.bytes, room))
    return replace(best, bytes=best.bytes + common)


def choose_strategy(model: str, sizes: Sizes, settings: Settings, tol: float, room: float) -> Strategy:
    """Return the `best_strategy`, or raise ResourceError if it does not fit."""
    least = best_strategy(model, sizes, settings, tol, room)
    if least.bytes <= room:
        return least
    raise ResourceError(
        f"{model} on {sizes.total} excitations needs {least.bytes / MEGABYTE:.0f} MB more "
        f"{'device ' if sizes.on_device else ''}memory with the {least.solver} solver, and "
        f"{max(0, room) / MEGABYTE:.0f} MB are left. Raise --max-memory, use --solver auto, or take a smaller basis."
    )
