"""--dry-run: the plans of a command's jobs, their number and their total time."""

from collections.abc import Sequence
from typing import Any

from ..engine.job import Job
from ..engine.placement import Placer
from ..engine.plan import method_groups
from ..studies.results import SCHEMA_VERSION, describe_system, resolved_settings
from .common import heading
from .report import Report, table

_COLUMNS = {
    "excitations": "excitations",
    "fitting_functions": "fitting functions",
    "host_mb": "host memory / MB",
    "device_mb": "device / MB",
    "scratch_mb": "scratch / MB",
    "budget_mb": "budget / MB",
    "cpu_seconds": "rough CPU time / s",
}


def _planned(job: Job, repeats: int) -> dict[str, Any]:
    placement = Placer(job, method_groups(job)).place(dry_run=True)
    return {
        "system": describe_system(job),
        "settings": resolved_settings(job),
        "device": placement.backend.name,
        "plans": [plan.to_dict() for plan in placement.plans],
        "notes": list(dict.fromkeys([*placement.notes, *placement.warnings(), *job.notes])),
        "jobs": repeats,
    }


def _paragraphs(planned: dict[str, Any]) -> list[list[str]]:
    rows = [
        [name, solver, *(f"{plan[key]:.0f}" for key in _COLUMNS)]
        for plan in planned["plans"]
        for name, solver in plan["solvers"].items()
    ]
    lines = table(["method", "solver", *_COLUMNS.values()], rows)
    if planned["jobs"] > 1:
        lines.append(f"{planned['jobs']} jobs are like this one")
    return [heading(planned["system"], planned["settings"]), lines, [f"note: {note}" for note in planned["notes"]]]


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def dry_run(jobs: Sequence[Job], repeats: Sequence[int], proviso: str = "") -> Report:
    """Report the plan of each job, which stands for `repeats` like it, without running any."""
    planned = list(map(_planned, jobs, repeats))
    seconds = sum(entry["jobs"] * plan["cpu_seconds"] for entry in planned for plan in entry["plans"])
    # Each subsystem of a many-body expansion counts, though they all share their integrals.
    count = sum(times * (len(job.parts) if job.many_body else 1) for job, times in zip(jobs, repeats))
    paragraphs = [paragraph for entry in planned for paragraph in _paragraphs(entry)]
    if count > 1 or proviso:
        paragraphs.append(
            [f"in all: {count} job{'s' * (count > 1)} and roughly {_duration(seconds)} on this CPU{proviso}"]
        )
    data = {"schema_version": SCHEMA_VERSION, "dry_run": planned, "jobs": count, "total_cpu_seconds": seconds}
    return Report(data, paragraphs)
