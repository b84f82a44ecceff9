"""Dispersion between atoms, for a `strength` c of one. Each atom has the mean α of its polarisability.

    two bodies      -c α_a α_b / r⁶
    three bodies    ¾ c α_a α_b α_c (1 + 3 cos A cos B cos C) / (r_ab r_bc r_ca)³

These are London's and Axilrod, Teller and Muto's, for oscillators that all have the frequency 4c/3.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..runtime.threads import slices
from ..system.cell import Neighbours, neighbours
from .packing import Packing
from .sites import Sites, owners_of

#: In bohr. Pairs beyond the first are a continuum. Triangles with a side beyond the second add 1% or so, and are left.
_PAIR_REACH, _TRIPLE_REACH = 60.0, 28.0
#: The corners of triangles that are taken at once.
_ROWS = 64


def _triangles(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Return the three-body term without its α, from the squares of the sides."""
    product = first * second * third
    cosines = (first + second - third) * (first - second + third) * (second + third - first) / (8 * product)
    return np.asarray(0.75 * (1 + 3 * cosines) / product**1.5)


def of_dimer(first: Sites, second: Sites) -> float:
    inverse = cdist(first.positions, second.positions) ** -6
    return float(-first.mean_polarisabilities @ inverse @ second.mean_polarisabilities)


def of_trimer(first: Sites, second: Sites, third: Sites) -> float:
    pairs = (first, second), (first, third), (second, third)
    ab, ac, bc = (cdist(one.positions, other.positions, "sqeuclidean") for one, other in pairs)
    alphas = (molecule.mean_polarisabilities for molecule in (first, second, third))
    return float(np.einsum("abc,a,b,c", _triangles(ab[:, :, None], ac[:, None], bc), *alphas))


def _around(index: int, molecules: Sequence[Sites], vectors: np.ndarray, reach: float) -> Neighbours:
    """Return the sites of other molecules around each site of one."""
    found = neighbours(molecules[index].positions, Sites.joined(molecules).positions, vectors, reach)
    return found.where((owners_of(molecules)[found.points] != index) | found.periods.any(axis=1))


def of_all_pairs(molecules: Sequence[Sites], packing: Packing) -> float:
    """Return the crystal's energy per molecule."""
    alphas, total = Sites.joined(molecules).mean_polarisabilities, 0.0
    continuum = alphas.sum() / packing.volume * 4 * np.pi / (3 * _PAIR_REACH**3)
    for index, share in packing.shares.items():
        own, near = molecules[index].mean_polarisabilities, _around(index, molecules, packing.vectors, _PAIR_REACH)
        total -= share / 2 * (own[near.centres] @ (alphas[near.points] / near.distances**6) + own.sum() * continuum)
    return float(total)


def _with_site(offsets: np.ndarray, molecules: np.ndarray, alphas: np.ndarray) -> float:
    """Sum the triangles of a site at the origin with each two others that are on different `molecules`."""
    order = np.argsort(molecules)
    offsets, molecules, alphas = offsets[order], molecules[order], alphas[order]
    spokes, total = (offsets**2).sum(axis=1), 0.0
    for rows in slices(len(offsets), _ROWS):
        later = slice(rows.start, None)
        rims = cdist(offsets[rows], offsets[later], "sqeuclidean")
        i, j = np.nonzero((molecules[rows, None] < molecules[later]) & (rims <= _TRIPLE_REACH**2))
        total += (alphas[rows][i] * alphas[later][j]) @ _triangles(spokes[rows][i], spokes[later][j], rims[i, j])
    return total


def of_all_triples(molecules: Sequence[Sites], packing: Packing) -> float:
    """Return the crystal's energy per molecule, from atoms of three different molecules."""
    alphas, owners, total = Sites.joined(molecules).mean_polarisabilities, owners_of(molecules), 0.0
    for index, share in packing.shares.items():
        found = _around(index, molecules, packing.vectors, _TRIPLE_REACH)
        for site, alpha in enumerate(molecules[index].mean_polarisabilities):
            near = found.where(found.centres == site)
            labels = np.unique(np.column_stack([owners[near.points], near.periods]), axis=0, return_inverse=True)[1]
            total += share / 3 * alpha * _with_site(near.offsets, labels.ravel(), alphas[near.points])
    return float(total)
