"""The particle-particle ladder of CCSD, Σ_cd t[x, c, d] (ac|bd), from factors and by symmetry blocks."""

import numpy as np

from ..threads import parallel_map


class Ladder:
    """`left` and `right` are L[P, a, c] and L[P, b, d], with the orbitals sorted by their `irreps`.

    As many of the integrals as `memory` bytes hold are kept, and the others are made again when needed.
    """

    def __init__(
        self, left: np.ndarray, right: np.ndarray, irreps: tuple[np.ndarray, np.ndarray], memory: float
    ) -> None:
        self._same = left is right
        self._irreps = irreps[0]
        self._group = range(1 << int(max(labels.max(initial=0) for labels in irreps)).bit_length())
        self._ranges = [[slice(*np.searchsorted(labels, (k, k + 1))) for k in self._group] for labels in irreps]
        self._factors = [self._compress((left, right), product) for product in self._group]
        # The integrals of one a take about this many bytes for each b.
        row_bytes = 1.3 * 8 * left.shape[1] * right.shape[1] / len(self._group)
        rows = np.arange(1, left.shape[1] + 1) if self._same else np.full(left.shape[1], right.shape[1])
        self._kept_count = int(np.searchsorted(np.cumsum(rows) * row_bytes, memory))
        self._kept: dict[int, list[tuple[slice, slice, slice, np.ndarray]]] = {}

    def _compress(self, factors: tuple[np.ndarray, np.ndarray], product: int) -> list[list[np.ndarray]]:
        """Return [side][irrep of a] -> F[q, a, c] over the few directions q that this product of irreps has."""
        blocks = [
            [factor[:, ranges[irrep], ranges[irrep ^ product]] for irrep in self._group]
            for factor, ranges in zip(factors[: 2 - self._same], self._ranges)
        ]
        flat = np.hstack([block.reshape(len(block), -1) for side in blocks for block in side])
        weights, directions = np.linalg.eigh(flat @ flat.T)
        kept = directions[:, weights > 1e-15 * weights[-1]].T
        return [[np.tensordot(kept, block, axes=1) for block in side] for side in blocks]

    def _integrals(self, a: int) -> list[tuple[slice, slice, slice, np.ndarray]]:
        """Return the blocks (b, c, d, W[b, cd]) of (ac|bd), with b ≤ a if the two sides are the same."""
        if a in self._kept:
            return self._kept[a]
        own, (left, right), blocks = int(self._irreps[a]), self._ranges, []
        for second in self._group:
            stop = min(right[second].stop, a + 1) if self._same else right[second].stop
            count = stop - right[second].start
            for third in self._group if count > 0 else ():
                factors = self._factors[own ^ third]
                block = np.tensordot(factors[0][own][:, a - left[own].start], factors[-1][second][:, :count], (0, 0))
                columns = left[third], right[own ^ second ^ third]
                blocks.append((slice(right[second].start, stop), *columns, block.swapaxes(0, 1).reshape(count, -1)))
        if a < self._kept_count:
            self._kept[a] = blocks
        return blocks

    def __call__(self, amplitudes: np.ndarray) -> np.ndarray:
        if not amplitudes.size:
            return np.zeros(amplitudes.shape)
        t = amplitudes.reshape(-1, *amplitudes.shape[-2:])
        count = len(t)
        t = np.concatenate([t, t.swapaxes(1, 2)]) if self._same else t  # the transposes give b > a
        left, right = self._ranges
        pieces = {(c.start, c.stop, d.start, d.stop): t[:, c, d].reshape(len(t), -1) for c in left for d in right}
        result = np.zeros(t.shape)

        def row(a: int) -> None:
            for b, c, d, block in self._integrals(a):
                result[:, a, b] += pieces[c.start, c.stop, d.start, d.stop] @ block.T

        list(parallel_map(row, range(t.shape[1])))
        if self._same:
            result = result[:count] + np.tril(result[count:], -1).swapaxes(1, 2)
        return result.reshape(amplitudes.shape)
