"""The cell of a crystal, as a source states it, and the search for neighbours across its faces."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM
from .geometry import MAX_ATOMS

#: In bohr: the least distance between opposite faces of a cell, its longest vector, and the largest coordinate.
_THINNEST, _LONGEST, _FARTHEST = 0.5, 400.0, 1e6
#: In bohr³ for each atom. Diamond has 38.
_DENSEST = 15.0
#: A cell is oblique if other vectors make it this many times thicker. So many rounds find those.
_OBLIQUE = 2.0
_REDUCTIONS = 40
_MOST_PAIRS = 300 * MAX_ATOMS


@dataclass(frozen=True)
class Cell:
    """All atoms of one cell. Lengths are in bohr, and the `vectors` are rows."""

    vectors: np.ndarray
    numbers: np.ndarray
    positions: np.ndarray
    name: str = ""
    notes: tuple[str, ...] = ()
    #: For each atom, the number and the label of its site in a CIF.
    sites: tuple[tuple[int, str], ...] = ()

    def __post_init__(self) -> None:
        if not 0 < len(self.numbers) <= MAX_ATOMS:
            raise InputError(f"the cell has {len(self.numbers)} atoms. Give from 1 to {MAX_ATOMS}.")
        if not (np.abs(self.positions) < _FARTHEST).all():
            raise InputError("a coordinate is not finite, or lies far outside the cell. Check the structure.")
        check_vectors(self.vectors, len(self.numbers))

    @property
    def fractions(self) -> np.ndarray:
        return np.asarray(self.positions @ np.linalg.inv(self.vectors))

    def noting(self, *notes: str) -> "Cell":
        return replace(self, notes=(*self.notes, *notes))


class Neighbours(NamedTuple):
    """Pairs of a centre and of a point that has been moved by whole `periods` of the lattice."""

    centres: np.ndarray
    points: np.ndarray
    periods: np.ndarray
    #: From the centre to the moved point.
    offsets: np.ndarray

    def where(self, is_kept: np.ndarray | slice) -> "Neighbours":
        return Neighbours(*(column[is_kept] for column in self))

    def between_distinct_atoms(self) -> "Neighbours":
        return self.where((self.centres != self.points) | self.periods.any(axis=1))

    def are(self, centre: int, point: int, period: np.ndarray) -> np.ndarray:
        """Say of each pair whether it is this one."""
        return np.asarray((self.centres == centre) & (self.points == point) & (self.periods == period).all(axis=1))

    @property
    def distances(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.offsets, axis=1))


def pairs_within(positions: np.ndarray, reach: float) -> Neighbours:
    """Return the pairs of a molecule's atoms, each in both directions."""
    tree = KDTree(positions)
    if tree.count_neighbors(tree, reach) > _MOST_PAIRS:
        raise InputError("The atoms lie far more densely than in any substance. Check the coordinates and their unit.")
    first, second = tree.query_pairs(reach, output_type="ndarray").T
    centres = np.concatenate([first, second])
    points = np.concatenate([second, first])
    return Neighbours(centres, points, np.zeros((len(centres), 3), dtype=int), positions[points] - positions[centres])


def thicknesses(vectors: np.ndarray) -> np.ndarray:
    """Return the distances between a cell's opposite faces."""
    return np.asarray(1 / np.linalg.norm(np.linalg.inv(vectors), axis=0))


def compact(vectors: np.ndarray) -> np.ndarray:
    """Return short vectors of the same lattice in place of very oblique ones. Any others are kept."""
    if not np.isfinite(vectors).all() or not abs(np.linalg.det(vectors)) > _DENSEST:
        return vectors
    short = vectors.copy()
    for _ in range(_REDUCTIONS):
        short = short[np.argsort(np.linalg.norm(short, axis=1))]
        short[1] -= np.round(short[1] @ short[0] / (short[0] @ short[0])) * short[0]
        short[2] -= np.round(np.linalg.lstsq(short[:2].T, short[2])[0]) @ short[:2]
    short *= np.sign(np.linalg.det(short) / np.linalg.det(vectors))
    return short if thicknesses(short).min() > _OBLIQUE * thicknesses(vectors).min() else vectors


def check_vectors(vectors: np.ndarray, atoms: int) -> None:
    if not (np.abs(vectors) < _LONGEST).all():
        raise InputError(
            f"a cell vector is not finite, or is over the limit of {_LONGEST * BOHR_IN_ANGSTROM:.0f} angstrom. Check "
            "the cell, and its unit of length."
        )
    if abs(np.linalg.det(vectors)) < _DENSEST * atoms or thicknesses(vectors).min() < _THINNEST:
        raise InputError("the cell is flat, or far too small for its atoms. Check it, and its unit of length.")


def periods_within(vectors: np.ndarray, reach: float) -> np.ndarray:
    """Return enough translations of a cell, in its vectors, to cover all that is within `reach` of it."""
    limits = np.ceil(reach / thicknesses(vectors)).astype(int)
    return np.array(list(product(*(range(-limit, limit + 1) for limit in limits))))


def neighbours(centres: np.ndarray, points: np.ndarray, vectors: np.ndarray, reach: float) -> Neighbours:
    """Return the periodic images of the points within `reach` of each centre. Neither need lie inside the cell."""
    centre_cells, point_cells = (np.floor(x @ np.linalg.inv(vectors)).astype(int) for x in (centres, points))
    steps = periods_within(vectors, reach)
    images = (steps[:, None] - point_cells) @ vectors + points
    tree = KDTree(centres - centre_cells @ vectors)
    found = tree.sparse_distance_matrix(KDTree(images.reshape(-1, 3)), reach, output_type="ndarray")
    found.sort(order=("i", "j"))
    centre, (step, point) = found["i"], np.divmod(found["j"], len(points))
    periods = steps[step] - point_cells[point] + centre_cells[centre]
    return Neighbours(centre, point, periods, points[point] + periods @ vectors - centres[centre])
