"""The subspace solver for RPAx and RPAx-SO2, at a cost of n² r for K of rank r.

With K = Σ_p w_p v_p v_pᵀ, the traces tr[K (Q - 1)] and tr[K T] are sums of independent terms, one per
probe v_p. Each is computed in a small basis of its own (projection.py), shared by all λ. The products of
the new basis vectors with G₊ and G₋ are two GEMMs per round, and nearly the whole cost.
"""

import logging
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..backend.base import Array
from ..errors import ConvergenceError
from ..methods.models import RPAX, SO2, Model
from ..runtime.progress import Progress
from ..runtime.threads import slices
from .frequency import WEAK_RESPONSE
from .hessians import Kernels, exchange_kernels
from .probe_group import ProbeGroup, Retired
from .projection import IMAGES, Problem
from .quadrature import coupling_quadrature, integrate_coupling
from .space import Correlation, Probes, Space
from .stability import ZERO, require_stable, zero_mode

log = logging.getLogger(__name__)

#: The memory plan allows for bases of this size. Probes wait their turn while larger ones use the room.
TYPICAL_DIMENSION = 8
_MAX_DIMENSION = 101
#: The part of the tolerance that the summed error estimates may reach.
_SAFETY = 0.7
#: The part of tr K that is allowed for rounding in float32, whose errors mostly average out.
_SINGLE_PRECISION_ERROR = 1e-8
#: A Hessian eigenvalue below this part of D magnifies that rounding, by 200 for the open shell of F.
_SOFT = 0.25


@dataclass(frozen=True)
class Workspace:
    """How the solver may use memory."""

    stored: bool  # whether G₊ and G₋ are held, or rebuilt for each product
    probe_bytes: float  # for the bases of the probes in hand
    dtype: type = np.float64
    strictness: float = 1  # how many times further than the tolerance asks the probes converge


class SoftModeError(Exception):
    """The Hessians turned out too soft for float32. The caller plans its memory again, for float64."""

    def __init__(self, lowest: float) -> None:
        self.lowest = lowest


def _single_precision_error(coupling_trace: float, lowest: float) -> float:
    return _SINGLE_PRECISION_ERROR * coupling_trace * max(1.0, _SOFT / max(lowest, ZERO)) ** 2


def working_precision(coupling_trace: float, lowest: float, tol: float) -> type:
    """Return float32, at half the memory and time, if its rounding is far below the tolerance."""
    return np.float32 if _single_precision_error(coupling_trace, lowest) < 0.2 * tol else np.float64


def _caution(probes: int, lowest: float) -> float:
    """Return how far to distrust the error estimates, given the lowest Hessian eigenvalue relative to D.

    One estimate can be small by chance, which averages out only over many probes. And near an instability,
    the diagonal of A overstates how stiff the rest of the space is.
    """
    return float(np.clip(300 / max(probes, 1), 1, 3) * np.clip(0.1 / max(lowest, 1e-6), 1, 10))


@dataclass
class _Totals:
    """Sums over the retired probes, and the error that is left to share among the others."""

    allowance: float
    remaining: int
    retired: list[Retired] | None = None
    responses: Array = 0.0
    amplitude: Array = 0.0
    error: float = 0.0
    vectors: int = 0
    caution: float = 1.0  # multiplies each error estimate


def exchange_energies(
    space: Space,
    models: Collection[Model],
    points: int,
    tol: float,
    workspace: Workspace,
    retired: list[list[Retired]] | None = None,
) -> dict[Model, Correlation]:
    """Return the energies of RPAx, RPAx-SO2 or both. If only RPAx is defined, it alone is returned.

    If `retired` is given, it gets a list of the probes' bases for each block that is solved.
    """
    backend, half_spin = space.backend, space.spin_factor / 2
    trace, dtype = space.coupling_trace, workspace.dtype
    kernels = exchange_kernels(space, dtype, workspace.stored)
    lowest = min(require_stable(block, backend) for block in kernels)
    if lowest < ZERO:
        models = [model for model in models if model != SO2]
        if not models:
            raise zero_mode()
    if dtype == np.float32 and working_precision(trace, lowest, tol) != dtype:
        raise SoftModeError(lowest)
    all_probes = space.probes if len(kernels) == len(space.blocks) else [space.whole_probes()]
    trimmed = [probes.without_tail(0.1 * tol / (len(kernels) * half_spin * WEAK_RESPONSE)) for probes in all_probes]
    totals = _Totals(
        _SAFETY * tol / (half_spin * workspace.strictness), sum(len(probes.weights) for probes, _ in trimmed)
    )
    count = totals.remaining
    totals.caution = _caution(count, lowest)
    couplings = backend.to_device(coupling_quadrature(points)[0]) if RPAX in models else None
    for block, (probes, _) in zip(kernels, trimmed):
        gaps = backend.to_device(block.gaps).astype(dtype)
        plus, minus = block.diagonals()
        diagonal = backend.xp.maximum(gaps + (plus + minus) / 2, gaps / 20)
        pair_diagonal = backend.xp.einsum("px,px->x", probes.vectors, probes.vectors).astype(dtype)
        problem = Problem(backend, gaps, diagonal, pair_diagonal, couplings, SO2 in models)
        if retired is not None:
            totals.retired = []
            retired.append(totals.retired)
        _solve_block(block, probes, problem, workspace, totals)
    log.debug("subspace solver: %d probes, %d vectors, %s", count, totals.vectors, np.dtype(dtype).name)
    error = half_spin * (totals.error + WEAK_RESPONSE * sum(dropped for _, dropped in trimmed))
    error += _single_precision_error(trace, lowest) if dtype == np.float32 else 1e-14 * trace
    results = {SO2: Correlation(half_spin * float(totals.amplitude), "subspace", error)}
    integrand = backend.xp.zeros(points) + half_spin * totals.responses
    results[RPAX] = integrate_coupling(integrand, backend, "subspace", error)
    return {model: results[model] for model in models}


def _solve_block(kernels: Kernels, probes: Probes, problem: Problem, workspace: Workspace, totals: _Totals) -> None:
    """Feed groups of probes through the rounds, weakest first, so that what they save goes to the strong."""
    backend = problem.backend
    vector_bytes = len(kernels.gaps) * problem.gaps.dtype.itemsize
    # A probe holds four arrays per basis vector, and its residuals take as many again while it is assessed.
    probe_bytes = IMAGES * TYPICAL_DIMENSION * vector_bytes
    group_size = max(4, min(backend.batch_bytes, workspace.probe_bytes / 4) // probe_bytes)
    waiting = slices(len(probes.weights), group_size)
    active: list[ProbeGroup] = []
    progress, at_first = Progress("probes"), totals.remaining
    while waiting or active:
        held = (
            sum(IMAGES * len(group.weights) * max(TYPICAL_DIMENSION, group.dimension + 4) for group in active)
            * vector_bytes
        )
        while waiting and (not active or held + group_size * probe_bytes <= workspace.probe_bytes):
            part = waiting.pop(0)
            active.append(ProbeGroup(probes.vectors[part], probes.weights[part], problem))
            held += group_size * probe_bytes
        _advance(active, kernels, totals)
        active = [group for group in active if len(group.weights)]
        if any(group.dimension >= _MAX_DIMENSION for group in active):
            raise ConvergenceError(
                "The subspace solver did not reach its tolerance, as happens close to an instability. "
                "Use --solver dense, or a larger --tol."
            )
        progress.report(1 - totals.remaining / at_first, f"{totals.remaining} to go")


def _advance(active: list[ProbeGroup], kernels: Kernels, totals: _Totals) -> None:
    """Do one round: multiply all pending vectors at once, then let each group retire what has converged."""
    backend = active[0].problem.backend
    pending = [group.pending.reshape(-1, len(kernels.gaps)) for group in active]
    edges = np.cumsum([0, *map(len, pending)]).tolist()
    vectors = backend.xp.concatenate(pending)
    plus, minus = kernels.apply(vectors, vectors)
    del vectors, pending
    threshold = (totals.allowance - totals.error) / totals.remaining

    def step(number: int) -> tuple[np.ndarray, Array, Array]:
        group, rows = active[number], slice(edges[number], edges[number + 1])
        group.extend(plus[rows], minus[rows])
        errors = totals.caution * group.assess()
        if not np.isfinite(errors).all():
            raise ConvergenceError("The subspace solver met a number that is not finite. Use --solver dense.")
        return errors[errors <= threshold], *group.retire(errors <= threshold, totals.retired)

    for errors, responses, amplitude in backend.map(step, range(len(active))):
        totals.error += float(errors.sum())
        totals.remaining -= len(errors)
        totals.responses, totals.amplitude = totals.responses + responses, totals.amplitude + amplitude
    totals.vectors += edges[-1]
