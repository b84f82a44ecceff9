"""A rough time for a job on this machine's CPU or GPU, from counts of its leading operations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.base import Backend
from ..backend.host import HOST
from ..backend.rates import product_rate
from ..integrals.large import LEADING
from ..methods import VARIANTS, Method
from .needs import Step, TruncatedSizes

#: A three-centre integral takes as long as this many operations of a large matrix product, and so does a
#: function's value and gradient on a grid point, with the elementwise work that follows.
_INTEGRAL, _GRID_VALUE = 2600, 1200
#: Reading a stored number, which is bound by memory.
_READ = 100
#: The share of the peak rate at which the products run, with the smaller work between them.
_EFFICIENCY = 0.8
_CYCLES = 13
#: The coarse grid's share of the fine one's time.
_COARSE = 0.1
#: Products with both Hessians, per probe and in float32; frequencies of direct RPA; cycles of SOSEX and CCSD.
_PRODUCTS, _FREQUENCIES, _ITERATIONS = 16, 12, 12
#: The neighbours with which an orbital overlaps, counting each pair once, and an eigensolver's cost in n³.
_NEIGHBOURS, _EIGENSOLVER = 30, 12
#: A gradient takes about this many times as long as its energy.
_GRADIENT_COST = 3

# These are assumed, and have not been measured on a device.
#: Seconds to import gpu4pyscf and to start the device's libraries.
DEVICE_START = 5.0
#: Seconds of launches and waits in one SCF cycle, whatever its size.
_DEVICE_CYCLE = 0.05
_DEVICE_EFFICIENCY = 0.5
_BUS_BYTES_PER_SECOND = 2e10


@dataclass(frozen=True)
class Work:
    """Operations, each weighed by its time on a CPU against one of a float64 product."""

    double: float = 0.0
    #: Products in float32, and reads of memory. A card with slow float64 does these at full speed.
    other: float = 0.0

    def __add__(self, more: "Work") -> "Work":
        return Work(self.double + more.double, self.other + more.other)

    def __rmul__(self, times: float) -> "Work":
        return Work(times * self.double, times * self.other)

    def seconds(self, backend: Backend) -> float:
        if backend.name == "cpu":
            return (self.double + self.other) / (_EFFICIENCY * product_rate(backend))
        at_peak = self.double / product_rate(backend) + 2 * self.other / product_rate(backend, np.float32)
        return at_peak / _DEVICE_EFFICIENCY


def _dense_variant(model: str, blocks: Sequence[int]) -> Work:
    """Seven λ, or singlets and triplets with a linear solve each."""
    return Work((7 if model == "RPA-II" else 3) * 2 * _EIGENSOLVER * sum(n**3 for n in blocks))


def _coupled_cluster(step: Step) -> Work:
    """An open shell has several spin cases, and uses symmetry in its ladder alone."""
    (occupied, virtual), order = step.channels[0], len(step.sizes.blocks)
    size, rank = occupied + virtual, step.rank or step.size
    ladder = size**4 / order * (rank / order / 4 + _ITERATIONS * (_READ / 3 + occupied**2 / order))
    rings = occupied**2 * size**2 * (30 * _READ + 2 * size + (8 * occupied * virtual + 4 * rank) / order**2)
    triples = occupied**3 * virtual**3 / order * (3 * virtual / order + _READ)
    if step.job.is_unrestricted(step.part):
        return Work(4 * (ladder + order**2 * triples + _ITERATIONS * rings))
    return Work(ladder + triples + _ITERATIONS * rings)


def _truncated(step: Step, small: TruncatedSizes, pairs: int) -> Work:
    size, rank, occupied = step.size, step.rank or step.size, step.occupied
    virtual = size / occupied
    factorising = size * (rank * (rank + 2 * small.probes) + small.columns * (small.columns + 4 * small.amplitudes))
    selecting = occupied * (
        2 * _EIGENSOLVER * virtual**3 + occupied * small.wide * virtual * (virtual + 4 * small.wide)
    )
    exchange = 2 * small.kept * size * small.probes
    graded = factorising + selecting + exchange
    coulomb = occupied * min(occupied / 2, _NEIGHBOURS) * rank * pairs
    eigenproblems = (_EIGENSOLVER + 8) * small.kept**3 + _EIGENSOLVER * small.columns**3
    solving = Work(coulomb + eigenproblems, other=_PRODUCTS * small.kept**2 * small.probes)
    return solving + (Work(graded) if small.item == 8 else Work(other=graded / 2))


def _ring_model(step: Step, model: str, pairs: int) -> Work:
    size, rank = step.size, step.rank or step.size
    if small := step.truncated(model):
        work = _truncated(step, small, pairs)
        return work + _dense_variant(model, [small.kept]) if model in VARIANTS else work
    if model in VARIANTS:
        return _dense_variant(model, step.sizes.blocks)
    if model == "MP2":
        return Work(size**2 * rank)
    if model == "RPA":
        return Work((3 + _FREQUENCIES) * size * rank**2)
    product = size**2 * rank / len(step.sizes.blocks)
    return Work(_ITERATIONS * 4 * product) if model == "SOSEX" else Work(other=_PRODUCTS * product)


@dataclass(frozen=True)
class Workload:
    """That of the methods that share one set of integrals."""

    steps: Sequence[Step]
    methods: Sequence[Method]
    pairs: int
    fitting: int  # functions of the Coulomb set, or 0 for exact integrals
    grid_values: float
    with_scf: bool

    @property
    def _rank(self) -> int:
        return self.steps[0].rank or self.pairs

    @property
    def _coulomb_size(self) -> int:
        return self.pairs * (self.fitting or self.pairs // 2)

    @property
    def _references(self) -> int:
        return len({method.reference for method in self.methods}) if self.with_scf else 0

    def _integrals(self) -> Work:
        count = self.pairs * self._rank + (self._coulomb_size if self.with_scf else 0)
        return Work(_INTEGRAL * count + (3 * self.pairs * self._rank**2 if self.fitting else 0))

    def _exchange(self, step: Step) -> Work:
        return self._rank * step.functions**2 * Work(3 * step.filled, other=_READ)

    def _grid(self, step: Step) -> Work:
        return Work(self.grid_values * (_GRID_VALUE + 2 * step.functions + 8 * step.filled))

    def _coulomb(self, remade: float) -> Work:
        """J takes two passes over its integrals, of which the part `remade` is not stored."""
        return 2 * self._coulomb_size * Work(_INTEGRAL * remade, other=_READ)

    def _host_scf(self, step: Step, remade: float | None) -> Work:
        exchange, grid = self._exchange(step), self._grid(step)
        if remade is None:
            return _CYCLES * (exchange + self._coulomb(0) + _COARSE * grid) + 2 * grid
        cycle = LEADING * (exchange + Work(other=_READ * self._coulomb_size)) + _COARSE * grid
        return _CYCLES * cycle + exchange + self._coulomb(remade**2) + grid  # the cheapest are made again

    def _correlation(self, coupled_cluster: bool) -> Iterator[Work]:
        """Yield the work of CCSD(T), or that of all other models."""
        models = {m.model for m in self.methods if m.model and (m.model == "CCSD(T)") == coupled_cluster}
        for step in self.steps:
            if step.channels and models:
                yield 2 * self._exchange(step)
                for model in models:
                    yield _coupled_cluster(step) if coupled_cluster else _ring_model(step, model, self.pairs)

    def host_seconds(self, remade: float | None, correlating: Backend = HOST) -> float:
        """Return the time if the host makes the integrals and runs the SCF.

        `remade` is the part of a large molecule's Coulomb integrals that each pass makes again, and else None.
        """
        scf = sum((self._references * self._host_scf(step, remade) for step in self.steps), self._integrals())
        seconds = scf.seconds(HOST) + self._correlation_seconds(correlating)
        return float(seconds * (_GRADIENT_COST if self.steps[0].job.derivatives else 1))

    def device_seconds(self, device: Backend, remade: float, streamed: float) -> float:
        """Return the time on a device that has started. `streamed` bytes cross the bus in each cycle."""
        cycle = sum((self._exchange(s) + self._coulomb(remade) + self._grid(s) for s in self.steps), Work())
        waiting = len(self.steps) * (_DEVICE_CYCLE + streamed / _BUS_BYTES_PER_SECOND)
        scf = self._references * _CYCLES * (cycle.seconds(device) + waiting)
        return float(self._integrals().seconds(device) + scf + self._correlation_seconds(device))

    def _correlation_seconds(self, backend: Backend) -> float:
        rings, coupled_cluster = (sum(self._correlation(kind), Work()) for kind in (False, True))
        return rings.seconds(backend) + coupled_cluster.seconds(HOST)
