"""Geometry optimisation, the search for a transition state, and relaxed scans."""

import logging
from os import PathLike
from typing import Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.request import Source
from ..errors import InputError, RsrpaError
from ..methods import DEFAULT_METHOD
from ..options import Options
from ..outputs import protecting_inputs
from ..results.optimization import OptimizationResult, ScanPoint
from ..results.tables import counted
from ..settings import MAX_FORCE, MAX_STEPS
from .campaign import Campaign, Rehearsal
from .forecast import Workload
from .level import Level
from .search_request import Constraints, search_of
from .study import StorePath, Study
from .surface import Surface, require_free_atoms, surface_series
from .trajectory import Trajectory
from .walk import Limits, Walk

log = logging.getLogger(__name__)


class OptimizationStudy(Study):
    def __init__(
        self,
        source: Source,
        level: Level,
        *,
        output: str | PathLike[str] | None,
        max_steps: int,
        max_force: float,
        constraints: Constraints,
        rigid: bool,
        transition_state: bool,
        counterpoise: bool,
        numerical: bool,
    ) -> None:
        self.level, self._output = level, output
        series = surface_series(source, level, counterpoise, uses_fragments=rigid)
        require_free_atoms(series.job, "an optimisation")
        if len(level.methods) > 1:
            raise InputError("An optimisation takes one method.")
        series, self._search = search_of(series, constraints, rigid, transition_state)
        self._surface = Surface(series, numerical)
        self._limits = Limits(max_steps, max_force)
        is_scan = bool(self._search.scanned)
        self._trajectory = None if output is None else Trajectory(output, self._surface.series, is_scan)
        self.outputs = self._trajectory.files if self._trajectory else ()

    def _saddle_note(self, negative: int) -> str:
        where = "frequencies at this geometry" if self._output is None else f"'rsrpa frequencies {self._output}'"
        return (
            f"The search's own Hessian has {counted(negative, 'imaginary mode')}, and a transition state has "
            f"one. That Hessian is an estimate: to count them, run {where} with the same settings."
        )

    def _go(self, walk: Walk, scan: list[ScanPoint]) -> Walk:
        """Take a walk to its end, and add each finished point to the `scan`."""
        search = self._search
        for held in search.points:
            if search.seeks_saddle:
                walk.campaign.notes.append(self._saddle_note(walk.to_saddle(held)))
            else:
                walk.to_minimum(held)
            if search.scanned:
                values = {str(one): value * one.unit[1] for one, value in held.values if one in search.scanned}
                scan.append(ScanPoint(values, walk.steps[-1][0], walk.positions))
                log.info("point %d of the scan is done", len(scan))
                if walk.trajectory:
                    walk.trajectory.save_scan_point(walk.positions, walk.steps[-1][0])
        return walk

    def _walk(self, campaign: Campaign, trajectory: Trajectory | None) -> Walk:
        return Walk(campaign, self._surface, self._surface.series.positions, self._limits, trajectory)

    def workload(self, rehearsal: Rehearsal) -> Workload:
        trajectory = self._trajectory and self._trajectory.read_only()
        guessed = self._surface.guessed(1)
        details = {"geometries": guessed[0][1]}
        if rehearsal.through(lambda campaign: self._go(self._walk(campaign, trajectory), [])):
            return Workload(proviso=", since every step is known", details=details)
        return Workload([], guessed, " for each step, of which a complex takes 10 to 50", details=details)

    def run(self, campaign: Campaign) -> OptimizationResult:
        search, walk = self._search, self._walk(campaign, self._trajectory)
        scan: list[ScanPoint] = []
        errors = {}
        try:
            self._go(walk, scan)
        except RsrpaError as error:
            errors[self.level.methods[0].name] = error
        return OptimizationResult(
            converged=not errors,
            symbols=tuple(self._surface.job.whole.elements),
            positions=walk.positions,
            steps=tuple(walk.steps),
            held={str(one): value * one.unit[1] for one, value in search.kept},
            scan=tuple(scan),
            _units={str(one): one.unit[0] for own in search.constraints for one in own.coordinates},
            _shapes=tuple(list(shape.atoms) for shape in search.shapes),
            _files=tuple(self.outputs),
            **self._surface.fields(campaign, errors, rigid=bool(search.shapes), transition_state=search.seeks_saddle),
        )


def optimize(  # type: ignore[misc]  # the options name `method` too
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
    dry_run: bool = False,
    **options: Unpack[Options],
) -> OptimizationResult:
    """Return the nearest minimum downhill, or a `transition_state`. The other arguments are those of `gradient`.

    `constraints` is a file in geomeTRIC's syntax, or its text. `rigid` holds the shape of each fragment. Each step
    goes to the XYZ file `output` and to a trajectory beside it, from which a rerun goes on.
    """
    with protecting_inputs():
        study = OptimizationStudy(
            source,
            Level.of(method, basis, options),
            output=output,
            max_steps=max_steps,
            max_force=max_force,
            constraints=constraints,
            rigid=rigid,
            transition_state=transition_state,
            counterpoise=counterpoise,
            numerical=numerical,
        )
    return study.answer(store, executor, dry_run)
