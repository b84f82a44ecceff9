"""The classical model of one crystal: its terms for a cluster, and their sums over the whole lattice."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from . import dispersion, induction
from .clusters import Cluster
from .coulomb import BLOCK_BYTES, Coulomb
from .kernel import FOR_ENERGY
from .packing import Packing
from .sites import Sites

#: In 1/bohr: that of the induction's damping, where no trimers have been computed to fit it to.
SHARPNESS = 0.55
#: In seconds on one core of an AMD EPYC: Ewald's sums for each pair of sites, and the sums around each distinct site.
_PAIR_SECONDS, _SITE_SECONDS = 1.5e-5, 0.1


def model_bytes(packing: Packing) -> float:
    """Return the most that a model takes: the fields of all dipoles on each other, and blocks of pairs."""
    sites = sum(len(molecule.numbers) for molecule in packing.molecules)
    return (9 * 8 + 2) * sites**2 + 2 * BLOCK_BYTES


def model_seconds(packing: Packing) -> float:
    """Return a rough time for one method's model at one damping."""
    sizes = [len(molecule.numbers) for molecule in packing.molecules]
    return _PAIR_SECONDS * sum(sizes) ** 2 + _SITE_SECONDS * sum(sizes[index] for index in packing.shares)


class Terms(NamedTuple):
    """In Eh. A model gives the dispersion for a strength of one."""

    electrostatics: float
    induction: float
    dispersion: float


@dataclass(frozen=True)
class Model:
    packing: Packing
    #: The sites of each of the packing's molecules.
    molecules: tuple[Sites, ...]

    def of_cluster(self, cluster: Cluster, sharpness: float = SHARPNESS) -> Terms:
        """Return a dimer's interaction, or what a trimer has beyond its dimers."""
        members = [self.molecules[place.molecule].shifted(place.shift) for place in cluster.places]
        induced = induction.of_cluster(members, sharpness)
        if cluster.order == 2:
            electrostatics = Coulomb.in_cluster(members, FOR_ENERGY).energy()
            return Terms(electrostatics, induced, dispersion.of_dimer(*members))
        induced -= sum(induction.of_cluster(pair, sharpness) for pair in combinations(members, 2))
        return Terms(0.0, induced, dispersion.of_trimer(*members))

    @cached_property
    def _far_induction(self) -> float:
        return induction.of_far_pairs(self.molecules, self.packing)

    @cached_property
    def _triple_dispersion(self) -> float:
        return dispersion.of_all_triples(self.molecules, self.packing)

    def _pair_induction(self, sharpness: float) -> float:
        return induction.of_near_pairs(self.molecules, self.packing, sharpness) + self._far_induction

    def all_pairs(self) -> Terms:
        """Return the crystal's two-body energy per molecule."""
        return Terms(
            Coulomb.in_crystal(self.molecules, self.packing.vectors, FOR_ENERGY).energy() / len(self.molecules),
            self._pair_induction(SHARPNESS),
            dispersion.of_all_pairs(self.molecules, self.packing),
        )

    def beyond_pairs(self, sharpness: float = SHARPNESS) -> Terms:
        """Return what three and more bodies add to that."""
        induced = induction.of_crystal(self.molecules, self.packing.vectors, sharpness)
        return Terms(0.0, induced - self._pair_induction(sharpness), self._triple_dispersion)
