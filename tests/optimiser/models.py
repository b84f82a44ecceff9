"""Force fields with the shape and the softness of weak complexes, in atomic units."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from rsrpa_gpu.studies.surface import Point

#: Lennard-Jones depths, and the distances of the minima.
ATOMS = {"He": (3.4e-5, 5.6), "Ne": (1.3e-4, 5.85), "Ar": (4.5e-4, 7.1), "Kr": (6.4e-4, 7.6), "Mg": (2e-3, 7.4)}
ATOMS |= {"C": (1.1e-4, 7.45), "H": (4.8e-5, 5.2), "O": (2.5e-4, 6.7)}


@dataclass
class Body:
    """Springs between all atoms within `reach` of each other keep its shape."""

    symbols: list
    positions: np.ndarray
    charges: list = field(default_factory=list)
    reach: float = 5.0

    def placed(self, rotation, shift):
        return rotation.apply(self.positions - self.positions.mean(axis=0)) + shift


def atom(symbol):
    return Body([symbol], np.zeros((1, 3)), [0.0])


_CORNERS = np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
_RING = np.array([[np.cos(k * np.pi / 3), np.sin(k * np.pi / 3), 0] for k in range(6)])
METHANE = Body(list("CHHHH"), 1.19 * _CORNERS, [-0.24, *[0.06] * 4])
WATER = Body(list("OHH"), np.array([[0, 0, 0], [1.43, 0, 1.11], [-1.43, 0, 1.11]]), [-0.82, 0.41, 0.41])
BENZENE = Body(list("CCCCCCHHHHHH"), np.vstack([2.63 * _RING, 4.68 * _RING]), [-0.115] * 6 + [0.115] * 6)


class Complex:
    """It counts its gradients, and keeps the last geometry."""

    def __init__(self, *bodies, noise=0.0):
        self.bodies, self.symbols, self.noise = bodies, [s for body in bodies for s in body.symbols], noise
        owners = np.repeat(range(len(bodies)), [len(body.symbols) for body in bodies])
        self.first, self.second = np.array(list(combinations(range(len(owners)), 2))).T
        self.between = owners[self.first] != owners[self.second]
        self.lengths = self._distances(np.vstack([body.positions for body in bodies]))
        self.springs = ~self.between * np.select([self.lengths < 3, self.lengths < 5], [0.35, 0.05], 0.005)
        charges = np.concatenate([body.charges for body in bodies])
        depths, radii = np.array([ATOMS[symbol] for symbol in self.symbols]).T
        depths = np.where((charges > 0.3), 1e-7, depths)  # the hydrogen atoms of water have next to no size
        self.products = self.between * charges[self.first] * charges[self.second]
        self.depths = self.between * np.sqrt(depths[self.first] * depths[self.second])
        self.radii = (radii[self.first] + radii[self.second]) / 2 * np.where(self.depths < 1e-5, 0.8, 1)
        self.rings = [np.flatnonzero(owners == k) for k, body in enumerate(bodies) if body is BENZENE]
        self.count, self.last, self._random = 0, None, np.random.default_rng(0)

    def _distances(self, positions):
        return np.linalg.norm(positions[self.first] - positions[self.second], axis=1)

    def exact(self, positions):
        r = self._distances(positions)
        sixth = (self.radii / r) ** 6
        energies = self.springs * (r - self.lengths) ** 2 / 2 + self.depths * (sixth - 2) * sixth + self.products / r
        slopes = self.springs * (r - self.lengths) + 12 * self.depths * (1 - sixth) * sixth / r - self.products / r**2
        pulls = (slopes / r)[:, None] * (positions[self.first] - positions[self.second])
        energy, gradient = energies.sum(), np.zeros(positions.shape)
        np.add.at(gradient, self.first, pulls)
        np.add.at(gradient, self.second, -pulls)
        for ring in self.rings:  # springs alone would let a flat molecule pucker
            centred = positions[ring] - positions[ring].mean(axis=0)
            normal = np.linalg.svd(centred)[2][2]
            energy += 0.02 * np.sum((centred @ normal) ** 2)
            gradient[ring] += 0.04 * np.outer(centred @ normal, normal)
        return Point(energy, gradient, None)

    def __call__(self, positions):
        self.count, self.last, point = self.count + 1, positions, self.exact(positions)
        assert self.count < 300
        errors = self.noise * self._random.normal(size=(1 + positions.size))
        return Point(point.energy + errors[0] / 30, point.gradient + errors[1:].reshape(-1, 3), None)

    def random_start(self, rng, gaps):
        """Each body is turned at random, and set at a distance from the ones before."""
        placed = []
        for body in self.bodies:
            rotation, direction = Rotation.random(random_state=rng), Rotation.random(random_state=rng).apply([0, 0, 1])
            shift, gap = 0.0, rng.uniform(*gaps)
            while placed and _closest(np.vstack(placed), body.placed(rotation, shift * direction)) < gap:
                shift += 0.1
            placed.append(body.placed(rotation, shift * direction))
        positions = np.vstack(placed)
        return positions + 0.02 * rng.normal(size=positions.shape)


def _closest(first, second):
    return np.linalg.norm(first[:, None] - second, axis=2).min()
