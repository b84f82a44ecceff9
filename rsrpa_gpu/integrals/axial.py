"""Factors of a molecule on the z axis, where about six in seven elements vanish.

(P|pq) is zero unless the angular momenta about the axis add up, |m_P| = |m_p| ± |m_q|, and an even number
of the three functions is of the sine type. The metric is diagonal in m_P, so the factors keep these zeros.
Any density or orbital may be contracted with them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..methods.interactions import Interaction
from ..numerics.svd import thin_svd
from ..runtime.threads import parallel_map
from ..system.symmetry import AxialAverage, angular_labels
from .factors import Factors
from .metric import inverse_root, scaled_metric
from .pairs import AllPairs
from .three_centre import ThreeCentre


def _couples(total: int, first: np.ndarray | int, second: np.ndarray) -> np.ndarray:
    adds_up = (np.abs(first) + abs(second) == abs(total)) | (abs(np.abs(first) - abs(second)) == abs(total))
    return np.asarray(adds_up & ((first < 0) ^ (second < 0) == (total < 0)))


@dataclass(frozen=True)
class _Group:
    """The factors of one m_P."""

    rows: slice
    pairs: np.ndarray  # the packed pairs that couple to it
    values: np.ndarray  # [P, pair]
    tiles: list[tuple[np.ndarray, np.ndarray, np.ndarray]]  # functions q of one m, their partners p, L[qP, p]

    def half(self, orbitals: np.ndarray) -> np.ndarray:
        """Return Σ_p L[P, q, p] orbitals[p, i], as [q, Pi]."""
        result = np.zeros((len(orbitals), len(self.values) * orbitals.shape[1]))
        for own, partners, tile in self.tiles:
            result[own] = (tile @ orbitals[partners]).reshape(len(own), -1)
        return result


def axial_bytes(mol: gto.Mole, auxmol: gto.Mole) -> int:
    """Return the most memory that AxialFactors take."""
    m, totals = angular_labels(mol)[:, 1], np.unique(angular_labels(auxmol)[:, 1], return_counts=True)
    return 16 * sum(int(count * _couples(total, m[:, None], m).sum()) for total, count in zip(*totals))


class AxialFactors(Factors):
    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, interaction: Interaction) -> None:
        m, fitting_m = angular_labels(mol)[:, 1], angular_labels(auxmol)[:, 1]
        first, second = np.tril_indices(len(m))
        self.pairs, self._m, self._average = AllPairs(mol), m, AxialAverage(mol)
        totals = np.unique(fitting_m).tolist()
        members = [np.flatnonzero(fitting_m == total) for total in totals]
        pairs = [np.flatnonzero(_couples(total, m[first], m[second])) for total in totals]
        raw = [np.empty((len(rows), len(columns))) for rows, columns in zip(members, pairs)]

        def keep(start: int, block: np.ndarray) -> None:
            for rows, columns, target in zip(members, pairs, raw):
                part = slice(*np.searchsorted(columns, (start, start + block.shape[1])))
                target[:, part] = block.take(rows[:, None] * block.shape[1] + (columns[part] - start))

        ThreeCentre(mol, auxmol, interaction, AllPairs(mol)).for_each(keep)
        metric, scale = scaled_metric(auxmol, interaction)
        self._groups, self.rows = [], 0
        for total, rows, columns in zip(totals, members, pairs):
            values = inverse_root(metric[np.ix_(rows, rows)], scale[rows], interaction) @ raw.pop(0)
            tiles = []
            for own in (np.flatnonzero(m == value) for value in np.unique(m)):
                partners = np.flatnonzero(_couples(total, int(m[own[0]]), m))
                high, low = np.maximum.outer(own, partners), np.minimum.outer(own, partners)
                tile = values.take(np.searchsorted(columns, high * (high + 1) // 2 + low), axis=1)
                tiles += [(own, partners, tile.swapaxes(0, 1).reshape(-1, len(partners)))] if tile.size else []
            self._groups.append(_Group(slice(self.rows, self.rows + len(values)), columns, values, tiles))
            self.rows += len(values)
        self.held_bytes = 3 * sum(group.values.nbytes for group in self._groups)

    def project(self, densities: np.ndarray) -> np.ndarray:
        packed = self.pairs.fold(densities)
        return np.hstack([packed[:, group.pairs] @ group.values.T for group in self._groups])

    def combine(self, weights: np.ndarray) -> np.ndarray:
        result = np.zeros((len(weights), self.pairs.count))
        for group in self._groups:
            result[:, group.pairs] += weights[:, group.rows] @ group.values
        return result

    def _symmetric_exchange(self, orbitals: np.ndarray) -> np.ndarray:
        """An axially symmetric density and its K are diagonal in m, with equal blocks for m and -m."""
        m, columns = self._m, []
        for value in np.unique(m):
            vectors, norms, _ = thin_svd(orbitals[m == value])
            columns.append(np.zeros((len(m), int((norms > 1e-8).sum()))))
            columns[-1][m == value] = (vectors * norms)[:, norms > 1e-8]
        pure, result = np.hstack(columns), np.zeros((len(m), len(m)))
        for own, partners, tile in (tile for group in self._groups for tile in group.tiles if m[tile[0][0]] >= 0):
            present = pure[partners]
            half = (tile @ present[:, present.any(axis=0)]).reshape(len(own), -1)
            result[np.ix_(own, own)] += (2 if m[own[0]] else 1) * (half @ half.T)
        return self._average(result)

    def exchange(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        if all(right is left and left.size and self._average.leaves(left @ left.T) for left, right in pairs):
            return np.array([self._symmetric_exchange(left) for left, _ in pairs])

        def part(group: _Group) -> np.ndarray:
            halves = ((group.half(left), None if right is left else group.half(right)) for left, right in pairs)
            return np.array([first @ (first if second is None else second).T for first, second in halves])

        return np.asarray(sum(parallel_map(part, self._groups)))

    def transform(self, left: np.ndarray, right: np.ndarray, backend: Backend) -> Array:
        result = np.empty((self.rows, left.shape[1], right.shape[1]))

        def part(group: _Group) -> None:
            result[group.rows] = (group.half(left).T @ right).reshape(result[group.rows].shape)

        list(parallel_map(part, self._groups))
        return backend.to_device(result)
