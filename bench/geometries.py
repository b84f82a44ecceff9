"""Large complexes, made from ideal parts."""

import itertools

import numpy as np
from pyscf import gto
from scipy.spatial.transform import Rotation

#: The centres of the rings, on the two axes of the honeycomb.
BENZENE, NAPHTHALENE = [(0, 0)], [(0, 0), (1, 0)]
CORONENE = [(0, 0), (1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)]
_CC, _CH = 1.40, 1.09  # angstrom


def _flake(rings: list[tuple[int, int]]) -> list[tuple[str, np.ndarray]]:
    angles = np.pi / 3 * np.arange(6)
    corners = np.column_stack([np.sin(angles), np.cos(angles), 0 * angles])
    points = np.vstack([corners + np.array([3**0.5 * (x + y / 2), 1.5 * y, 0]) for x, y in rings])
    carbons = _CC * points[np.sort(np.unique(points.round(6) + 0.0, axis=0, return_index=True)[1])]
    carbons -= carbons.mean(axis=0)
    atoms = [("C", position) for position in carbons]
    for position in carbons:
        bonds = [position - other for other in carbons if 0 < np.linalg.norm(position - other) < 1.1 * _CC]
        if len(bonds) == 2:
            atoms.append(("H", position + _CH * sum(bonds) / np.linalg.norm(sum(bonds))))
    return atoms


def stack(rings: list[tuple[int, int]], height: float = 3.4, basis: str = "aug-cc-pVDZ") -> gto.Mole:
    """Return two flat hydrocarbons, the upper one slipped and turned so that there is no symmetry."""
    lower, turn = _flake(rings), Rotation.from_euler("z", 20, degrees=True)
    upper = [(element, turn.apply(position) + np.array([1.3, 0.7, height])) for element, position in lower]
    return gto.M(atom=lower + upper, basis=basis, verbose=0)


def water_cluster(count: int) -> gto.Mole:
    """Return a compact piece of a cubic lattice, in which each molecule points at two neighbours."""
    sites = sorted(itertools.product(range(4), repeat=3), key=lambda site: (max(site), sum(site)))[:count]
    atoms, shake = [], np.random.default_rng(0)
    for site in sites:
        first, second = np.roll(np.eye(3), sum(site) % 3, axis=0)[:2]
        offsets = (("O", 0 * first), ("H", 0.95 * first - 0.12 * second), ("H", 0.95 * second - 0.12 * first))
        atoms += [(element, 3.0 * np.array(site) + offset + shake.normal(0, 0.01, 3)) for element, offset in offsets]
    return gto.M(atom=atoms, basis="aug-cc-pVDZ", verbose=0)
