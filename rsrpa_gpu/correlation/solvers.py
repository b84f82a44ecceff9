"""What each model on a space of excitations must provide. The models themselves are in models/."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import ResourceError
from ..methods.models import Model
from ..runtime.stages import Work
from ..settings import Settings
from ..units import MEGABYTE
from .densities import SpaceDensities
from .space import Correlation, Space
from .strategy import Sizes, Strategy

#: The densities' error is of first order in the residuals, where the energy's is of second. So the iterative
#: solvers converge this many times further.
STRICTNESS = 20


@dataclass(frozen=True)
class Solvers(ABC):
    """`points` are those of the λ quadrature, and `tol` is the energy's target error."""

    model: Model

    @abstractmethod
    def strategies(self, sizes: Sizes, settings: Settings, tol: float, room: float) -> list[Strategy]:
        """Return those that the settings allow, the fastest first. They are laid out for `room` bytes."""

    @abstractmethod
    def work(self, sizes: Sizes) -> Work: ...

    @abstractmethod
    def energy(self, space: Space, strategy: Strategy, points: int, tol: float) -> Correlation: ...

    def energies(
        self, space: Space, wanted: Sequence[Model], strategy: Strategy, points: int, tol: float
    ) -> dict[Model, Correlation]:
        """Return its own energy, and that of any other `wanted` model which comes at no extra cost."""
        return {self.model: self.energy(space, strategy, points, tol)}

    def comes_with(self, other: Model) -> bool:
        """Say whether the `energies` of another model may include this one's."""
        return False

    def add_densities(self, densities: SpaceDensities, strategy: Strategy, points: int, tol: float) -> Correlation:
        """Add the derivatives of the energy, and return it. A model that is `differentiable` has this."""
        raise NotImplementedError

    def best_strategy(self, sizes: Sizes, settings: Settings, tol: float, room: float) -> Strategy:
        """Return the fastest that `room` bytes can hold, or else the smallest."""
        return min(self.strategies(sizes, settings, tol, room), key=lambda option: max(option.bytes, room))

    def fitting_strategy(self, sizes: Sizes, settings: Settings, tol: float, room: float) -> Strategy:
        """Return the `best_strategy`, or raise ResourceError if it does not fit."""
        least = self.best_strategy(sizes, settings, tol, room)
        if least.bytes <= room:
            return least
        raise ResourceError(
            f"{self.model.name} on {sizes.total} excitations needs {least.bytes / MEGABYTE:.0f} MB more "
            f"{'device ' if sizes.on_device else ''}memory with the {least.solver} solver, and "
            f"{max(0, room) / MEGABYTE:.0f} MB are left. Raise --max-memory, use --solver auto"
            f"{' or --truncate normal' * self.model.truncation_saves_memory}, or take a smaller basis."
        )
