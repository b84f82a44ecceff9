"""Factors that are too large to store. The leading ones are kept, and each use of the others makes the integrals again.

A pass takes a few fitting functions at a time and turns their integrals to orbitals. The root of the metric follows
on that much smaller result.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..runtime.progress import counted
from ..runtime.threads import parallel_map, slices
from .evaluator import BLOCK_BYTES
from .factors import Factors, Grading, PackedFactors, transform_squares
from .pairs import AllPairs
from .storage import GradedStore
from .three_centre import ThreeCentre


class RemadeFactors(Factors):
    """`memory` bytes of the leading factors stay in memory. An exchange matrix gathers `pass_bytes` in one pass."""

    def __init__(self, evaluator: ThreeCentre, grading: Grading, memory: float, pass_bytes: float) -> None:
        self.evaluator, self.grading, self.root = evaluator, grading, evaluator.root
        self.rows, self._pass_bytes = len(self.root), pass_bytes
        self.pairs = AllPairs(evaluator.mol)
        self._integrals, self._first = evaluator.by_fitting_shells(), 0
        leading = self.root[: grading.leading(self.rows)]
        store = GradedStore(len(leading), evaluator.pairs.count, memory, min(len(leading), grading.double(self.rows)))
        evaluator.for_each(lambda start, block: store.write(0, start, leading @ block))
        self._leading, self.held_bytes = PackedFactors(store, evaluator.pairs), store.held_bytes

    def at_hand(self) -> Factors:
        return self._leading

    def between(self, first: int, last: int) -> Factors:
        if self._first + last <= self._leading.rows:
            return self._leading.between(self._first + first, self._first + last)
        view = copy.copy(self)
        view._first, view.rows, view.root = self._first + first, last - first, self.root[first:last]
        return view

    def _each(self, work: Callable[[slice, np.ndarray], Array]) -> Iterator[Array]:
        """Yield work(some fitting functions, their packed integrals) for all of them."""
        starts = self.evaluator.auxmol.ao_loc
        # A block begins at each shell that passes a multiple of its size.
        firsts = np.unique(starts[:-1] // max(1, BLOCK_BYTES // (8 * self.pairs.count)), return_index=True)[1]
        blocks = [slice(*pair) for pair in pairwise([*firsts.tolist(), len(starts) - 1])]

        def block(shells: slice) -> Array:
            return work(slice(starts[shells.start], starts[shells.stop]), self._integrals(shells))

        return counted(parallel_map(block, blocks), "integrals", len(blocks))

    def _transformed(self, left: np.ndarray, right: np.ndarray | None) -> np.ndarray:
        """Return leftᵀ L_P right as [i, a, P], or without a `right` leftᵀ L_P."""
        size, functions = len(left), self.root.shape[1]
        result = np.empty((left.shape[1], size if right is None else right.shape[1], functions))

        def keep(own: slice, packed: np.ndarray) -> None:
            for function, row in zip(range(own.start, own.stop), packed):
                square = self.pairs.unpack(row[None])
                result[..., function] = (
                    left.T @ square[0] if right is None else transform_squares(square, left, right)[0]
                )

        list(self._each(keep))
        # There are no more factors than functions, so the factors can take the place of the integrals as they go.
        integrals = result.reshape(-1, functions)
        factors = result.ravel()[: len(integrals) * self.rows].reshape(-1, self.rows)
        for rows in slices(len(integrals), BLOCK_BYTES // (8 * functions)):
            factors[rows] = integrals[rows] @ self.root.T
        return factors.reshape(*result.shape[:2], self.rows)

    def project(self, densities: np.ndarray) -> np.ndarray:
        folded = self.pairs.fold(densities)
        return np.asarray(np.hstack(list(self._each(lambda _, packed: folded @ packed.T))) @ self.root.T)

    def combine(self, weights: np.ndarray) -> np.ndarray:
        coefficients = weights @ self.root
        return np.asarray(sum(self._each(lambda own, packed: coefficients[:, own] @ packed)))

    def exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """The orbitals of all pairs share their passes."""
        size = len(pairs[0][0])
        sides = [np.hstack([left for left, _ in pairs])]
        if any(left is not right for left, right in pairs):
            sides.append(np.hstack([right for _, right in pairs]))
        owners = np.repeat(range(len(pairs)), [left.shape[1] for left, _ in pairs])
        result = np.zeros((len(pairs), size, size))
        for batch in slices(len(owners), self._pass_bytes // (8 * len(sides) * size * self.root.shape[1])):
            halves = np.split(self._transformed(np.hstack([side[:, batch] for side in sides]), None), len(sides))
            for owner, left, right in zip(owners[batch], halves[0], halves[-1]):
                result[owner] += left @ right.T
            del halves, left, right
        return result

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend = HOST) -> Array:
        return backend.to_device(self._transformed(left, right).transpose(2, 0, 1))

    def excitations(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        return backend.to_device(self._transformed(left, right).reshape(-1, self.rows))
