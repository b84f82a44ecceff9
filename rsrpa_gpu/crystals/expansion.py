"""The expansion of one crystal: its distinct molecules and clusters, and the sum that stands for each."""

from collections import Counter
from typing import Any

from ..errors import InputError
from ..lattice.clusters import Cluster, distinct_clusters
from ..lattice.packing import Packing
from ..results.crystal import ORDER_NAMES
from ..settings import CUTOFF, TRIMER_CUTOFF
from ..studies.level import Level, Series
from ..studies.sums import Sum, increment, total
from ..units import BOHR_IN_ANGSTROM
from ..value_checks import positive, whole_number
from .jobs import series_of
from .monomers import moments_series

#: In angstrom. Beyond these, a cluster's energy is far below its noise.
_LONGEST_CUTOFF, _LONGEST_TRIMER_CUTOFF = 30.0, 15.0


def cutoffs_of(many_body: int, cutoff: float | None, trimer_cutoff: float | None) -> dict[int, float]:
    """Return the cutoff of each order that is asked for, in angstrom."""
    cutoffs = {2: positive("cutoff", CUTOFF if cutoff is None else cutoff, 0, _LONGEST_CUTOFF, "angstrom")}
    if whole_number("many_body", many_body, 2, 3) == 3:
        chosen = TRIMER_CUTOFF if trimer_cutoff is None else trimer_cutoff
        cutoffs[3] = positive("trimer_cutoff", chosen, 0, _LONGEST_TRIMER_CUTOFF, "angstrom")
    elif trimer_cutoff is not None:
        raise InputError("A trimer cutoff is for three bodies. Add --many-body 3, or leave it out.")
    return cutoffs


def cluster_series(level: Level, cluster: Cluster, number: int) -> Series:
    label = f"{ORDER_NAMES[cluster.order]} {number} at {cluster.distance * BOHR_IN_ANGSTROM:.2f} angstrom"
    return series_of(level, cluster.molecules, label)


class Expansion:
    def __init__(self, packing: Packing, cutoffs: dict[int, float], level: Level) -> None:
        self.packing, self.cutoffs = packing, cutoffs
        self.monomers = distinct_clusters(packing, 1)
        #: The distinct clusters, by order.
        self.clusters = {k: distinct_clusters(packing, k, cutoff / BOHR_IN_ANGSTROM) for k, cutoff in cutoffs.items()}
        if not self.clusters[2]:
            raise InputError(f"no two molecules are within the cutoff of {cutoffs[2]:g} angstrom. Lengthen it.")
        self.moments = [moments_series(level, monomer.shape) for monomer in self.monomers]
        #: One for each of the clusters.
        self.increments = {
            order: [increment(cluster_series(level, one, number)) for number, one in enumerate(own, start=1)]
            for order, own in self.clusters.items()
        }

    @property
    def sums(self) -> list[Sum]:
        return [*map(total, self.moments), *(one for own in self.increments.values() for one in own)]

    @property
    def nearest(self) -> Series:
        """The first dimer, whose settings stand for the crystal's."""
        return self.increments[2][0].geometries[0]

    def describe(self) -> dict[str, Any]:
        packing = self.packing
        return {
            "name": packing.name,
            "space_group": packing.space_group,
            "molecules": dict(Counter(molecule.formula for molecule in packing.molecules)),
            "volume_per_molecule": packing.volume / len(packing.molecules) * BOHR_IN_ANGSTROM**3,
            "distinct_molecules": len(self.monomers),
            "distinct_clusters": {str(order): len(own) for order, own in self.clusters.items()},
        }
