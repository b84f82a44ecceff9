"""The (T) of a closed shell, as in Rendell, Lee and Komornicki, Chem. Phys. Lett. 178, 462 (1991).

For each three occupied orbitals, the virtual ones come in tiles that fit the cache and that symmetry allows.
"""

from functools import cache
from itertools import combinations_with_replacement, permutations, product

import numpy as np

from ..runtime.threads import parallel_map
from .blocks import BlockedFactors

#: The most orbitals in a tile.
_TILE = 48

Three = tuple[int, ...]


def _turned(three: Three, order: Three) -> Three:
    return three[order[0]], three[order[1]], three[order[2]]


#: Each order of three indices, with its inverse.
_ORDERS = {order: tuple(map(order.index, range(3))) for order in permutations(range(3))}


class Triples:
    """The orbitals are sorted by irrep, the `occupied` first in each, and the amplitudes' axes run over all."""

    def __init__(
        self,
        factors: BlockedFactors,
        occupied: np.ndarray,
        irreps: np.ndarray,
        energies: np.ndarray,
        t1: np.ndarray,
        t2: np.ndarray,
    ) -> None:
        self._factors, self._t1, self._energies = factors, t1, energies
        self._irreps, self._levels = irreps[occupied].tolist(), energies[occupied]
        self._tiles = factors.tiles(_TILE, [self._irreps.count(g) for g in range(len(factors.ranges))])
        self._places = [factors.place(tile) for tile in self._tiles]
        half = factors.half(np.eye(factors.size)[occupied])
        self._half = np.ascontiguousarray(half.transpose(2, 0, 1))  # L[i, P, p]
        # Σ_d (ia|bd) t[k, j, c, d] - Σ_l t[i, l, a, b] (kc|jl) is one product over all orbitals d and l.
        self._right = t2.copy()
        self._right[..., occupied] = np.tensordot(half, half[:, occupied], (0, 0)).transpose(1, 2, 0, 3)
        keys = list(product(range(len(occupied)), range(len(self._tiles)), range(len(self._tiles))))
        self._left = dict(zip(keys, parallel_map(lambda key: self._left_block(t2, *key), keys)))

    def _excitations(self, i: int, a: int) -> np.ndarray:
        """Return L[P, i, a] for a tile a."""
        return self._half[i, self._factors.rows[self._irreps[i] ^ self._tiles[a][0]], self._places[a]]

    def _left_block(self, t2: np.ndarray, i: int, a: int, b: int) -> np.ndarray:
        irrep, members = self._tiles[b]
        last = self._irreps[i] ^ self._tiles[a][0] ^ irrep
        factors = self._factors.blocks[irrep, last][:, members]
        block = self._excitations(i, a).T @ factors.reshape(len(factors), factors.shape[1] * factors.shape[2])
        block = block.reshape(len(block), *factors.shape[1:])
        holes = [index for index, own in enumerate(self._irreps) if own == last]
        block[..., : len(holes)] = -t2[i, holes, self._places[a], self._places[b]].transpose(1, 2, 0)
        return block

    def _term(self, ijk: Three, abc: Three) -> np.ndarray:
        (i, j, k), (a, b, c) = ijk, abc
        summed = self._factors.ranges[self._irreps[j] ^ self._irreps[k] ^ self._tiles[c][0]]
        left, right = self._left[i, a, b], self._right[k, j, self._places[c], summed]
        rows = left.shape[0] * left.shape[1]
        return np.asarray(left.reshape(rows, left.shape[2]) @ right.T).reshape(*left.shape[:2], len(right))

    def _tile_energy(self, ijk: Three, tiles: Three) -> float:
        """Return three times what three tiles contribute, in all their orders."""
        term, orders = cache(self._term), sorted(set(permutations(tiles)))
        connected, cyclic = {}, {}
        for abc in orders:
            parts = [term(_turned(ijk, order), _turned(abc, order)).transpose(back) for order, back in _ORDERS.items()]
            connected[abc] = parts[0] + parts[1]
            for part in parts[2:]:
                connected[abc] += part
        for a, b, c in orders:
            cyclic[a, b, c] = connected[a, b, c] + connected[b, c, a].transpose(2, 0, 1)
            cyclic[a, b, c] += connected[c, a, b].transpose(1, 2, 0)
        total = 0.0
        for a, b, c in orders:
            first, second, third = (self._energies[self._places[tile]] for tile in (a, b, c))
            weights = 3 * connected[a, b, c] + cyclic[a, b, c]
            weights -= 2 * cyclic[b, a, c].swapaxes(0, 1)
            weights /= (self._levels[list(ijk)].sum() - first[:, None] - second)[..., None] - third
            total += np.vdot(weights, connected[a, b, c]) + self._disconnected(weights, ijk, (a, b, c))
        return float(total)

    def _disconnected(self, weights: np.ndarray, ijk: Three, abc: Three) -> float:
        """Contract the weights with t[i, a] (jb|kc) and its two like terms."""
        total = 0.0
        for axis, (i, a) in enumerate(zip(ijk, abc)):
            if self._irreps[i] == self._tiles[a][0]:
                left, right = (self._excitations(ijk[n], abc[n]) for n in range(3) if n != axis)
                total += np.vdot(self._t1[i, self._places[a]] @ np.moveaxis(weights, axis, 1), left.T @ right)
        return float(total)

    def energy(self) -> float:
        allowed: dict[int, list[Three]] = {}
        for abc in combinations_with_replacement(range(len(self._tiles)), 3):
            allowed.setdefault(int(np.bitwise_xor.reduce([self._tiles[tile][0] for tile in abc])), []).append(abc)

        def part(ijk: Three) -> float:
            tiles = allowed.get(self._irreps[ijk[0]] ^ self._irreps[ijk[1]] ^ self._irreps[ijk[2]], [])
            return len(set(permutations(ijk))) / 3 * sum(self._tile_energy(ijk, abc) for abc in tiles)

        # One orbital cannot give up three electrons.
        triples = [ijk for ijk in combinations_with_replacement(range(len(self._irreps)), 3) if ijk[0] != ijk[2]]
        return float(sum(parallel_map(part, triples)))
