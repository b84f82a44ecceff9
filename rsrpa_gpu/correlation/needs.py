"""What a ring model takes for one molecule, from its sizes alone. The solvers' own memory is in strategy.py."""

from dataclasses import dataclass, replace

import numpy as np

from ..methods.models import Model
from ..runtime.stages import EIGENSOLVER, Work
from ..settings import Settings
from .compression import FEWEST_VIRTUALS
from .natural import expected_counts
from .strategy import PRODUCTS, Sizes, projected_sizes
from .truncation import truncation_precision

#: The densities take this many times the work of the energy.
_DENSITY_WORK = 1.5
#: The neighbours with which a local orbital overlaps, counting each pair once.
_NEIGHBOURS = 30
#: The virtuals that the compression keeps for each occupied orbital, at a threshold of 1e-7.
_REACHED = 18
#: An orbital keeps more virtuals in a larger molecule: by this part for each other orbital, up to so many of those.
#: A large aromatic plate keeps a quarter more still, and an alkane a quarter fewer.
_WIDENING, _FELT = 1 / 400, 160

# Arrays alive at once, each counted in units of its own size.
_FACTOR_DENSITIES = 6  # dE/dV with two temporaries, and the probes' bases, of six vectors in float32
_DENSE_DENSITIES = 10  # three sums over λ, both kinds of modes, Γ₊, Γ₋, γ and two temporaries
_KEPT_DENSITIES = 6  # by D, X and J; the eigenvectors of D; and two temporaries
_PROJECTED_MATRICES = 5  # X beside D and its eigensolver's arrays


@dataclass(frozen=True)
class ModelNeeds:
    """The bytes are on the side that correlates."""

    bytes: float
    work: Work
    solver: str
    #: The size of the truncated space, if there is one.
    kept_bytes: float = 0.0
    #: For a gradient: the size of V, and that of all the densities that the model hands on.
    factor_bytes: float = 0.0
    density_bytes: float = 0.0


@dataclass(frozen=True)
class TruncatedSizes:
    """What a truncation is expected to keep. The laws are fits to hydrocarbons and water clusters."""

    occupied: int
    virtual: int  # after the compression
    probes: int  # columns of V
    columns: int  # of Z
    amplitudes: int  # columns of Y
    wide: int  # virtuals of one orbital's wide space
    kept: int  # excitations
    item: int  # the bytes of a number

    @classmethod
    def expected(
        cls, occupied: int, sizes: Sizes, threshold: float, long_range: bool, derivatives: bool
    ) -> "TruncatedSizes":
        tightness, virtual = 1e-7 / threshold, sizes.band
        if long_range:
            probes = min(sizes.rank, 20 * occupied * tightness**0.1)
            columns, amplitudes = 2.6 * probes, 2.05 * probes
            widening = 1 + _WIDENING * min(occupied, _FELT)
            wide, natural = (widening * count for count in expected_counts(threshold))
            if virtual >= FEWEST_VIRTUALS and not derivatives:
                virtual = min(virtual, int(_REACHED * occupied * tightness**0.12))
        else:  # the cusp couples every orbital to all functions nearby
            probes, columns, amplitudes = sizes.rank, 4 * sizes.rank, 2 * sizes.rank
            wide, natural = 800, int(250 * tightness**0.15)
        return cls(
            occupied=occupied,
            virtual=virtual,
            probes=int(probes),
            columns=int(columns),
            amplitudes=int(amplitudes),
            wide=min(virtual, int(wide)),
            kept=occupied * min(virtual, int(natural)),
            item=np.dtype(truncation_precision(threshold)).itemsize,
        )

    @property
    def local_bytes(self) -> int:
        """The size of V in local orbitals."""
        return self.item * self.occupied * self.virtual * self.probes

    def peak_bytes(self, sizes: Sizes, derivatives: bool) -> float:
        """Return the most that the truncation holds: while it compresses, factorises, selects, projects, or makes J.

        For `derivatives` it keeps V in local orbitals, and the derivative by that.
        """
        whole, workers = 8 * sizes.total * sizes.rank, sizes.workers
        size, both = self.occupied * self.virtual, self.probes + self.amplitudes
        compressing = whole + max(self.local_bytes, 8 * (_PROJECTED_MATRICES + 2 * workers) * sizes.band**2)
        factorising = self.local_bytes + 8 * _PROJECTED_MATRICES * min(size, self.columns) ** 2
        wide = self.occupied * self.wide
        selecting = self.item * (size * both + wide * (self.probes + self.virtual) + self.kept * both)
        selecting += workers * 8 * self.virtual * (self.amplitudes + self.kept)
        projecting = self.item * (_PROJECTED_MATRICES + 1.0) * self.kept**2 + 16 * self.kept * self.probes
        projecting = max(projecting, whole + projecting / 2)  # J's pairs take as much as V did
        if derivatives:
            selecting += self.local_bytes + self.item * (wide * self.amplitudes + self.kept**2)
            selecting += workers * 2 * self.item * wide * (self.virtual + self.wide)
            projecting += 2 * self.local_bytes
        return max(compressing, factorising, selecting, projecting)

    def space_bytes(self, model: Model) -> float:
        """Return the size of the kept V and X, and of J if the model has it."""
        matrices = 2 if model.needs_coulomb else 1
        return 8 * self.kept * self.probes + matrices * self.item * self.kept**2

    def work(self, rank: int, pairs: int) -> Work:
        occupied, virtual, size = self.occupied, self.virtual, self.occupied * self.virtual
        probes = size * rank * (rank + 2 * self.probes)
        amplitudes = size * self.columns * (self.columns + 4 * self.amplitudes)
        between_orbitals = (occupied * self.wide) ** 2 * (self.probes + self.amplitudes + 2 * virtual)
        coulomb = occupied * min(occupied / 2, _NEIGHBOURS) * rank * pairs
        diagonalising = (EIGENSOLVER + 6) * self.kept**3
        graded = amplitudes + between_orbitals + coulomb + diagonalising
        eigenproblems = EIGENSOLVER * (occupied * (1.5 * self.wide) ** 3 + 2 * virtual**3 + self.columns**3)
        always = Work(probes + eigenproblems, other=PRODUCTS * self.kept**2 * self.probes)
        return always + (Work(graded) if self.item == 8 else Work(other=graded / 2))


def density_bytes(model: Model, sizes: Sizes, solver: str) -> float:
    """Return what the derivatives of a correlation energy take beside its solver."""
    by_factors, square = 8 * _FACTOR_DENSITIES * sizes.total * sizes.rank, sizes.total**2
    if solver == "dense":
        return by_factors + 8 * _DENSE_DENSITIES * square
    if not model.needs_coulomb:
        return by_factors
    # The subspace solver's two matrices take the place of its Hessians, but they are not kept by symmetry.
    return by_factors + (8 * square if len(sizes.blocks) > 1 else 0)


def whole_needs(
    model: Model, sizes: Sizes, settings: Settings, tol: float, room: float, derivatives: bool
) -> ModelNeeds:
    """Return the needs of a model in the whole space, with the solver that it would get in `room` bytes."""
    factors = 8 * sizes.total * sizes.rank
    best = model.solvers.best_strategy(sizes, settings, tol, room - factors)
    work = model.solvers.work(sizes)
    if not derivatives:  # V is first made in another order
        return ModelNeeds(factors + max(factors, best.bytes), work, best.solver)
    need = factors + best.bytes + density_bytes(model, sizes, best.solver)
    by_coulomb = (8 if best.solver == "dense" else 4) * sizes.total**2 if model.needs_coulomb else 0
    return ModelNeeds(need, (1 + _DENSITY_WORK) * work, best.solver, 0, factors, factors + by_coulomb)


def truncated_needs(
    model: Model,
    sizes: Sizes,
    small: TruncatedSizes,
    settings: Settings,
    tol: float,
    room: float,
    pairs: int,
    derivatives: bool,
) -> ModelNeeds:
    """Return the same with a truncation. J is built from factors that have so many `pairs` of functions."""
    factors, space = 8 * sizes.total * sizes.rank, small.space_bytes(model)
    projected, square = projected_sizes(replace(sizes, rank=small.probes), small.kept), small.item * small.kept**2
    held = space + (2 * small.local_bytes + _KEPT_DENSITIES * square if derivatives else 0)
    best = model.solvers.best_strategy(projected, settings, tol, room - held)
    need = max(small.peak_bytes(sizes, derivatives), held + best.bytes)
    work = small.work(sizes.rank, pairs)
    if model.dense_only:
        work += model.solvers.work(projected)
    if not derivatives:
        return ModelNeeds(need, work, best.solver, space)
    # On the way back, dE/dV passes through local orbitals and float64.
    solving = best.bytes + density_bytes(model, projected, best.solver)
    need = max(need, held + solving, held + factors + 3 * small.local_bytes)
    return ModelNeeds(need, (1 + _DENSITY_WORK) * work, best.solver, 0, factors, factors + square)
