"""Geometry optimisation. geomeTRIC takes the steps, in its coordinates for molecules that move as wholes."""

import logging
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Unpack

import numpy as np

from ..engine.request import Source
from ..errors import ConvergenceError, InputError, RsrpaError, missing_extra
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..settings import MAX_FORCE, MAX_STEPS, positive, whole_number
from ..system.basis import BasisChoice
from ..units import BOHR_IN_ANGSTROM
from .executors import AnyExecutor, Dispatcher
from .gradient import require_free_atoms, surface_fields, surface_job
from .results import Result, announce
from .single import StorePath
from .surface import Point, Surface
from .trajectory import Trajectory

log = logging.getLogger(__name__)

#: The last step, in angstrom, may be this many times the largest force that is allowed.
_STEP_PER_FORCE = 200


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


def _minimise(evaluate: Callable[[np.ndarray], Point], symbols: list[str], start: np.ndarray, force: float) -> None:
    try:
        from geometric import engine, errors, internal, molecule, nifty, params
        from geometric.optimize import Optimizer
    except ImportError:
        raise missing_extra("optimize", "geometric", "optimize") from None

    class Engine(engine.Engine):
        def calc_new(self, coords: np.ndarray, dirname: str) -> dict[str, object]:
            point = evaluate(coords.reshape(-1, 3).copy())
            return {"energy": point.energy, "gradient": point.gradient.ravel().copy()}

    limits = {
        "gmax": force,
        "grms": force / 1.5,
        "dmax": _STEP_PER_FORCE * force,
        "drms": _STEP_PER_FORCE * force / 1.5,
    }
    # subfrctor takes out the grid's small torque, which no step could remove.
    options = params.OptParams(maxiter=10**9, subfrctor=2, **{f"convergence_{k}": v for k, v in limits.items()})
    atoms, silenced, nifty.logger.disabled = molecule.Molecule(), nifty.logger.disabled, True
    atoms.elem, atoms.xyzs = symbols, [start * BOHR_IN_ANGSTROM]
    try:
        atoms.build_topology()
        coordinates = internal.DelocalizedInternalCoordinates(atoms, build=True, connect=False, addcart=False)
        with tempfile.TemporaryDirectory() as directory:
            Optimizer(start.flatten(), atoms, coordinates, Engine(atoms), directory, options).optimizeGeometry()
    except (errors.Error, RuntimeError, np.linalg.LinAlgError) as error:
        if isinstance(error, RsrpaError):
            raise
        raise ConvergenceError(f"geomeTRIC stopped ({error}). Start again from the last geometry.") from None
    finally:
        nifty.logger.disabled = silenced


@dataclass
class _Walk:
    """Evaluates the optimiser's geometries. Those that the trajectory has do not count towards `steps_left`."""

    surface: Surface
    trajectory: Trajectory | None
    positions: np.ndarray
    steps_left: int
    steps: list[tuple[float, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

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
            self.trajectory.save(positions, point, known is None, self.notes)
        return point


def run_optimization(
    surface: Surface, output: str | PathLike[str] | None, max_steps: int, max_force: float
) -> OptimizationResult:
    job, force = surface.job, positive("max_force", max_force, 1e-7, 1)
    require_free_atoms(job, "an optimisation")
    if len(job.methods) > 1:
        raise InputError("An optimisation takes one method.")
    symbols, start, errors = [atom.element for atom in job.whole.atoms], np.array(job.given), {}
    trajectory = None if output is None else Trajectory(output, job)
    walk = _Walk(surface, trajectory, start, whole_number("max_steps", max_steps, 1, 10**6))
    try:
        _minimise(walk, symbols, start, force)
    except RsrpaError as error:
        errors[job.methods[0].name] = error
    fields: dict[str, Any] = surface_fields(surface) | {"errors": errors}
    fields["notes"] += tuple(dict.fromkeys(walk.notes))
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
    """Return the nearest stationary geometry downhill. The other arguments are those of `gradient`.

    Each step goes to the XYZ file `output` and to a trajectory beside it, from which a rerun goes on.
    """
    job = surface_job(source, method, basis, options, counterpoise)
    result = run_optimization(Surface(job, Dispatcher(store, executor), numerical), output, max_steps, max_force)
    announce(result, bool(result.steps))
    return result
