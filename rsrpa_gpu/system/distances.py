"""What distances alone say of atoms, by their covalent radii. `bonds.py` adds what chemistry says."""

from collections.abc import Sequence

import numpy as np
from pyscf.data.radii import COVALENT
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..units import BOHR_IN_ANGSTROM
from .geometry import ATOMIC_NUMBERS

#: Two atoms are within bonding distance up to this multiple of the sum of their covalent radii.
BOND_FACTOR = 1.25
#: A bond that forms or breaks must be within this, so that one near the limit does not come and go.
_NEW_BOND_FACTOR = 1.2
#: No bond is shorter than this part of the sum of the covalent radii. That of Cr2 is 0.6.
SHORTEST_BOND = 0.55
#: No atom has more neighbours within bonding distance.
_NEIGHBOURS = 16


def covalent_radii(elements: Sequence[str]) -> np.ndarray:
    """Return those of Cordero et al., Dalton Trans. 2832 (2008), in bohr."""
    return np.asarray(COVALENT[[min(ATOMIC_NUMBERS[element], len(COVALENT) - 1) for element in elements]])


def nearest_atoms(elements: Sequence[str], positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest atoms of each, and their distances as parts of the sum of the covalent radii."""
    radii = covalent_radii(elements)
    count = min(_NEIGHBOURS + 1, len(elements))
    distances, nearest = KDTree(positions).query(positions, k=list(range(2, count + 1)))
    return nearest, distances / (radii[:, None] + radii[nearest])


def pieces(elements: Sequence[str], positions: np.ndarray) -> list[np.ndarray]:
    """Group the atoms that are within bonding distance. Keys of the store depend on this rule, so it must stay."""
    if len(elements) < 2:
        return [np.arange(len(elements))]
    nearest, stretch = nearest_atoms(elements, positions)
    first, rank = np.nonzero(stretch < BOND_FACTOR)
    bonds = coo_array((np.ones(len(first)), (first, nearest[first, rank])), shape=(len(elements),) * 2)
    labels = connected_components(bonds, directed=False)[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def bond_orders(elements: Sequence[str], positions: np.ndarray) -> np.ndarray:
    """Return Pauling's orders of each atom's bonds to its nearest neighbours: e times less for each 0.3 angstrom."""
    if len(elements) < 2:
        return np.zeros((len(elements), 0))
    nearest, stretch = nearest_atoms(elements, positions)
    radii = covalent_radii(elements)
    return np.asarray(np.exp((1 - stretch) * (radii[:, None] + radii[nearest]) * BOHR_IN_ANGSTROM / 0.3))


def changed_bond(
    elements: Sequence[str], before: np.ndarray, after: np.ndarray, longest: float
) -> tuple[int, int, str] | None:
    """Return two atoms whose bond 'breaks' or 'forms' between two geometries, if there are any.

    A broken bond is more than `longest` times the sum of the covalent radii, and a new one was so before.
    """
    radii = covalent_radii(elements)
    first, second = (cdist(positions, positions) / (radii[:, None] + radii) for positions in (before, after))
    for verb, short, long in (("breaks", first, second), ("forms", second, first)):
        for i, j in np.argwhere((short < _NEW_BOND_FACTOR) & (long > longest)).tolist():
            return i, j, verb
    return None
