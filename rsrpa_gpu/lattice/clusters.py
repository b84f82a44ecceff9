"""The distinct molecules, dimers and trimers of a crystal, and how often each occurs.

    energy per molecule = Σ count / order × energy of the cluster

A cluster's `distance` is that between the closest atoms of two molecules, and in a trimer the largest of the three.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM
from .packing import Packing, Place
from .shapes import Shape

#: In bohr. Two clusters are the same if one can be laid on the other with no atom further off.
SAME_SHAPE = 0.002 / BOHR_IN_ANGSTROM
#: A shell that lies on the cutoff but for rounding is inside as a whole.
ROUNDING = 1e-6
_MOST_CLUSTERS = 500_000


@dataclass(frozen=True)
class Cluster:
    places: tuple[Place, ...]
    molecules: tuple[Shape, ...]
    distance: float
    #: In how many such clusters a molecule of the crystal is, on average.
    count: float

    @property
    def order(self) -> int:
        return len(self.places)

    @property
    def weight(self) -> float:
        return self.count / self.order

    @property
    def shape(self) -> Shape:
        return Shape.joined(self.molecules)


def _occurrences(packing: Packing, order: int, cutoff: float) -> Iterator[Cluster]:
    """Yield each cluster that holds one of the molecules which stand for all."""
    limit = cutoff + ROUNDING
    for index, share in packing.shares.items():
        centre, own = Place(index, np.zeros(3)), packing.molecules[index]
        placed = ((place, packing.at(place)) for place in packing.around(index, limit + packing.widest))
        near = [(place, molecule) for place, molecule in placed if own.gap(molecule) <= limit]
        if len(near) ** (order - 1) * len(packing.shares) > _MOST_CLUSTERS:
            raise InputError(f"the clusters within the cutoff pass the limit of {_MOST_CLUSTERS}. Shorten it.")
        for others in combinations(near, order - 1):
            places, molecules = zip((centre, own), *others)
            distance = max((first.gap(second) for first, second in combinations(molecules, 2)), default=0.0)
            if distance <= limit:
                yield Cluster(places, molecules, distance, share)


def distinct_clusters(packing: Packing, order: int, cutoff: float = 0.0) -> list[Cluster]:
    """Return those of `order` molecules, nearest first. A longer cutoff only adds to the end of the list."""
    found: list[Cluster] = []
    shapes: list[Shape] = []
    first_candidate = 0
    for cluster in sorted(_occurrences(packing, order, cutoff), key=lambda cluster: cluster.distance):
        while first_candidate < len(found) and found[first_candidate].distance < cluster.distance - 2 * SAME_SHAPE:
            first_candidate += 1
        shape = cluster.shape
        for index in range(first_candidate, len(found)):
            if shapes[index].rotation_onto(shape, SAME_SHAPE) is not None:
                found[index] = replace(found[index], count=found[index].count + cluster.count)
                break
        else:
            found.append(cluster)
            shapes.append(shape)
    return found
