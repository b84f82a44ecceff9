"""The factors L[P, p, q] by symmetry blocks. In a group of order g, one element in g is left."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..runtime.threads import consecutive, parallel_map, slices

#: A direction P is left out of an irrep if its weight there is rounding, as a part of the largest.
_ROUNDING = 1e-15

Blocks = dict[tuple[int, int], np.ndarray]
#: An irrep, and some of its orbitals, counted from its first.
Tile = tuple[int, slice]


class BlockedFactors:
    """`blocks[g, h]` is L[P, p, q] for the orbitals `ranges[g]` and `ranges[h]`, and the P of `rows[g ^ h]`."""

    def __init__(self, blocks: Blocks, order: int) -> None:
        self.blocks = blocks
        self.ranges = consecutive(blocks[g, 0].shape[1] for g in range(order))
        self.rows = consecutive(len(blocks[g, 0]) for g in range(order))
        self.size = self.ranges[-1].stop

    def tiles(self, most: int, skipped: Sequence[int] | None = None) -> list[Tile]:
        """Cut the orbitals into tiles of one irrep, without the first `skipped[g]` of each."""
        return [
            (g, slice(first + part.start, first + part.stop))
            for g, (whole, first) in enumerate(zip(self.ranges, skipped or [0] * len(self.ranges)))
            for part in slices(whole.stop - whole.start - first, most)
        ]

    def place(self, tile: Tile) -> slice:
        """Return a tile's place among all orbitals."""
        start = self.ranges[tile[0]].start
        return slice(start + tile[1].start, start + tile[1].stop)

    def half(self, orbitals: np.ndarray) -> np.ndarray:
        """Return Σ_q L[P, p, q] orbitals[i, q], as [P, p, i]."""
        result = np.zeros((self.rows[-1].stop, self.size, len(orbitals)))
        for (g, h), block in self.blocks.items():
            result[self.rows[g ^ h], self.ranges[g]] = np.tensordot(block, orbitals[:, self.ranges[h]].T, 1)
        return result

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Return Σ_P weights[P, ...] L[P, p, q], as [..., p, q]."""
        result = np.zeros((*weights.shape[1:], self.size, self.size))
        for (g, h), block in self.blocks.items():
            result[..., self.ranges[g], self.ranges[h]] = np.tensordot(weights[self.rows[g ^ h]], block, (0, 0))
        return result

    def close(self, half: np.ndarray) -> np.ndarray:
        """Return Σ_Pp half[P, p, i] L[P, p, q], as [i, q]."""
        result = np.zeros((half.shape[2], self.size))
        for (g, h), block in self.blocks.items():
            result[:, self.ranges[h]] += np.tensordot(half[self.rows[g ^ h], self.ranges[g]], block, ((0, 1), (0, 1)))
        return result


def _adapted(blocks: list[np.ndarray]) -> list[np.ndarray]:
    """Turn the P of the blocks of one product of irreps to the few directions that they have."""
    norms = sum(np.einsum("Ppq,Ppq->P", block, block) for block in blocks)
    present = norms > _ROUNDING * np.max(norms, initial=0)
    blocks = [block[present] for block in blocks]
    flat = [block.reshape(len(block), block.shape[1] * block.shape[2]) for block in blocks]
    weights, directions = np.linalg.eigh(sum(part @ part.T for part in flat))
    kept = directions[:, weights > _ROUNDING * weights.max(initial=0)].T
    return [np.tensordot(kept, block, 1) for block in blocks]


def blocked(factors: Sequence[np.ndarray], irreps: Sequence[np.ndarray]) -> list[BlockedFactors]:
    """Return each spin's factors, with the same P in all, and the orbitals in a stable sort by their `irreps`."""
    group = range(1 << int(max(labels.max(initial=0) for labels in irreps)).bit_length())
    if len(group) == 1:
        return [BlockedFactors({(0, 0): np.ascontiguousarray(whole)}, 1) for whole in factors]
    members = [[np.flatnonzero(labels == g) for g in group] for labels in irreps]
    found: list[Blocks] = [{} for _ in factors]

    def adapt(total: int) -> None:
        keys = [(spin, g, g ^ total) for spin, g in product(range(len(factors)), group) if g >= g ^ total]
        cut = [factors[spin][:, members[spin][g][:, None], members[spin][h]] for spin, g, h in keys]
        for (spin, g, h), block in zip(keys, _adapted(cut)):
            found[spin][g, h] = np.ascontiguousarray(block)
            if g != h:
                found[spin][h, g] = np.ascontiguousarray(block.swapaxes(1, 2))

    list(parallel_map(adapt, group))
    return [BlockedFactors(dict(sorted(blocks.items())), len(group)) for blocks in found]
