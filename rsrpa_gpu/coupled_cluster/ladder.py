"""The ladder of CCSD, Σ_cd t[x, c, d] (ac|bd), from factors. Each integral is made once, in a tile of like ones."""

from itertools import combinations_with_replacement, product

import numpy as np

from ..runtime.threads import parallel_map
from .blocks import BlockedFactors

#: The most orbitals in a tile.
_TILE = 32

#: The tiles of (a, c), or of (a, b).
Pair = tuple[int, int]


class _Side:
    """One electron's tiles, and the factors of their pairs with a ≥ c."""

    def __init__(self, factors: BlockedFactors) -> None:
        tiles = factors.tiles(_TILE)
        self.irreps, self.places = [g for g, _ in tiles], [factors.place(tile) for tile in tiles]
        self.factors = {
            (a, c): np.ascontiguousarray(factors.blocks[g, h][:, rows, columns])
            for (c, (h, columns)), (a, (g, rows)) in combinations_with_replacement(enumerate(tiles), 2)
        }


class Ladder:
    """`left` and `right` are the factors of (a, c) and of (b, d).

    As many of the integrals as `memory` bytes hold are kept, and the others are made again when needed.
    """

    def __init__(self, left: BlockedFactors, right: BlockedFactors, memory: float) -> None:
        self._same = left is right
        self._left = _Side(left)
        self._right = self._left if self._same else _Side(right)
        self._quartets = [
            ((a, c), (b, d))
            for (a, c), (b, d) in product(self._left.factors, self._right.factors)
            if self._irrep(a, b) == self._irrep(c, d) and not (self._same and (b, d) > (a, c))
        ]
        sizes = [
            8 * np.prod(self._left.factors[ac].shape[1:] + self._right.factors[bd].shape[1:]) * len(self._uses(ac, bd))
            for ac, bd in self._quartets
        ]
        self._kept_count = int(np.searchsorted(np.cumsum(sizes), memory))
        self._kept: dict[int, list[np.ndarray]] = {}

    def _irrep(self, a: int, b: int) -> int:
        return self._left.irreps[a] ^ self._right.irreps[b]

    @staticmethod
    def _uses(ac: Pair, bd: Pair) -> list[tuple[Pair, Pair]]:
        """Return the pairs of tiles that (ac|bd) couples: ab with cd, and cb with ad if that is another."""
        (a, c), (b, d) = ac, bd
        return [((a, b), (c, d)), ((c, b), (a, d))][: 1 + (a != c and b != d)]

    def _matrices(self, index: int) -> list[np.ndarray]:
        """Return a quartet's matrix for each of its uses, halved for each symmetry that maps it to itself."""
        if index in self._kept:
            return self._kept[index]
        ac, bd = self._quartets[index]
        integrals = np.tensordot(self._left.factors[ac], self._right.factors[bd], (0, 0))
        if halvings := (ac[0] == ac[1] and bd[0] == bd[1]) + (self._same and ac == bd):
            integrals /= 2**halvings
        turned = [integrals.transpose(axes) for axes in ((0, 2, 1, 3), (1, 2, 0, 3))[: len(self._uses(ac, bd))]]
        matrices = [array.reshape(array.shape[0] * array.shape[1], -1) for array in turned]
        if index < self._kept_count:
            self._kept[index] = matrices
        return matrices

    def half(self, t: np.ndarray, irreps: np.ndarray | None = None) -> np.ndarray:
        """Return the ladder of t[x, c, d], whose rows may have `irreps`.

        With the same factors on both sides, the part in which the two electrons change places is left out.
        """
        left, right = self._left.places, self._right.places
        pairs = list(product(range(len(left)), range(len(right))))
        rows = {ab: np.arange(len(t)) if irreps is None else np.flatnonzero(irreps == self._irrep(*ab)) for ab in pairs}
        pieces = {(a, b): t[rows[a, b], left[a], right[b]] for a, b in pairs}
        flat = {ab: piece.reshape(len(piece), piece.shape[1] * piece.shape[2]) for ab, piece in pieces.items()}
        sums = {ab: np.zeros(piece.shape) for ab, piece in flat.items()}

        def contract(index: int) -> list[tuple[Pair, np.ndarray]]:
            terms = []
            for (ab, cd), matrix in zip(self._uses(*self._quartets[index]), self._matrices(index)):
                terms += [(ab, flat[cd] @ matrix.T), (cd, flat[ab] @ matrix)]
            return terms

        for terms in parallel_map(contract, range(len(self._quartets))):
            for ab, term in terms:
                sums[ab] += term
        result = np.zeros(t.shape)
        for (a, b), total in sums.items():
            result[rows[a, b], left[a], right[b]] = total.reshape(pieces[a, b].shape)
        return result

    def __call__(self, amplitudes: np.ndarray) -> np.ndarray:
        if not amplitudes.size:
            return np.zeros(amplitudes.shape)
        t = amplitudes.reshape(-1, *amplitudes.shape[-2:])
        if not self._same:
            return self.half(t).reshape(amplitudes.shape)
        direct, swapped = np.split(self.half(np.concatenate([t, t.swapaxes(1, 2)])), 2)
        return np.asarray(direct + swapped.swapaxes(1, 2)).reshape(amplitudes.shape)
