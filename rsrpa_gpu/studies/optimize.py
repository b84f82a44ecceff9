"""Geometry optimisation and relaxed scans: their steps, their files, and the result."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.job import Job
from ..engine.request import Source
from ..errors import ConvergenceError, InputError, RsrpaError
from ..methods import DEFAULT_METHOD
from ..optimiser.approach import meeting
from ..optimiser.held import NOTHING, Held
from ..optimiser.quadratic import Sample
from ..optimiser.saddle import find_saddle
from ..optimiser.search import ENERGY_NOISE, minimise
from ..options import Options
from ..outputs import protecting_inputs
from ..settings import MAX_FORCE, MAX_STEPS
from ..value_checks import positive, whole_number
from .gradient import require_free_atoms, surface_fields, surface_job
from .results import Result, announce
from .search_request import Constraints, Search, search_of
from .single import StorePath
from .surface import Point, Surface
from .trajectory import Trajectory

log = logging.getLogger(__name__)

#: From one geometry to the next, a truncated energy may jump by so many times the threshold, for each atom.
_TRUNCATION_STEPS = 20
#: In Eh, for each atom: what the looser SCF and solver of precision 'light' leave.
_LIGHT_NOISE = 1e-7


@dataclass(frozen=True)
class ScanPoint:
    #: Each scanned coordinate, such as "distance 1 4", in angstrom or degrees.
    values: dict[str, float]
    energy: float  # Eh
    positions: np.ndarray  # bohr


@dataclass(frozen=True, kw_only=True)
class OptimizationResult(Result):
    """The last geometry. If it has not `converged`, `errors` says why."""

    converged: bool
    symbols: tuple[str, ...]
    positions: np.ndarray  # bohr
    #: The energy (Eh) and the largest force (Eh/bohr) of each step.
    #: Those of constraints and the grid's torque do not count.
    steps: tuple[tuple[float, float], ...]
    #: The coordinates that were held, in angstrom or degrees, and the finished points of a scan.
    held: dict[str, float] = field(default_factory=dict)
    scan: tuple[ScanPoint, ...] = ()

    @property
    def energy(self) -> float | None:
        return self.steps[-1][0] if self.steps else None

    def to_dict(self) -> dict[str, Any]:
        steps = [{"energy": energy, "largest_force": force} for energy, force in self.steps]
        geometry = {"symbols": list(self.symbols), "positions": self.positions.tolist()}
        scan = [vars(point) | {"positions": point.positions.tolist()} for point in self.scan]
        found = {"converged": self.converged, "energy": self.energy, **geometry, "steps": steps}
        return super().to_dict() | found | {"held": self.held, "scan": scan}


def energy_noise(job: Job) -> float:
    """Return the change of the energy, in Eh, below which no step may be judged by it."""
    threshold, atoms = job.settings.threshold(job.methods[0].model) or 0.0, len(job.whole.atoms)
    return ENERGY_NOISE + atoms * (_TRUNCATION_STEPS * threshold + _LIGHT_NOISE * ("tol" in job.settings.lightened))


@dataclass
class Walk:
    """Evaluates the optimiser's geometries. Those that the trajectory or the store has cost none of `max_steps`."""

    surface: Surface
    positions: np.ndarray
    max_steps: int
    trajectory: Trajectory | None = None
    #: Sees each geometry before it is computed, and may raise.
    watch: Callable[[np.ndarray], None] = lambda _: None
    steps: list[tuple[float, float]] = field(default_factory=list)
    _held: Held = NOTHING
    _steps_left: int = 0

    def _compute(self, positions: np.ndarray) -> Point:
        if not self._steps_left:
            raise ConvergenceError(
                f"The geometry has not converged in {len(self.steps)} steps. Run the command again to go on."
            )
        known = len(self.surface.outcomes)
        found, outcomes = self.surface.at([positions]), self.surface.outcomes[known:]
        self._steps_left -= not all(outcome.reused for outcome in outcomes)
        for points in found.values():
            return points[0]
        raise next(error for outcome in outcomes for error in outcome.errors.values())

    def __call__(self, positions: np.ndarray) -> Point:
        self.watch(positions)
        known = self.trajectory.find(positions) if self.trajectory else None
        point = known or self._compute(positions)
        free = Sample.of(positions, point.energy, point.gradient, self._held).gradient
        self.positions = positions
        self.steps.append((point.energy, float(np.abs(free).max())))
        origin = ", from the trajectory" * bool(known)
        log.info("step %d: %.9f Eh, largest force %.1e%s", len(self.steps), *self.steps[-1], origin)
        if self.trajectory:
            self.trajectory.save(positions, point, known is None)
        return point

    def _start(self, held: Held) -> tuple[list[str], np.ndarray]:
        symbols = [atom.element for atom in self.surface.job.whole.atoms]
        self._held, self._steps_left = held, self.max_steps
        return symbols, meeting(held, symbols, self.positions) if held else self.positions

    def to_minimum(self, force: float, held: Held = NOTHING) -> None:
        minimise(self, *self._start(held), force, held, energy_noise(self.surface.job))

    def to_saddle(self, force: float, held: Held) -> int:
        """Return the number of negative curvatures, as the search estimates it."""
        return find_saddle(self, *self._start(held), force, held)


def _saddle_note(negative: int, output: str | PathLike[str] | None) -> str:
    where = "frequencies at this geometry" if output is None else f"'rsrpa frequencies {output}'"
    return (
        f"The search's own Hessian has {negative} imaginary mode{'s' * (negative > 1)}, and a transition state has "
        f"one. That Hessian is an estimate: to count them, run {where} with the same settings."
    )


def run_optimization(
    surface: Surface, search: Search, output: str | PathLike[str] | None, max_steps: int, max_force: float
) -> OptimizationResult:
    job, force = surface.job, positive("max_force", max_force, 1e-7, 1, "Eh/bohr")
    if len(job.methods) > 1:
        raise InputError("An optimisation takes one method.")
    trajectory = None if output is None else Trajectory(output, job, is_scan=bool(search.scanned))
    walk = Walk(surface, np.array(job.given), whole_number("max_steps", max_steps, 1, 10**6), trajectory)
    errors, notes, scan = {}, [], []
    try:
        for held in search.points:
            if search.seeks_saddle:
                notes.append(_saddle_note(walk.to_saddle(force, held), output))
            else:
                walk.to_minimum(force, held)
            if search.scanned:
                values = {str(one): value * one.unit[1] for one, value in held.values if one in search.scanned}
                scan.append(ScanPoint(values, walk.steps[-1][0], walk.positions))
                log.info("point %d of the scan is done", len(scan))
                if trajectory:
                    trajectory.save_scan_point(walk.positions, walk.steps[-1][0])
    except RsrpaError as error:
        errors[job.methods[0].name] = error
    fields: dict[str, Any] = surface_fields(surface) | {"errors": errors}
    fields["notes"] += tuple(dict.fromkeys(notes))
    fields["settings"] |= {"rigid": bool(search.shapes), "transition_state": search.seeks_saddle}
    return OptimizationResult(
        converged=not errors,
        symbols=tuple(atom.element for atom in job.whole.atoms),
        positions=walk.positions,
        steps=tuple(walk.steps),
        held={str(one): value * one.unit[1] for one, value in search.kept},
        scan=tuple(scan),
        **fields,
    )


def optimize(
    source: Source,
    method: str = DEFAULT_METHOD,
    *,
    output: str | PathLike[str] | None = None,
    max_steps: int = MAX_STEPS,
    max_force: float = MAX_FORCE,
    constraints: Constraints = None,
    rigid: bool = False,
    transition_state: bool = False,
    basis: BasisChoice | None = None,
    counterpoise: bool = False,
    numerical: bool = False,
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[Options],
) -> OptimizationResult:
    """Return the nearest minimum downhill, or a `transition_state`. The other arguments are those of `gradient`.

    `constraints` is a file in geomeTRIC's syntax, or its text. `rigid` holds the shape of each fragment. Each step
    goes to the XYZ file `output` and to a trajectory beside it, from which a rerun goes on.
    """
    with protecting_inputs():
        job = surface_job(source, method, basis, options, counterpoise, uses_fragments=rigid)
        require_free_atoms(job, "an optimisation")
        job, search = search_of(job, constraints, rigid, transition_state)
        surface = Surface(job, Dispatcher(store, executor), numerical)
        result = run_optimization(surface, search, output, max_steps, max_force)
    announce(result, bool(result.steps))
    return result
