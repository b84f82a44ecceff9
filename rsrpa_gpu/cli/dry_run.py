"""--dry-run: the plans of a command's jobs, their number and their total time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..dispatch import Dispatcher
from ..engine.job import Job
from ..engine.placement import Placement, Placer
from ..engine.plan import figures
from ..engine.planning import TooLargeError
from ..errors import ResourceError
from ..studies.results import SCHEMA_VERSION, describe_system, resolved_settings
from .common import heading
from .report import REFUSED, Report, table

_COLUMNS = {
    "excitations": "excitations",
    "fitting_functions": "fitting functions",
    "host_mb": "host memory / MB",
    "device_mb": "device / MB",
    "scratch_mb": "scratch / MB",
    "budget_mb": "budget / MB",
    "cpu_seconds": "rough CPU time / s",
}
_STAGE_COLUMNS = ("host_mb", "device_mb", "cpu_seconds")


@dataclass(frozen=True)
class LastStage:
    """Work that a command does by itself, after its jobs."""

    name: str
    bytes: float
    seconds: float
    #: Raises ResourceError if it does not fit.
    require_memory: Callable[[], None]

    def add_to(self, plan: dict[str, Any]) -> None:
        stage: dict[str, Any] = {"name": self.name, "device": "cpu", **figures(self.bytes, 0, self.seconds)}
        plan["stages"].append(stage)
        plan["host_mb"] = max(plan["host_mb"], stage["host_mb"])
        plan["cpu_seconds"] += stage["cpu_seconds"]


def _planned(job: Job, repeats: int, dispatcher: Dispatcher, refusals: list[ResourceError]) -> dict[str, Any]:
    """A job that stands for others is planned whole, since the store may not have those."""
    left, converged = dispatcher.remaining(job) if repeats == 1 else (job, set())
    try:
        placement = Placer(left, converged).place(dry_run=True)
    except TooLargeError as error:
        refusals.append(error)
        placement = Placement(error.plan.backend, [error.plan], (f"This is the plan with enough room. {error}",))
    stored = [f"The store has {method.name} already." for method in job.methods if method not in left.methods]
    stored += [f"The store has {len(converged)} of the SCFs already."] if converged else []
    return {
        "system": describe_system(job),
        "settings": resolved_settings(job),
        "device": placement.backend.name,
        "plans": [plan.to_dict() for plan in placement.plans],
        "notes": list(dict.fromkeys([*placement.notes, *placement.warnings(), *job.notes, *stored])),
        "jobs": repeats,
    }


def _paragraphs(planned: dict[str, Any]) -> list[list[str]]:
    rows = [
        [name, solver, *(f"{plan[key]:.0f}" for key in _COLUMNS)]
        for plan in planned["plans"]
        for name, solver in plan["solvers"].items()
    ]
    stages = [
        [stage["name"], stage["device"], *(f"{stage[key]:.0f}" for key in _STAGE_COLUMNS)]
        for plan in planned["plans"]
        for stage in plan["stages"]
    ]
    lines = table(["method", "solver", *_COLUMNS.values()], rows)
    if planned["jobs"] > 1:
        lines.append(f"{planned['jobs']} jobs are like this one")
    by_stage = table(["stage", "device", *map(_COLUMNS.__getitem__, _STAGE_COLUMNS)], stages)
    notes = [f"note: {note}" for note in planned["notes"]]
    return [heading(planned["system"], planned["settings"]), lines, by_stage, notes]


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def existing_store(store: str | None) -> Dispatcher:
    """A dry run makes no directory."""
    return Dispatcher(store if store and Path(store).is_dir() else None)


def dry_run(
    jobs: Sequence[Job], repeats: Sequence[int], store: str | None, proviso: str = "", last: LastStage | None = None
) -> Report:
    """Report the plan of each job, which stands for `repeats` like it, without running any."""
    dispatcher = existing_store(store)
    refusals: list[ResourceError] = []
    planned = [_planned(job, times, dispatcher, refusals) for job, times in zip(jobs, repeats)]
    if last:
        if single := [plan for entry in planned if entry["jobs"] == 1 for plan in entry["plans"]]:
            last.add_to(single[0])
        try:
            last.require_memory()
        except ResourceError as error:
            refusals.append(error)
    seconds = sum(entry["jobs"] * plan["cpu_seconds"] for entry in planned for plan in entry["plans"])
    # Each subsystem of a many-body expansion counts, though they all share their integrals.
    count = sum(times * (len(job.parts) if job.many_body else 1) for job, times in zip(jobs, repeats))
    paragraphs = [paragraph for entry in planned for paragraph in _paragraphs(entry)]
    if count > 1 or proviso:
        paragraphs.append(
            [f"in all: {count} job{'s' * (count > 1)} and roughly {_duration(seconds)} on this CPU{proviso}"]
        )
    data = {"schema_version": SCHEMA_VERSION, "dry_run": planned, "jobs": count, "total_cpu_seconds": seconds}
    return Report(data, paragraphs, list(dict.fromkeys(map(str, refusals))), failure_status=REFUSED)
