"""The expansion of one crystal: its distinct molecules and clusters, and the sum that stands for each."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from ..basis_choice import BasisChoice
from ..errors import InputError
from ..lattice.clusters import Cluster, distinct_clusters
from ..lattice.packing import Packing
from ..results.crystal import ORDER_NAMES
from ..settings import CORRECT_WITHIN, CUTOFF, TRIMER_CUTOFF
from ..studies.level import Level, Series
from ..studies.near_pairs import BetterLevel, NearPairs
from ..studies.sums import Sum, increment, total
from ..units import BOHR_IN_ANGSTROM
from ..value_checks import positive, whole_number
from .jobs import series_of
from .monomers import moments_series

#: In angstrom. Beyond these, a cluster's energy is far below its noise.
_LONGEST_CUTOFF, _LONGEST_TRIMER_CUTOFF = 30.0, 15.0


@dataclass(frozen=True)
class Clusters:
    """Which clusters are asked for, and at which other levels than the main one."""

    #: By order, in angstrom.
    cutoffs: dict[int, float]
    trimer_basis: BasisChoice | None
    better: BetterLevel | None

    @classmethod
    def of(
        cls,
        many_body: int,
        cutoff: float | None,
        trimer_cutoff: float | None,
        trimer_basis: BasisChoice | None,
        better: BetterLevel | None,
    ) -> "Clusters":
        cutoffs = {2: positive("cutoff", CUTOFF if cutoff is None else cutoff, 0, _LONGEST_CUTOFF, "angstrom")}
        if whole_number("many_body", many_body, 2, 3) == 3:
            chosen = TRIMER_CUTOFF if trimer_cutoff is None else trimer_cutoff
            cutoffs[3] = positive("trimer_cutoff", chosen, 0, _LONGEST_TRIMER_CUTOFF, "angstrom")
        elif trimer_cutoff is not None or trimer_basis is not None:
            raise InputError("A trimer cutoff or basis is for three bodies. Add --many-body 3, or leave it out.")
        if better and better.within:
            positive("correct_within", better.within, 0, _LONGEST_CUTOFF, "angstrom")
        return cls(cutoffs, trimer_basis, better)


def cluster_series(level: Level, cluster: Cluster, number: int) -> Series:
    label = f"{ORDER_NAMES[cluster.order]} {number} at {cluster.distance * BOHR_IN_ANGSTROM:.2f} angstrom"
    return series_of(level, cluster.molecules, label)


class Expansion:
    def __init__(self, packing: Packing, asked: Clusters, level: Level) -> None:
        self.packing = packing
        self.cutoffs = cutoffs = asked.cutoffs
        self.monomers = distinct_clusters(packing, 1)
        #: The distinct clusters, by order.
        self.clusters = {k: distinct_clusters(packing, k, cutoff / BOHR_IN_ANGSTROM) for k, cutoff in cutoffs.items()}
        if not self.clusters[2]:
            raise InputError(f"no two molecules are within the cutoff of {cutoffs[2]:g} angstrom. Lengthen it.")
        self.moments = [moments_series(level, monomer.shape) for monomer in self.monomers]
        levels = {2: level, 3: level if asked.trimer_basis is None else replace(level, basis=asked.trimer_basis)}
        #: One for each of the clusters.
        self.increments = {
            order: [increment(cluster_series(levels[order], one, number)) for number, one in enumerate(own, start=1)]
            for order, own in self.clusters.items()
        }
        self.settings: dict[str, Any] = {
            "many_body": max(cutoffs),
            "cutoff": cutoffs[2],
            "trimer_cutoff": cutoffs.get(3),
        }
        if asked.trimer_basis is not None:
            self.settings["trimer_basis"] = cluster_series(levels[3], self.clusters[2][0], 1).basis
        self.near = self._near_pairs(asked.better, level) if asked.better else None
        if self.near:
            self.settings |= self.near.settings

    def _near_pairs(self, better: BetterLevel, level: Level) -> NearPairs:
        """Each is known by its number and its weight."""
        within, (high, low) = better.within or CORRECT_WITHIN, better.levels(level)
        dimers = enumerate(distinct_clusters(self.packing, 2, within / BOHR_IN_ANGSTROM), start=1)
        pairs: dict[Hashable, tuple[Series, Series]] = {
            (number, one.weight): (cluster_series(high, one, number), cluster_series(low, one, number))
            for number, one in dimers
        }
        return NearPairs(better.method.name, cluster_series(low, self.clusters[2][0], 1).basis, within, pairs)

    @property
    def sums(self) -> list[Sum]:
        increments = (one for own in self.increments.values() for one in own)
        return [*map(total, self.moments), *increments, *(self.near.sums if self.near else [])]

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
