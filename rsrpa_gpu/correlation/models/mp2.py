"""Second order, which is a direct sum."""

from ...runtime.stages import Work
from ...settings import Settings
from .. import mp2
from ..densities import SpaceDensities
from ..solvers import Solvers
from ..space import Correlation, Space
from ..strategy import Sizes, Strategy, tile_bytes


class Mp2(Solvers):
    def strategies(self, sizes: Sizes, settings: Settings, tol: float, room: float) -> list[Strategy]:
        width = min(sizes.total, max(mp2.WIDEST_TILE, sizes.band))
        return [Strategy("direct", tile_bytes(sizes, width))]

    def work(self, sizes: Sizes) -> Work:
        return Work(sizes.total**2 * sizes.rank)

    def energy(self, space: Space, strategy: Strategy, points: int, tol: float) -> Correlation:
        return mp2.mp2_energy(space)

    def add_densities(self, densities: SpaceDensities, strategy: Strategy, points: int, tol: float) -> Correlation:
        result = mp2.mp2_energy(densities.space)
        mp2.add_mp2_densities(densities)
        return result
