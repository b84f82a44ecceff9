"""The sum of one order's clusters, and the model that carries it on through the crystal.

    E = Σ weight × E_cluster + (model of the crystal - Σ weight × model of the cluster)

Distances are in angstrom here, and energies in Eh per molecule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..lattice.clusters import ROUNDING, Cluster
from ..lattice.model import Terms
from ..results.crystal import RunningSum, Shell
from .fits import Weights

#: By order: the last stretch of the cutoff, over which the total's changes estimate what it leaves out.
_LAST_STRETCH = {2: 2.0, 3: 1.0}


@dataclass(frozen=True)
class OrderSum:
    """That of the dimers or of the trimers, as a function of their cutoff."""

    order: int
    cutoff: float
    clusters: Sequence[Cluster]
    energies: np.ndarray
    #: Gives the model's table for a cutoff, as the fits do. For trimers, the crystal's row has all higher orders.
    table: Callable[[float], np.ndarray]

    @cached_property
    def _weights(self) -> Weights:
        return Weights(self.clusters)

    def plain(self, cutoff: float) -> float:
        return float(self._weights.within(cutoff) @ self.energies)

    def beyond(self, cutoff: float) -> Terms:
        """Return the model's terms for all that is not within the cutoff."""
        table = self.table(cutoff)
        return Terms(*(table[-1] - self._weights.within(cutoff) @ table[:-1]).tolist())

    def total(self, cutoff: float) -> float:
        return self.plain(cutoff) + sum(self.beyond(cutoff))

    @property
    def modelled(self) -> np.ndarray:
        """The model's energy of each cluster."""
        return np.asarray(self.table(self.cutoff)[:-1].sum(axis=1))

    @property
    def steps(self) -> list[float]:
        """The distances at which the sum changes."""
        distances = self._weights.distances
        return [float(distance) for distance in distances[np.diff(distances, append=np.inf) > ROUNDING]]

    @property
    def uncertainty(self) -> float:
        """The most that the total differs from that of a cutoff within the last stretch, or before the last step."""
        if not self.steps:
            return abs(self.total(self.cutoff))
        start = min(self.cutoff - _LAST_STRETCH[self.order], self.steps[-1] - 3 * ROUNDING)
        shorter = [start, *(step for step in self.steps if step > start)]
        return max(abs(self.total(cutoff) - self.total(self.cutoff)) for cutoff in shorter)

    @property
    def running(self) -> RunningSum:
        return RunningSum(self.steps, list(map(self.plain, self.steps)), list(map(self.total, self.steps)))

    @property
    def shells(self) -> list[Shell]:
        shells, inner = [], 0.0
        for edge in [*range(1, int(np.ceil(self.cutoff))), self.cutoff]:
            weights = self._weights.within(edge) - self._weights.within(inner)
            if weights.any():
                distinct = int(np.count_nonzero(weights))
                count = float(self.order * weights.sum())
                energy = float(weights @ self.energies)
                shells.append(Shell(self.order, float(edge), distinct, count, energy, self.total(edge)))
            inner = edge
        return shells
