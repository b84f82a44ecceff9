"""The one driver of a search on a surface. Optimisations, binding energies and a crystal's relaxation all take it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..engine.job import Job
from ..errors import ConvergenceError
from ..optimiser.approach import meeting
from ..optimiser.held import NOTHING, Held
from ..optimiser.quadratic import Sample
from ..optimiser.saddle import find_saddle
from ..optimiser.search import ENERGY_NOISE, minimise
from ..settings import MAX_FORCE, MAX_STEPS
from ..value_checks import positive, whole_number
from .campaign import Campaign
from .surface import Point, Surface
from .trajectory import Trajectory

log = logging.getLogger(__name__)

#: From one geometry to the next, a truncated energy may jump by so many times the threshold, for each atom.
_TRUNCATION_STEPS = 20
#: In Eh, for each atom: what the looser SCF and solver of precision 'light' leave.
_LIGHT_NOISE = 1e-7


@dataclass(frozen=True)
class Limits:
    """When a search ends: after so many computed steps, or at a largest force in Eh/bohr."""

    steps: int = MAX_STEPS
    force: float = MAX_FORCE

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", whole_number("max_steps", self.steps, 1, 10**6))
        object.__setattr__(self, "force", positive("max_force", self.force, 1e-7, 1, "Eh/bohr"))


def energy_noise(job: Job) -> float:
    """Return the change of the energy, in Eh, below which no step may be judged by it."""
    threshold = job.settings.threshold(job.methods[0].model)
    per_atom = _TRUNCATION_STEPS * threshold if threshold else 0.0
    if "tol" in job.settings.lightened:
        per_atom += _LIGHT_NOISE
    return ENERGY_NOISE + len(job.whole.atoms) * per_atom


@dataclass
class Walk:
    """Evaluates the optimiser's geometries. Those that the trajectory or the store has do not count as steps."""

    campaign: Campaign
    surface: Surface
    positions: np.ndarray
    limits: Limits
    trajectory: Trajectory | None = None
    #: Sees each geometry before it is computed, and may raise.
    watch: Callable[[np.ndarray], None] = lambda _: None
    #: The energy and the largest force at each geometry.
    steps: list[tuple[float, float]] = field(default_factory=list)
    _held: Held = NOTHING
    _steps_left: int = 0

    def _compute(self, positions: np.ndarray) -> Point:
        if not self._steps_left:
            raise ConvergenceError(
                f"The geometry has not converged in {len(self.steps)} steps. Run the command again to go on."
            )
        sums, computed = self.surface.sums(positions), self.campaign.computed
        self.campaign.compute(sums)
        if self.campaign.computed > computed:
            self._steps_left -= 1
        return self.surface.point(self.campaign, sums, self.surface.series.names[0])

    def __call__(self, positions: np.ndarray) -> Point:
        self.watch(positions)
        known = self.trajectory.find(positions) if self.trajectory else None
        point = known or self._compute(positions)
        free = Sample.of(positions, point.energy, point.gradient, self._held).gradient
        self.positions = positions
        self.steps.append((point.energy, float(np.abs(free).max())))
        origin = ", from the trajectory" if known else ""
        log.info("step %d: %.9f Eh, largest force %.1e%s", len(self.steps), *self.steps[-1], origin)
        if self.trajectory:
            self.trajectory.save(positions, point, known is None)
        return point

    def _start(self, held: Held) -> np.ndarray:
        self._held, self._steps_left = held, self.limits.steps
        return meeting(held, self.surface.job.whole.elements, self.positions) if held else self.positions

    def to_minimum(self, held: Held = NOTHING) -> np.ndarray:
        job = self.surface.job
        minimise(self, job.whole.elements, self._start(held), self.limits.force, held, energy_noise(job))
        return self.positions

    def to_saddle(self, held: Held) -> int:
        """Return the number of negative curvatures, as the search estimates it."""
        return find_saddle(self, self.surface.job.whole.elements, self._start(held), self.limits.force, held)
