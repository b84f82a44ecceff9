"""Direct RPA, by the dense solver or by an integral over the frequency."""

from ...runtime.stages import Work
from ...settings import Settings
from .. import dense, frequency, ring_densities
from ..densities import SpaceDensities
from ..solvers import Solvers
from ..space import Correlation, Space
from ..strategy import EIGENSOLVER_ARRAYS, Sizes, Strategy, allowed, dense_over_couplings, probe_bytes

_FREQUENCIES = 12


def _over_frequencies(sizes: Sizes) -> Strategy:
    """Each worker has the scaled probes, and Π with the eigensolver's arrays but for the eigenvectors."""
    rank = min(sizes.rank, sizes.total)
    per_worker = min(frequency.PIECE, max(sizes.blocks)) * rank + (EIGENSOLVER_ARRAYS - 1) * rank**2
    copies = 2 if len(sizes.blocks) > 1 else 1
    return Strategy("frequency", 8 * sizes.workers * per_worker + probe_bytes(sizes, copies))


class DirectRpa(Solvers):
    def strategies(self, sizes: Sizes, settings: Settings, tol: float, room: float) -> list[Strategy]:
        exact = dense_over_couplings(self.model, sizes, settings.quadrature, room)
        return allowed(exact, _over_frequencies(sizes), settings, is_reachable=True)

    def work(self, sizes: Sizes) -> Work:
        return Work((3 + _FREQUENCIES) * sizes.total * sizes.rank**2)

    def energy(self, space: Space, strategy: Strategy, points: int, tol: float) -> Correlation:
        if strategy.is_dense:
            return dense.ring_energy(space, False, points, strategy.batch)
        return frequency.rpa_energy(space, points, tol)

    def add_densities(self, densities: SpaceDensities, strategy: Strategy, points: int, tol: float) -> Correlation:
        result = self.energy(densities.space, strategy, points, tol)
        if strategy.is_dense:
            ring_densities.add_dense_densities(densities, ring_densities.Path.over_couplings(points), exchange=False)
        else:
            frequency.add_rpa_densities(densities, points, tol / 10)
        return result
