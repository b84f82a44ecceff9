"""Making the factors L = W (P|pq) from an evaluator, within some bytes of memory."""

from functools import partial
from typing import cast

import numpy as np

from ..backend.device import CupyBackend
from ..runtime.threads import slices
from .evaluator import Evaluator
from .factors import DeferredFactors, Factors, Grading, PackedFactors
from .pairs import DevicePairs, HostPairs
from .storage import GradedStore

_BAND = 192


def write_triangular_product(store: GradedStore, root: np.ndarray, first_column: int, block: np.ndarray) -> None:
    """Write root @ block. The root of a Coulomb metric is triangular, so in bands of rows that costs half."""
    for rows in slices(len(root), _BAND):
        store.write(rows.start, first_column, root[rows, : rows.stop] @ block[: rows.stop])


def packed_factors(evaluator: Evaluator, grading: Grading, memory: float, keeps_root: bool) -> Factors:
    root = evaluator.on_rows(evaluator.root)
    store = GradedStore(len(root), evaluator.pairs.count, memory, grading.double(len(root)), evaluator.backend)
    if evaluator.backend.name == "cpu" and not evaluator.omega:
        evaluator.for_each(partial(write_triangular_product, store, root))
    else:
        evaluator.for_each(lambda start, block: store.write(0, start, root @ block))
    return PackedFactors(store, evaluator.pairs, grading, evaluator.root if keeps_root else None)


def deferred_factors(evaluator: Evaluator, memory: float) -> Factors:
    root, rows = evaluator.root, evaluator.auxmol.nao
    store = GradedStore(rows, evaluator.pairs.count, memory, double=rows)
    evaluator.for_each(lambda start, block: store.write(0, start, block))
    return DeferredFactors(PackedFactors(store, evaluator.pairs), root)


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
