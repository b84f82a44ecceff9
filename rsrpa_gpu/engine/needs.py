"""The bytes that each stage of a job takes, from its sizes alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..correlation.strategy import Sizes, best_strategy, projected_sizes
from ..correlation.truncation import truncation_precision
from ..coupled_cluster import ccsd
from ..integrals.exact import TRANSFORM_BYTES
from ..integrals.factors import BLOCK_BYTES
from ..integrals.fitted import PASS_BYTES
from ..methods import COULOMB_MODELS, EXCHANGE_MODELS, Method
from ..system.molecule import Molecule
from ..threads import thread_count
from .job import Job

#: Generous values of tr K per correlated occupied orbital, for the full-range and the long-range interaction.
_FULL_RANGE_TRACE, _LONG_RANGE_TRACE = 2.0, 0.2
#: The totally symmetric block of excitations is up to this much larger than the mean.
_LARGEST_BLOCK = 1.25
#: Exact integrals, factorised to rounding, have up to this many factors per basis function.
_EXACT_RANK = 30

# Arrays alive at once, each counted in units of its own size.
SCF_MATRICES = 35  # 16 for DIIS; the rest are PySCF's Fock, density and orbital matrices, and the SCF's anchors
_THREAD_MATRICES = 12  # a thread's partial sums of J, K and the functional's matrix, and those that wait to be added
_THREAD_BLOCKS = 3  # integrals as made, after the metric, and as read back
_CHOLESKY_ARRAYS = 2.5  # a matrix, its factor's triangle, and the reordered half
_EXACT_TRANSFORM_ARRAYS = 3  # the spin blocks of K, K itself, and its factor
COULOMB_METRICS, _ATTENUATED_METRICS = 2, 5  # a Cholesky factor beside the metric; an eigensolver's arrays
_FACTOR_DENSITIES = 6  # dE/dV with two temporaries, and the probes' bases, of six vectors in float32
_DENSE_DENSITIES = 10  # three sums over λ, both kinds of modes, Γ₊, Γ₋, γ and two temporaries
_GRADIENT_METRICS = 6  # the root, dE/dM with a temporary, and the three derivatives of M
_PROJECTED_MATRICES = 5  # X beside D and its eigensolver's arrays
_BYTES_PER_POINT = 100  # coordinates and weights of two grids, and the copies that sorting makes
_GRID_BLOCK_BYTES = 65_000  # per function: values and gradients on 512 points, four times over


def pair_factor_bytes(channels: Sequence[tuple[int, int]], rank: int, functions: int) -> float:
    """Return the size of the factors of J for channels of (occupied, virtual) orbitals, with their workspace."""
    counts = [min(rank, occupied * (occupied + 1) // 2) for occupied, _ in channels]
    stored = sum(8 * count * (occupied**2 + virtual**2) for count, (occupied, virtual) in zip(counts, channels))
    return stored + min(PASS_BYTES, 4 * max(counts, default=0) * functions**2)


def density_bytes(model: str, sizes: Sizes, solver: str) -> float:
    """Return what the derivatives of a correlation energy take beside its solver."""
    by_factors, square = 8 * _FACTOR_DENSITIES * sizes.total * sizes.rank, sizes.total**2
    if model not in EXCHANGE_MODELS and solver != "dense":
        return by_factors
    # The subspace solver's two matrices take the place of its Hessians, but one is copied into another order.
    return by_factors + (8 * _DENSE_DENSITIES * square if solver == "dense" else 4 * square)


def lagrangian_bytes(functions: int, rank: int, fitting: int) -> float:
    """Return what turns densities into a gradient: two sets of factors as squares, or one and its packed forms."""
    return 8 * (2 * rank * functions**2 + _GRADIENT_METRICS * fitting**2)


def metric_bytes(fitting: int, rank: int) -> float:
    return 8 * max(COULOMB_METRICS * fitting**2, _ATTENUATED_METRICS * rank**2)


def block_bytes(functions: int, fitting: int) -> float:
    """Return what the threads have in hand while they make integrals, or read them from scratch."""
    return thread_count() * _THREAD_BLOCKS * min(BLOCK_BYTES, 4 * functions**2 * fitting)


def scf_bytes(functions: int, spins: int, fitting: int, points: int) -> float:
    """Return the SCF's own needs: DIIS, the grid, and what each thread has in hand."""
    matrix = 8 * spins * functions**2
    in_hand = thread_count() * (_THREAD_MATRICES * matrix + _GRID_BLOCK_BYTES * functions)
    return SCF_MATRICES * matrix + _BYTES_PER_POINT * points + in_hand + block_bytes(functions, fitting)


@dataclass(frozen=True)
class TruncatedSizes:
    """What a truncation is expected to keep. The laws are fits to hydrocarbons and water clusters."""

    probes: int  # columns of V
    columns: int  # of Z
    amplitudes: int  # columns of Y
    wide: int  # virtuals of one orbital's wide space
    kept: int  # excitations
    item: int  # the bytes of a number

    @classmethod
    def expected(cls, occupied: int, virtual: int, rank: int, threshold: float, long_range: bool) -> "TruncatedSizes":
        tightness, item = 1e-7 / threshold, np.dtype(truncation_precision(threshold)).itemsize
        if not long_range:  # the cusp couples every orbital to all functions nearby
            return cls(
                rank, 4 * rank, 2 * rank, min(virtual, 800), occupied * min(virtual, int(250 * tightness**0.15)), item
            )
        probes = min(rank, int(20 * occupied * tightness**0.1))
        wide, natural = (min(virtual, int(count)) for count in (200 * tightness**0.1, 52 * tightness**0.27))
        return cls(probes, int(2.4 * probes), int(1.35 * probes), wide, occupied * natural, item)

    def bytes(self, occupied: int, virtual: int) -> float:
        """Return the most that the truncation holds beside V: while it factorises, selects, or projects."""
        size, both = occupied * virtual, self.probes + self.amplitudes
        factorising = self.item * size * self.probes + 8 * _PROJECTED_MATRICES * min(size, self.columns) ** 2
        selecting = self.item * (size * both + occupied * self.wide * (both + virtual) + self.kept**2)
        in_hand = thread_count() * (self.item * self.probes * self.kept + 8 * virtual * (both + self.kept))
        projecting = 8 * (_PROJECTED_MATRICES * self.kept**2 + 2 * self.kept * self.probes)
        return max(factorising, selecting + in_hand, projecting)


@dataclass(frozen=True)
class Step:
    """The correlation step of one part."""

    job: Job
    part: Molecule
    frozen: int
    order: int  # of the part's group of symmetry
    functions: int
    rank: int  # of the factors, or 0 for exact integrals
    omega: float
    on_device: bool

    @cached_property
    def channels(self) -> list[tuple[int, int]]:
        """The numbers of correlated occupied and of virtual orbitals."""
        counts = [(self.part.electrons + sign * self.part.spin) // 2 for sign in (1, -1)]
        counts = counts[: 1 + self.job.is_unrestricted(self.part)]
        return [(n - self.frozen, self.functions - n) for n in counts if self.frozen < n < self.functions]

    @property
    def occupied(self) -> int:
        return sum(occupied for occupied, _ in self.channels)

    @property
    def filled(self) -> float:
        """The occupied orbitals of the SCF, of both spins if they differ."""
        return self.part.electrons if self.job.is_unrestricted(self.part) else self.part.electrons / 2

    @property
    def size(self) -> int:
        return sum(occupied * virtual for occupied, virtual in self.channels)

    @cached_property
    def sizes(self) -> Sizes:
        size, rank = self.size, self.rank or self.size
        # A closed shell's blocks are about equal. An open shell may break the symmetry.
        symmetric = self.job.uses_symmetry and not self.job.is_unrestricted(self.part)
        order = self.order if symmetric else 1
        return Sizes(
            blocks=(math.ceil(size / order * (_LARGEST_BLOCK if order > 1 else 1)), *[size // order] * (order - 1)),
            rank=rank,
            band=max(virtual for _, virtual in self.channels),
            pair_bytes=pair_factor_bytes(self.channels, rank, self.functions),
            coupling_trace=self.occupied * (_LONG_RANGE_TRACE if self.omega else _FULL_RANGE_TRACE),
            workers=1 if self.on_device else thread_count(),
            on_device=self.on_device,
            spin_flips=len(self.channels) == 2,
        )

    def truncated(self, model: str) -> TruncatedSizes | None:
        if (threshold := self.job.settings.threshold(model)) is None:
            return None
        virtual = max(virtual for _, virtual in self.channels)
        return TruncatedSizes.expected(self.occupied, virtual, self.rank or self.size, threshold, self.omega > 0)

    def _whole_factorisation(self) -> float:
        """Exact integrals are factorised whole for CCSD(T), and for the J of a truncated space."""
        return 0 if self.rank else _CHOLESKY_ARRAYS * 8 * (self.functions * (self.functions + 1) // 2) ** 2

    def needs(self, model: str, room: float) -> tuple[float, float, str]:
        """Return the host and device bytes of a model, and its solver."""
        if model == "CCSD(T)":
            occupied, virtual = map(max, zip(*self.channels))
            rank = self.rank or min(self.functions * (self.functions + 1) // 2, _EXACT_RANK * self.functions)
            solver = ccsd.required_bytes(occupied, virtual, rank, self.job.is_unrestricted(self.part))
            return max(solver, self._whole_factorisation()), 0, "pyscf"
        sizes, held, before, on_host = self.sizes, 0.0, 0.0, 0.0
        factors = 8 * sizes.total * sizes.rank
        if truncated := self.truncated(model):
            before, on_host = truncated.bytes(self.occupied, sizes.band), self._whole_factorisation()
            matrices = truncated.item * truncated.kept * (1 + (model in COULOMB_MODELS))
            held = truncated.kept * (8 * truncated.probes + matrices)
            sizes = projected_sizes(replace(sizes, rank=truncated.probes), truncated.kept)
        best = best_strategy(model, sizes, self.job.settings, self.job.tolerances[1], room - factors - held)
        # V is first made in another order.
        need = factors + max(factors, before, held + best.bytes)
        if self.job.derivatives:
            need = max(need, factors + best.bytes + density_bytes(model, sizes, best.solver))
        if not self.rank:
            buffers = min(TRANSFORM_BYTES, 2 * 8 * self.functions**4)
            on_host = max(on_host, _EXACT_TRANSFORM_ARRAYS * 8 * self.size**2 + buffers)
        return max(on_host, 0 if self.on_device else need), need * self.on_device, best.solver


def correlation_needs(
    steps: Sequence[Step], methods: Sequence[Method], room: float
) -> tuple[float, float, dict[str, str]]:
    """Return the host and device bytes of the hungriest step, and each method's solver for the first."""
    host, device, solvers = 0.0, 0.0, {method.name: "none" for method in methods}
    for step in reversed(steps):
        for method in methods:
            if method.model and step.channels:
                on_host, on_device, solvers[method.name] = step.needs(method.model, room)
                host, device = max(host, on_host), max(device, on_device)
    return host, device, solvers
