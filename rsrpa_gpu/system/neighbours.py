"""Which fragments of a complex are near each other. Their distance is that of their closest atoms, in angstrom."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM

_MOST_CLUSTERS = 500_000


def near_pairs(positions: np.ndarray, groups: Sequence[Sequence[int]], cutoff: float) -> list[tuple[int, int]]:
    """Return the numbers of the groups of atoms that are within the cutoff, in rising order."""
    owners = np.repeat(range(len(groups)), [len(group) for group in groups])
    tree = KDTree(positions[np.concatenate(groups)] * BOHR_IN_ANGSTROM)
    pairs = np.sort(owners[tree.query_pairs(cutoff, output_type="ndarray")], axis=1)
    return [(first, second) for first, second in np.unique(pairs, axis=0).tolist() if first != second]


def near_clusters(pairs: Sequence[tuple[int, int]], order: int) -> list[tuple[int, ...]]:
    """Return the sets of `order` fragments of which every two are one of the `pairs`."""
    later = defaultdict(set)
    for first, second in pairs:
        later[first].add(second)
    clusters: list[tuple[int, ...]] = list(pairs)
    for _ in range(order - 2):
        smaller, clusters = clusters, []
        for cluster in smaller:
            clusters += [(*cluster, last) for last in sorted(set.intersection(*(later[one] for one in cluster)))]
            if len(clusters) > _MOST_CLUSTERS:
                raise InputError(f"The clusters within the cutoff pass the limit of {_MOST_CLUSTERS}. Shorten it.")
    return clusters
