"""SOSEX, from the amplitudes of direct RPA."""

from ...runtime.stages import Work
from ...settings import TIGHTEST_TOL, Settings
from .. import sosex
from ..densities import SpaceDensities
from ..solvers import STRICTNESS, Solvers
from ..space import Correlation, Space
from ..strategy import Sizes, Strategy, allowed, dense_amplitudes, hessian_bytes

_CYCLES = 12
#: Seconds on two cores, per n² r.
_PRODUCT = 5e-10
#: Pulay's vectors and errors; V, Z, TV, the residual and two temporaries.
_ARRAYS = 2 * sosex.HISTORY + 6


class Sosex(Solvers):
    def strategies(self, sizes: Sizes, settings: Settings, tol: float, room: float) -> list[Strategy]:
        size, rank = sizes.total, min(sizes.rank, sizes.total)
        exact = dense_amplitudes(self.model, sizes).beside(8 * size**2)  # T, whole
        iterative = Strategy("subspace", 8 * _ARRAYS * size * rank, _PRODUCT * size**2 * rank)
        return allowed(exact, iterative.beside(hessian_bytes(self.model, sizes)), settings, tol >= TIGHTEST_TOL)

    def work(self, sizes: Sizes) -> Work:
        return Work(_CYCLES * 4 * sizes.product)

    def energy(self, space: Space, strategy: Strategy, points: int, tol: float) -> Correlation:
        return sosex.dense_energy(space) if strategy.is_dense else sosex.iterative_energy(space, tol)

    def add_densities(self, densities: SpaceDensities, strategy: Strategy, points: int, tol: float) -> Correlation:
        if strategy.is_dense:
            return sosex.add_dense_densities(densities)
        return sosex.add_iterative_densities(densities, tol=tol / STRICTNESS)
