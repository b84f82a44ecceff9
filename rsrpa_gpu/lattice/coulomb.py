"""The interactions between the sites of different molecules: in a cluster, or by Ewald's sum in a crystal.

Both are gathered from blocks of pairs or of waves, so that nothing but the fields of dipoles grows with the square of
the sites.
"""

from collections.abc import Sequence

import numpy as np

from ..runtime.threads import slices
from ..system.cell import neighbours
from .kernel import COUPLING, FOR_ENERGY, derivatives, radial
from .sites import COMPONENTS, Sites, owners_of

#: The sums over pairs and over waves end where their Gaussians are exp(-depth²).
_DEPTH = 5.5
#: Ewald's a, in 1/bohr, is at most the first. In a large cell a³V is the second, so that each two sites are about two
#: pairs and there are 9000 waves, whatever the volume.
_SPLIT, _SPLIT_VOLUME = 0.2, 400.0
#: The pairs, or the sites times the waves, that are worked on at once, and the bytes that a pair then takes.
_BLOCK, _PAIR_BYTES = 20_000, 4000
BLOCK_BYTES = _BLOCK * _PAIR_BYTES
_SIGNS = (-1) ** COMPONENTS.sum(axis=1)
_DIPOLE = slice(1, 4)


class Coulomb:
    """With the `degree` FOR_ENERGY it has the energy, and with FOR_FIELDS the fields of dipoles. Both have fields."""

    def __init__(self, sites: Sites, degree: int) -> None:
        self.sites = sites
        self._degree = degree
        self._components = slice(None) if degree == FOR_ENERGY else slice(_DIPOLE.stop)
        #: [site, component]: the derivatives of the potential that go with the components of a multipole.
        self._potentials = np.zeros((len(sites), len(COMPONENTS[self._components])))
        #: [site, axis, site, axis]: the field at each site of a unit dipole on each.
        self.dipole_fields = np.zeros((len(sites), 3) * 2 if degree < FOR_ENERGY else 0)

    @classmethod
    def in_cluster(cls, molecules: Sequence[Sites], degree: int, sharpness: float = np.inf) -> "Coulomb":
        """The kernel is erf(sharpness r) / r, and `degree` that of its highest derivative."""
        coulomb = cls(Sites.joined(molecules), degree)
        owners = owners_of(molecules)
        coulomb._add_unshifted(owners[:, None] != owners, sharpness, sign=1)
        return coulomb

    @classmethod
    def in_crystal(
        cls,
        molecules: Sequence[Sites],
        vectors: np.ndarray,
        degree: int,
        sharpness: float = np.inf,
        split: float | None = None,
    ) -> "Coulomb":
        """The `molecules` are those of one cell."""
        coulomb = cls(Sites.joined(molecules), degree)
        owners = owners_of(molecules)
        positions, volume = coulomb.sites.positions, abs(np.linalg.det(vectors))
        split = split or min(_SPLIT, (_SPLIT_VOLUME / volume) ** (1 / 3))
        reach = _DEPTH / min(split, sharpness)
        around_a_site = len(positions) * 4 * np.pi / 3 * reach**3 / volume
        for block in slices(len(positions), max(1, int(10 * _BLOCK / around_a_site))):
            near = neighbours(positions[block], positions, vectors, reach)
            near = near.where((owners[block][near.centres] != owners[near.points]) | near.periods.any(axis=1))
            for pairs in (near.where(part) for part in slices(len(near.centres), _BLOCK)):
                short_range = radial(pairs.offsets, sharpness, degree) - radial(pairs.offsets, split, degree)
                coulomb._add(block.start + pairs.centres, pairs.points, derivatives(-pairs.offsets, short_range))
        # The waves also hold the smooth part of each molecule's potential at its own sites.
        coulomb._add_unshifted(owners[:, None] == owners, split, sign=-1)
        coulomb._add_waves(vectors, split)
        return coulomb

    def _add(self, targets: np.ndarray, sources: np.ndarray, slopes: np.ndarray) -> None:
        """Add pairs, whose `slopes` [derivative, pair] are those of the kernel by the target's position."""
        signed = (_SIGNS * self.sites.multipoles[sources]).T
        potentials = [np.einsum("cp,cp->p", slopes[row], signed) for row in COUPLING[self._components]]
        np.add.at(self._potentials, targets, np.transpose(potentials))
        if self.dipole_fields.size:
            by_sites = self.dipole_fields.transpose(0, 2, 1, 3)
            np.add.at(by_sites, (targets, sources), slopes[COUPLING[_DIPOLE, _DIPOLE]].transpose(2, 0, 1))

    def _add_unshifted(self, is_pair: np.ndarray, sharpness: float, sign: int) -> None:
        targets, sources = np.nonzero(is_pair)
        for block in slices(len(targets), _BLOCK):
            offsets = self.sites.positions[targets[block]] - self.sites.positions[sources[block]]
            slopes = derivatives(offsets, radial(offsets, sharpness, self._degree))
            self._add(targets[block], sources[block], sign * slopes)

    def _add_waves(self, vectors: np.ndarray, split: float) -> None:
        """Add erf(split r) / r in the crystal, as a sum of exp(i k·r) over the reciprocal lattice.

        The term of k = 0 is left out. That is a crystal with no macroscopic field, as charges that settle on its faces
        make any real one. So the value of a polar crystal depends neither on its shape nor on the choice of its cell.
        """
        origin = np.zeros((1, 3))
        count = len(self.sites)
        found = neighbours(origin, origin, 2 * np.pi * np.linalg.inv(vectors).T, 2 * split * _DEPTH)
        waves = found.offsets[[tuple(period) > (0, 0, 0) for period in found.periods.tolist()]]  # -k adds the same
        for k in (waves[block] for block in slices(len(waves), max(64, 20 * _BLOCK // count))):
            squares = (k**2).sum(axis=1)
            weights = 8 * np.pi / abs(np.linalg.det(vectors)) * np.exp(-squares / (2 * split) ** 2) / squares
            phases = np.exp(1j * self.sites.positions @ k.T)
            slopes = ((1j * k[:, None]) ** COMPONENTS).prod(axis=2)
            amplitudes = weights * ((phases.conj().T @ self.sites.multipoles) * slopes.conj()).sum(axis=1)
            self._potentials += (phases @ (amplitudes[:, None] * slopes[:, self._components])).real
            if self.dipole_fields.size:
                cosines_and_sines = np.hstack([phases.real, phases.imag])[:, None]
                columns = (cosines_and_sines * np.tile(k.T * np.sqrt(weights), 2)).reshape(3 * count, -1)
                square = self.dipole_fields.reshape(3 * count, -1)
                for rows in slices(len(square), 256):
                    square[rows] -= columns[rows] @ columns.T

    def energy(self) -> float:
        return float(np.vdot(self.sites.multipoles, self._potentials) / 2)

    def fields(self) -> np.ndarray:
        """Return that of the multipoles at each site."""
        return -self._potentials[:, _DIPOLE]
