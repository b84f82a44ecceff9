"""A rough time for a job on this machine's CPU, from counts of its leading operations."""

import time
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..integrals.large import LEADING
from ..methods import VARIANTS, Method
from .needs import Step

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


@cache
def product_rate() -> float:
    """Return the operations per second of a matrix product, measured in a tenth of a second."""
    matrix, times = np.full((900, 900), 0.5), []
    for _ in range(3):
        start = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - start)
    return 2 * 900**3 / min(times)


def _dense_variant(model: str, blocks: Sequence[int]) -> int:
    """Seven λ, or singlets and triplets with a linear solve each."""
    return (7 if model == "RPA-II" else 3) * 2 * _EIGENSOLVER * sum(n**3 for n in blocks)


def _coupled_cluster(step: Step) -> float:
    """An open shell has several spin cases, and uses symmetry in its ladder alone."""
    (occupied, virtual), order = step.channels[0], len(step.sizes.blocks)
    size, rank = occupied + virtual, step.rank or step.size
    ladder = size**4 / order * (rank / order / 4 + _ITERATIONS * (_READ / 3 + occupied**2 / order))
    rings = occupied**2 * size**2 * (30 * _READ + 2 * size + (8 * occupied * virtual + 4 * rank) / order**2)
    triples = occupied**3 * virtual**3 / order * (3 * virtual / order + _READ)
    if step.job.is_unrestricted(step.part):
        return 4 * (ladder + order**2 * triples + _ITERATIONS * rings)
    return ladder + triples + _ITERATIONS * rings


def _correlation(step: Step, model: str, pairs: int) -> float:
    size, rank, occupied = step.size, step.rank or step.size, step.occupied
    virtual = size / occupied
    if model == "CCSD(T)":
        return _coupled_cluster(step)
    small = step.truncated(model)
    if model in VARIANTS and small is None:
        return _dense_variant(model, step.sizes.blocks)
    if model in ("MP2", "RPA"):
        return size**2 * rank if model == "MP2" else (3 + _FREQUENCIES) * size * rank**2
    if small is None:
        return (_ITERATIONS * 4 if model == "SOSEX" else _PRODUCTS) * size**2 * rank / len(step.sizes.blocks)
    factorising = size * (rank * (rank + 2 * small.probes) + small.columns * (small.columns + 4 * small.amplitudes))
    selecting = occupied * (
        2 * _EIGENSOLVER * virtual**3 + occupied * small.wide * virtual * (virtual + 4 * small.wide)
    )
    exchange = 2 * small.kept * size * small.probes
    coulomb = 2 * occupied * min(occupied / 2, _NEIGHBOURS) * rank * pairs
    solving = (_EIGENSOLVER + 8) * small.kept**3 + _PRODUCTS * small.kept**2 * small.probes
    solving += _dense_variant(model, [small.kept]) * (model in VARIANTS)
    return (
        small.item / 8 * (factorising + selecting + exchange) + coulomb / 2 + solving + _EIGENSOLVER * small.columns**3
    )


def rough_seconds(
    steps: Sequence[Step], methods: Sequence[Method], pairs: int, fitting: int, grid_values: float, remade: float | None
) -> float:
    """`remade` is the part of a large molecule's Coulomb integrals that each pass makes again, and else None."""
    functions, rank = steps[0].functions, steps[0].rank or pairs
    fitting = fitting or pairs // 2
    work: float = pairs * (_INTEGRAL * (fitting + rank) + 3 * rank**2 * bool(steps[0].rank))
    for step in steps:
        filled = step.part.electrons / 2 * (1 + step.job.is_unrestricted(step.part))
        exchange = rank * functions**2 * (3 * filled + _READ)
        grid = grid_values * (_GRID_VALUE + 2 * functions + 8 * filled)
        coulomb = 2 * pairs * fitting * (_READ + _INTEGRAL * (remade or 0) ** 2)  # the cheapest are made again
        if remade is None:
            cycle, renewal = exchange + coulomb + _COARSE * grid, 2 * grid
        else:
            cycle, renewal = LEADING * (exchange + _READ * pairs * fitting) + _COARSE * grid, exchange + coulomb + grid
        work += len({method.reference for method in methods}) * (_CYCLES * cycle + renewal)
        if step.channels and (models := {method.model for method in methods if method.model}):
            work += 2 * exchange + sum(_correlation(step, model, pairs) for model in models)
    return float(work / (_EFFICIENCY * product_rate()))
