"""What the integrals take, from their sizes alone: memory, and the work of making them and of J and K."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from pyscf import gto

from ..backend.base import Backend
from ..methods.interactions import COULOMB, Interaction
from ..runtime.stages import INTEGRAL, NO_WORK, READ, Cache, Side, Stage, Use, Work
from ..runtime.threads import thread_count
from .coulomb_needs import CoulombNeeds, coulomb_needs
from .estimates import factor_count, pair_count
from .evaluator import BLOCK_BYTES
from .exact import TRANSFORM_BYTES, packed_bytes
from .fitted import PASS_BYTES
from .parts import Parts
from .three_centre import NARROWEST

#: The names of the caches, in the order in which they are served. What would go to scratch comes first.
LEADING, STORED_COULOMB, TRAILING, COARSE_GRID, DERIVATIVES, FINE_GRID, DIRECT_COULOMB = ORDER = (
    "leading factors",
    "Coulomb integrals",
    "trailing factors",
    "coarse grid",
    "derivatives by the factors",
    "fine grid",
    "Coulomb integrals between two passes",
)

# Arrays alive at once, each counted in units of its own size.
COULOMB_METRICS = 2  # a Cholesky factor beside the metric
_METRIC_ARRAYS = 5  # an eigensolver's arrays, or those of an inverse on the device
_THREAD_BLOCKS = 3  # integrals as made, after the metric, and as read back
_DEVICE_BATCHES = 5  # one under way, one unpacked, and its half-transformed form with a temporary
_ADJOINT_BLOCKS = 5  # dE/dL, dE/d(P|pq), and the three derivatives of a window
_METRIC_SLOPES = 9  # on the device: three derivatives, in Cartesian functions, half transformed, and done
_CHOLESKY_ARRAYS = 2.5  # a matrix, its factor's triangle, and the reordered half
_EXACT_TRANSFORM_ARRAYS = 3  # the spin blocks of K, K itself, and its factor

#: gpu4pyscf's evaluator has a workspace for each multiprocessor, of which a card has up to 192.
_EVALUATOR_BYTES = 8 * 25_600 * 192
#: Its Cartesian fitting functions are up to this many times as many as spherical ones.
_CARTESIAN = 1.5
#: The derivatives of an integral by two of its centres cost as much as this many integrals.
_SLOPES = 4
#: A gradient reads and writes its derivatives by the factors so many times.
_DERIVATIVE_PASSES = 20
#: Exact integrals, factorised to rounding, have up to this many factors per basis function.
_EXACT_RANK = 30


def cache(name: str, size: float, side: Side = "cpu", spills: bool = True) -> Cache:
    return Cache(name, size, ORDER.index(name), side, spills)


def pair_factor_bytes(channels: Sequence[tuple[int, int]], rank: int, functions: int) -> float:
    """Return the size of the factors of J for channels of (occupied, virtual) orbitals, with their workspace."""
    counts = [min(rank, occupied * (occupied + 1) // 2) for occupied, _ in channels]
    stored = sum(8 * count * (occupied**2 + virtual**2) for count, (occupied, virtual) in zip(counts, channels))
    return stored + min(PASS_BYTES, 4 * max(counts, default=0) * functions**2)


@dataclass(frozen=True)
class IntegralNeeds(ABC):
    """Those of the integrals of one interaction."""

    mol: gto.Mole
    interaction: Interaction

    @property
    def side(self) -> Side:
        return "cpu"

    @property
    def _has_own_coulomb(self) -> bool:
        """Whether J needs other integrals than exchange and correlation do."""
        return not self.interaction.is_coulomb

    @property
    def _terms(self) -> int:
        return len(self.interaction.terms)

    @property
    def fitting(self) -> int:
        """The fitting functions of J, if there are any."""
        return 0

    @property
    def rough_fitting(self) -> int:
        """The fitting functions of a rough J on the grid, if there is one."""
        return 0

    @cached_property
    def pairs(self) -> int:
        return int(self.mol.nao) * (int(self.mol.nao) + 1) // 2

    @abstractmethod
    def rank(self, excitations: int | None = None) -> int:
        """Return the number of factors: of the integrals, or of those between some excitations."""

    @abstractmethod
    def factor_caches(self) -> tuple[Cache, ...]: ...

    def uploaded_caches(self) -> tuple[Cache, ...]:
        """Return the copies that a device gets for the correlation step, if the host has made the factors."""
        return ()

    @abstractmethod
    def stages(self, with_coulomb: bool) -> list[Stage]:
        """Return the stages that make the factors, and for an SCF the integrals of J."""

    @abstractmethod
    def in_scf(self, scfs: int, cycles: int, orbitals: float) -> Stage:
        """Return the share of J and K in some SCFs, of so many `cycles` in all and so many occupied `orbitals` each.

        Those that go in step count as one, with the orbitals of all.
        """

    def host_transform_bytes(self, excitations: int, factorises: bool) -> float:
        """Return what the host needs to give the factors of some excitations, and if it `factorises` those of all."""
        return 0.0

    def batch_bytes(self, backend: Backend) -> float:
        """Return what a device has in hand while it works on the factors."""
        return _DEVICE_BATCHES * min(backend.batch_bytes, 2 * 8 * self.rank() * self.pairs)

    def half_transforms(self, orbitals: float) -> Work:
        """Return the work of one K, or of one transformation of the factors."""
        return self.rank() * self.mol.nao**2 * Work(3 * orbitals, other=READ)


@dataclass(frozen=True)
class ExactNeeds(IntegralNeeds):
    def rank(self, excitations: int | None = None) -> int:
        return excitations or min(self.pairs, _EXACT_RANK * self.mol.nao)

    def batch_bytes(self, backend: Backend) -> float:
        return _DEVICE_BATCHES * min(backend.batch_bytes, 2 * packed_bytes(self.mol.nao))

    def factor_caches(self) -> tuple[Cache, ...]:
        return (cache(LEADING, packed_bytes(self.mol.nao), spills=False),)

    @property
    def _making(self) -> Work:
        return Work(INTEGRAL * packed_bytes(self.mol.nao) / 8)

    def stages(self, with_coulomb: bool) -> list[Stage]:
        kinds = self._terms + (with_coulomb and self._has_own_coulomb)
        return [Stage("integrals", "cpu", kinds * self._making, uses=tuple(map(Use, self.factor_caches())))]

    def in_scf(self, scfs: int, cycles: int, orbitals: float) -> Stage:
        size = packed_bytes(self.mol.nao)
        caches = [
            *self.factor_caches(),
            *([cache(STORED_COULOMB, size, spills=False)] if self._has_own_coulomb else []),
        ]
        uses = tuple(Use(one, cycles, self._making) for one in caches)
        return Stage("J and K", "cpu", Work(other=cycles * READ * size), uses=uses)

    def host_transform_bytes(self, excitations: int, factorises: bool) -> float:
        buffers = min(TRANSFORM_BYTES, 2 * 8 * self.mol.nao**4)
        whole = _CHOLESKY_ARRAYS * 8 * self.pairs**2 if factorises else 0
        return max(whole, _EXACT_TRANSFORM_ARRAYS * 8 * excitations**2 + buffers)


@dataclass(frozen=True)
class FittedNeeds(IntegralNeeds):
    parts: Parts

    @property
    def side(self) -> Side:
        return cast(Side, self.parts.backend.name)

    @cached_property
    def _auxmol(self) -> gto.Mole:
        return self.parts.basis.molecule(self.mol)

    @cached_property
    def _attenuated(self) -> gto.Mole:
        return self.parts.basis.molecule(self.mol, self.interaction) if self.interaction.is_smooth else self._auxmol

    @property
    def fitting(self) -> int:
        return int(self._auxmol.nao)

    @cached_property
    def pairs(self) -> int:
        if self.parts.screened:
            return pair_count(self.mol, self.parts.basis.light)
        sizes = np.diff(self.mol.ao_loc).astype(np.int64)
        # The device screens by a threshold of its own, and keeps both halves of the blocks on the diagonal.
        return int(sizes.sum() ** 2 + (sizes @ sizes if self.side == "gpu" else sizes.sum())) // 2

    @cached_property
    def _rank(self) -> int:
        """Only a generated set loses many of its functions to the cut of the metric."""
        if self.parts.grading.double_share < 1 and not self.parts.basis.light:
            return factor_count(self._attenuated, self.interaction)
        return int(self._attenuated.nao)

    def rank(self, excitations: int | None = None) -> int:
        return self._rank

    def factor_caches(self) -> tuple[Cache, ...]:
        double, leading = self.parts.grading.double(self._rank), self.parts.grading.leading(self._rank)
        rows = self._rank
        if self.parts.differentiable:  # with the directions that are cut
            rows = int(self._attenuated.nao)
        elif self.parts.pass_bytes:
            rows = leading
        return (
            cache(LEADING, 4.0 * self.pairs * (leading + min(leading, double)), self.side),
            cache(TRAILING, 4.0 * self.pairs * (rows - leading + max(0, min(rows, double) - leading)), self.side),
        )

    def uploaded_caches(self) -> tuple[Cache, ...]:
        return tuple(replace(one, side="gpu") for one in self.factor_caches() if one.side == "cpu")

    @cached_property
    def _coulomb(self) -> CoulombNeeds:
        if not self._has_own_coulomb:  # J is taken from the factors
            return CoulombNeeds(use=Work(other=READ * self._rank))
        return coulomb_needs(self.parts, self.fitting)

    @cached_property
    def rough_fitting(self) -> int:
        auxmol = self.parts.rough_fitting_basis(self.mol)
        return int(auxmol.nao_nr()) if auxmol else 0

    @property
    def _coulomb_caches(self) -> list[Cache]:
        size = self.pairs * self._coulomb.stored
        if self.parts.coulomb == "direct":
            return [cache(DIRECT_COULOMB, size, spills=False)]
        return [cache(STORED_COULOMB, size)] if size else []

    @property
    def _pass(self) -> Work:
        """The work that each use of factors has, if they are made again."""
        return Work(self.pairs * self._attenuated.nao * INTEGRAL) if self.parts.pass_bytes else NO_WORK

    def half_transforms(self, orbitals: float) -> Work:
        return super().half_transforms(orbitals) + self._pass

    def host_transform_bytes(self, excitations: int, factorises: bool) -> float:
        """Beside the result, a thread of a pass has the integrals of an f shell, and one of them unpacked."""
        if not self.parts.pass_bytes:
            return 0.0
        in_hand = thread_count() * (7 / 2 + 1) * self.mol.nao**2
        return float(8 * (excitations * self._attenuated.nao + in_hand))

    def _metric_bytes(self, functions: int, interaction: Interaction) -> float:
        """Return what it takes to make the inverse root of a metric."""
        return 8 * (_METRIC_ARRAYS if interaction.is_smooth or self.side == "gpu" else COULOMB_METRICS) * functions**2

    @property
    def _block_bytes(self) -> float:
        block = max(BLOCK_BYTES, 8 * self.fitting * NARROWEST if self.parts.screened else 0)
        return min(block, 8 * self.pairs * self.fitting)

    def _stage(self, name: str, work: Work, metrics: float, uses: Sequence[Use], makes: bool = True) -> Stage:
        """Return a stage that `makes` blocks of integrals or only reads them, beside `metrics` bytes."""
        if self.side == "gpu":
            # The metric's root is kept for gpu4pyscf's functions too, with the matrix that leads to those.
            roots = 2 * 8 * _CARTESIAN * self._attenuated.nao**2
            in_hand = self.batch_bytes(self.parts.backend) + self._terms * _EVALUATOR_BYTES
            return Stage(name, "gpu", work, device=metrics + roots + in_hand, uses=tuple(uses))
        in_hand = thread_count() * (_THREAD_BLOCKS if makes else 1) * self._block_bytes
        return Stage(name, "cpu", work, host=metrics + in_hand, uses=tuple(uses))

    def stages(self, with_coulomb: bool) -> list[Stage]:
        functions = int(self._attenuated.nao)
        uses = [Use(one) for one in self.factor_caches()]
        work = Work(self.pairs * functions * (self._terms * INTEGRAL + 2 * self._rank))
        factors = self._stage("factors", work, self._metric_bytes(functions, self.interaction), uses)
        if not (with_coulomb and self._has_own_coulomb):
            return [factors]
        uses += map(Use, self._coulomb_caches)
        work = self.pairs * self._coulomb.making
        return [factors, self._stage("Coulomb integrals", work, self._metric_bytes(self.fitting, COULOMB), uses)]

    def in_scf(self, scfs: int, cycles: int, orbitals: float) -> Stage:
        share, whole = self.parts.grading.leading_share, super().half_transforms(orbitals)
        # An SCF reads the trailing factors twice, at half the cost since they are in float32.
        exchange = (cycles * share + scfs * (1 - share)) * whole
        if self.parts.backend.has_slow_float64 and share < 1:
            exchange = Work(other=exchange.double + exchange.other)
        if self.parts.pass_bytes:
            passes = math.ceil(self._half_bytes(orbitals) / self.parts.pass_bytes)
            exchange += 3 * scfs * (whole + passes * self._pass)
        builds = scfs if self.parts.is_large else cycles
        leading, trailing = self.factor_caches()
        uses = [Use(leading, cycles), Use(trailing, 2 * scfs)]
        # The first of J's passes is in the stage that makes its integrals.
        uses += [Use(one, 2 * builds - 1, self.pairs * self._coulomb.making) for one in self._coulomb_caches]
        work = exchange + self.pairs * builds * self._coulomb.use
        return self._stage("J and K", work, self.root_bytes, uses, makes=self.parts.coulomb == "direct")

    def _half_bytes(self, orbitals: float) -> float:
        return float(8 * self._attenuated.nao * self.mol.nao * orbitals)

    def exchange_bytes(self, orbitals: float) -> float:
        """Return what a pass holds for the exact K of so many orbitals, if the factors are made again."""
        return min(self.parts.pass_bytes, self._half_bytes(orbitals)) + self.host_transform_bytes(0, False)

    def change_bytes(self, orbitals: float) -> float:
        """Return the size of an `ExchangeChange`."""
        return float(4 * self.parts.grading.thinned.leading(self._rank) * self.mol.nao * orbitals)

    @property
    def root_bytes(self) -> float:
        """J keeps the root of its metric, and so does its rough level. So do factors that are to be used again."""
        of_factors = self._attenuated.nao if self.parts.differentiable or self.parts.pass_bytes else 0
        return 8 * ((self.fitting if self._has_own_coulomb else 0) ** 2 + self.rough_fitting**2 + of_factors**2)

    def adjoints(self, orbitals: float) -> Stage:
        """Return the share of the integrals in one gradient, with so many occupied `orbitals`."""
        rank, attenuated = self._rank, int(self._attenuated.nao)
        functions = self._terms * attenuated + (self.fitting if self._has_own_coulomb else 0) + self.mol.natm
        work = Work(self.pairs * (_SLOPES * INTEGRAL * functions + 4 * rank * attenuated))
        work += 8 * self.half_transforms(orbitals)
        size = 4.0 * self.pairs * (rank + self.parts.grading.double(rank))
        uses = (Use(cache(DERIVATIVES, size, self.side), _DERIVATIVE_PASSES),)
        if self.side == "gpu":
            return self._stage("adjoints", work, _METRIC_SLOPES * 8 * _CARTESIAN * self.fitting**2, uses)
        in_hand = thread_count() * _ADJOINT_BLOCKS * self._block_bytes
        return Stage("adjoints", "cpu", work, host=in_hand + self._metric_bytes(self.fitting, COULOMB), uses=uses)
