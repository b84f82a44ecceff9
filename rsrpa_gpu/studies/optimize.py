"""Geometry optimisation: its steps, their files, and the result."""

import logging
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.request import Source
from ..errors import ConvergenceError, InputError, RsrpaError
from ..methods import DEFAULT_METHOD
from ..optimiser.search import minimise
from ..options import Options
from ..outputs import protecting_inputs
from ..settings import MAX_FORCE, MAX_STEPS, positive, whole_number
from .gradient import require_free_atoms, surface_fields, surface_job
from .results import Result, announce
from .single import StorePath
from .surface import Point, Surface
from .trajectory import Trajectory

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class OptimizationResult(Result):
    """The last geometry. If it has not `converged`, `errors` says why."""

    converged: bool
    symbols: tuple[str, ...]
    positions: np.ndarray  # bohr
    #: The energy (Eh) and the largest force (Eh/bohr) of each step.
    steps: tuple[tuple[float, float], ...]

    @property
    def energy(self) -> float | None:
        return self.steps[-1][0] if self.steps else None

    def to_dict(self) -> dict[str, Any]:
        steps = [{"energy": energy, "largest_force": force} for energy, force in self.steps]
        geometry = {"symbols": list(self.symbols), "positions": self.positions.tolist()}
        return super().to_dict() | {"converged": self.converged, "energy": self.energy, **geometry, "steps": steps}


@dataclass
class _Walk:
    """Evaluates the optimiser's geometries. Those that the trajectory has do not count towards `steps_left`."""

    surface: Surface
    trajectory: Trajectory | None
    positions: np.ndarray
    steps_left: int
    steps: list[tuple[float, float]] = field(default_factory=list)

    def _compute(self, positions: np.ndarray) -> Point:
        if not self.steps_left:
            raise ConvergenceError(
                f"The geometry has not converged in {len(self.steps)} steps. Run the command again to go on."
            )
        self.steps_left -= 1
        for points in self.surface.at([positions]).values():
            return points[0]
        raise next(error for outcome in self.surface.outcomes for error in outcome.errors.values())

    def __call__(self, positions: np.ndarray) -> Point:
        known = self.trajectory.find(positions) if self.trajectory else None
        point = known or self._compute(positions)
        self.positions = positions
        self.steps.append((point.energy, float(np.abs(point.gradient).max())))
        origin = ", from the trajectory" * bool(known)
        log.info("step %d: %.9f Eh, largest force %.1e%s", len(self.steps), *self.steps[-1], origin)
        if self.trajectory:
            self.trajectory.save(positions, point, known is None)
        return point


def run_optimization(
    surface: Surface, output: str | PathLike[str] | None, max_steps: int, max_force: float
) -> OptimizationResult:
    job, force = surface.job, positive("max_force", max_force, 1e-7, 1)
    require_free_atoms(job, "an optimisation")
    for constraint in job.constraints:
        raise InputError(f"{constraint}, which an optimisation cannot honour yet. Remove that from the input.")
    if len(job.methods) > 1:
        raise InputError("An optimisation takes one method.")
    symbols, start, errors = [atom.element for atom in job.whole.atoms], np.array(job.given), {}
    trajectory = None if output is None else Trajectory(output, job)
    walk = _Walk(surface, trajectory, start, whole_number("max_steps", max_steps, 1, 10**6))
    try:
        minimise(walk, symbols, start, force)
    except RsrpaError as error:
        errors[job.methods[0].name] = error
    fields: dict[str, Any] = surface_fields(surface) | {"errors": errors}
    return OptimizationResult(
        converged=not errors, symbols=tuple(symbols), positions=walk.positions, steps=tuple(walk.steps), **fields
    )


def optimize(
    source: Source,
    method: str = DEFAULT_METHOD,
    *,
    output: str | PathLike[str] | None = None,
    max_steps: int = MAX_STEPS,
    max_force: float = MAX_FORCE,
    basis: BasisChoice | None = None,
    counterpoise: bool = False,
    numerical: bool = False,
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[Options],
) -> OptimizationResult:
    """Return the nearest minimum downhill. The other arguments are those of `gradient`.

    Each step goes to the XYZ file `output` and to a trajectory beside it, from which a rerun goes on.
    """
    with protecting_inputs():
        job = surface_job(source, method, basis, options, counterpoise)
        result = run_optimization(Surface(job, Dispatcher(store, executor), numerical), output, max_steps, max_force)
    announce(result, bool(result.steps))
    return result
