"""Making the factors L = W (P|pq) from an evaluator, within some bytes of memory, and the adjoint of that."""

from functools import partial
from typing import cast

import numpy as np

from ..backend.device import CupyBackend
from ..runtime.progress import counted
from ..runtime.threads import slices
from ..system.symmetry import Orbits
from .deferred_factors import DeferredFactors
from .evaluator import Evaluator
from .factors import Factors, Grading, PackedFactors
from .metric import Cut, root_adjoint
from .pairs import DevicePairs, HostPairs
from .storage import GradedStore

_BAND = 192


def write_triangular_product(store: GradedStore, root: np.ndarray, first_column: int, block: np.ndarray) -> None:
    """Write root @ block. The root of a Coulomb metric is triangular, so in bands of rows that costs half."""
    for rows in slices(len(root), _BAND):
        store.write(rows.start, first_column, root[rows, : rows.stop] @ block[: rows.stop])


def packed_factors(evaluator: Evaluator, grading: Grading, memory: float, differentiable: bool) -> Factors:
    """For their adjoint, `differentiable` factors are followed in the store by the directions that the metric cuts."""
    backend, root, cut = evaluator.backend, evaluator.root, None
    rank = len(root)
    if differentiable and rank < evaluator.auxmol.nao:
        cut = Cut.of(*evaluator.scaled_metric(), rank, backend)
        root = backend.xp.concatenate([root, cut.directions])
    root = evaluator.on_rows(root)
    store = GradedStore(len(root), evaluator.pairs.count, memory, grading.double(rank), backend)
    if backend.name == "cpu" and not evaluator.interaction.is_smooth:
        evaluator.for_each(partial(write_triangular_product, store, root))
    else:
        evaluator.for_each(lambda start, block: store.write(0, start, root @ block))
    factors = PackedFactors(store, evaluator.pairs, grading).between(0, rank)
    if differentiable:
        factors.evaluator, factors.cut = evaluator, cut
    return factors


def factors_adjoint(factors: PackedFactors, by_factors: GradedStore, orbits: Orbits | None = None) -> np.ndarray:
    """Return the gradient [atom, 3] for B = dE/dL."""
    evaluator, store = factors.evaluator, factors.store

    def read(source: GradedStore, columns: slice) -> np.ndarray:
        return cast(np.ndarray, source.read(slice(0, source.rows), columns).astype(float, copy=False))

    tiles = factors.column_tiles(store.rows)
    products = factors.backend.map(lambda columns: read(by_factors, columns) @ read(store, columns).T, tiles)
    by_metric = root_adjoint(evaluator.root, sum(counted(products, "metric's derivative", len(tiles))), factors.cut)
    return evaluator.metric_adjoint(by_metric) + evaluator.adjoint(evaluator.root, partial(read, by_factors), orbits)


def deferred_factors(evaluator: Evaluator, root: np.ndarray, memory: float, double: int) -> Factors:
    """Store the integrals themselves, the first `double` rows in float64."""
    store = GradedStore(evaluator.auxmol.nao, evaluator.pairs.count, memory, double)
    evaluator.for_each(lambda start, block: store.write(0, start, block))
    factors = DeferredFactors(PackedFactors(store, evaluator.pairs), root)
    factors.evaluator = evaluator
    return factors


def uploaded(host: Factors, functions: int, memory: float, backend: CupyBackend) -> Factors:
    """Return a copy on the device of factors that the host has made."""
    first, second, mirrored = cast(HostPairs, host.pairs).functions()
    store = GradedStore(host.rows, len(first), memory, host.grading.double(host.rows), backend)
    identity = np.eye(host.rows)
    for rows in slices(host.rows, backend.batch_bytes // (8 * len(first))):
        packed = host.store.read(rows) if isinstance(host, PackedFactors) else host.combine(identity[rows])
        store.write(rows.start, 0, packed[:, : len(first)])
    first, second, mirrored = map(backend.to_device, (first, second, mirrored.astype(float)))
    pairs = DevicePairs(first, second, mirrored, functions, backend)
    return PackedFactors(store, pairs, host.grading)
