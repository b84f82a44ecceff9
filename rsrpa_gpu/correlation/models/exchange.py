"""RPAx and RPAx-SO2, whose Hessians hold the exchange kernel. One run of the subspace solver gives both."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from ...methods.models import RPAX, SO2, Model
from ...runtime.stages import Work
from ...settings import TIGHTEST_TOL, Settings
from .. import dense, subspace
from ..densities import SpaceDensities
from ..probe_group import Retired
from ..ring_densities import Path, add_dense_densities, add_probe_densities
from ..solvers import STRICTNESS, Solvers
from ..space import Correlation, Space
from ..strategy import PRODUCTS, Sizes, Strategy, allowed, dense_amplitudes, dense_over_couplings, in_subspaces


class _WithExchange(Solvers):
    @abstractmethod
    def _dense_strategy(self, sizes: Sizes, points: int, room: float) -> Strategy: ...

    @abstractmethod
    def _dense_energy(self, space: Space, strategy: Strategy, points: int) -> Correlation: ...

    @abstractmethod
    def _path(self, points: int) -> Path: ...

    def strategies(self, sizes: Sizes, settings: Settings, tol: float, room: float) -> list[Strategy]:
        exact = self._dense_strategy(sizes, settings.quadrature, room)
        return allowed(exact, in_subspaces(self.model, sizes, tol, room), settings, tol >= TIGHTEST_TOL)

    def work(self, sizes: Sizes) -> Work:
        return Work(other=PRODUCTS * sizes.product)

    def energy(self, space: Space, strategy: Strategy, points: int, tol: float) -> Correlation:
        return self.energies(space, [self.model], strategy, points, tol)[self.model]

    def energies(
        self, space: Space, wanted: Sequence[Model], strategy: Strategy, points: int, tol: float
    ) -> dict[Model, Correlation]:
        if strategy.is_dense:
            return {self.model: self._dense_energy(space, strategy, points)}
        both = [model for model in wanted if model in (RPAX, SO2)]
        return subspace.exchange_energies(space, both, points, tol, strategy.workspace)

    def add_densities(self, densities: SpaceDensities, strategy: Strategy, points: int, tol: float) -> Correlation:
        if strategy.is_dense:
            result = self._dense_energy(densities.space, strategy, points)
            add_dense_densities(densities, self._path(points), exchange=True)
            return result
        retired: list[list[Retired]] = []
        workspace = replace(strategy.workspace, strictness=STRICTNESS)
        found = subspace.exchange_energies(densities.space, [self.model], points, tol, workspace, retired)
        add_probe_densities(densities, retired, self._path(points), workspace.dtype)
        return found[self.model]


class Rpax(_WithExchange):
    def _dense_strategy(self, sizes: Sizes, points: int, room: float) -> Strategy:
        return dense_over_couplings(self.model, sizes, points, room)

    def _dense_energy(self, space: Space, strategy: Strategy, points: int) -> Correlation:
        return dense.ring_energy(space, True, points, strategy.batch)

    def _path(self, points: int) -> Path:
        return Path.over_couplings(points)


class So2(_WithExchange):
    def comes_with(self, other: Model) -> bool:
        return other == RPAX

    def _dense_strategy(self, sizes: Sizes, points: int, room: float) -> Strategy:
        return dense_amplitudes(self.model, sizes)

    def _dense_energy(self, space: Space, strategy: Strategy, points: int) -> Correlation:
        return dense.so2_energy(space)

    def _path(self, points: int) -> Path:
        return Path.of_amplitudes()
