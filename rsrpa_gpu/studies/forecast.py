"""The dry run of any study: it sorts the jobs into kinds, and plans one of each kind."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..dispatch import Dispatcher
from ..engine.job import Job
from ..engine.placement import Placement, Placer
from ..engine.plan import figures
from ..engine.planning import Refusal, Settled
from ..errors import ResourceError
from ..results.description import describe_system, resolved_settings
from ..results.forecast import Forecast, Planned, seconds_of
from ..results.tables import Paragraph
from .level import Series
from .sums import Sum


@dataclass(frozen=True)
class LastStage:
    """Work that a study does by itself, after its jobs."""

    name: str
    bytes: float
    seconds: float

    def add_to(self, plan: dict[str, Any]) -> None:
        stage: dict[str, Any] = {"name": self.name, "device": "cpu", **figures(self.bytes, 0, self.seconds)}
        plan["stages"].append(stage)
        plan["host_mb"] = max(plan["host_mb"], stage["host_mb"])
        plan["cpu_seconds"] += stage["cpu_seconds"]


@dataclass(frozen=True)
class Workload:
    """What a study will compute: its known sums, and for its searches about how many geometries like each of some."""

    sums: Sequence[Sum] = ()
    guessed: Sequence[tuple[Series, int]] = ()
    #: What those numbers rest on, as the end of a sentence.
    proviso: str = ""
    last: LastStage | None = None
    refusals: Sequence[str] = ()
    #: What the study adds to the text, and to the JSON form.
    remarks: Sequence[Paragraph] = ()
    details: dict[str, Any] = field(default_factory=dict)
    #: Whether jobs that differ only in their geometry get a plan each.
    one_by_one: bool = False


@dataclass
class _Kind:
    """Jobs that cost alike: the first of them, what is left of it to do, the SCFs that it has, and their number."""

    job: Job
    left: Job
    converged: Settled
    count: int = 0

    @property
    def key(self) -> Hashable:
        left = self.left
        parts = sorted((part.formula, part.charge, part.spin) for part in left.mean_field_parts)
        return left.task, left.whole.functions, left.basis_name, tuple(parts), len(self.converged)


def _candidates(workload: Workload, dispatcher: Dispatcher) -> Iterator[tuple[_Kind, int]]:
    jobs = {job.identity: job for one in workload.sums for series in one.geometries for job in series.runs}
    for job in jobs.values():
        yield _Kind(job, *dispatcher.remaining(job)), 1
    for series, count in workload.guessed:
        for job in series.runs:
            yield _Kind(job, job, ()), count


def _kinds(workload: Workload, dispatcher: Dispatcher) -> list[_Kind]:
    kinds: dict[Hashable, _Kind] = {}
    for kind, count in _candidates(workload, dispatcher):
        key = kind.job.identity if workload.one_by_one else kind.key
        kinds.setdefault(key, kind).count += count
    return list(kinds.values())


def _planned(kind: _Kind, refusals: list[Refusal]) -> Planned:
    job = kind.job
    placer = Placer(kind.left, kind.converged)
    try:
        placement = placer.place(dry_run=True)
    except ResourceError:
        if not placer.refused:
            raise
        refusals.append(placer.refused[-1])
        plan = placer.refused[-1].plan
        placement = Placement(plan.backend, [plan], ("It does not fit: the plan is that with enough room.",))
    notes = [*placement.notes, *placement.warnings(), *job.notes]
    notes += [f"The store has {method.name} already." for method in job.methods if method not in kind.left.methods]
    if kind.converged:
        notes.append(f"The store has {len(kind.converged)} of the SCFs already.")
    return {
        "label": job.label,
        "system": describe_system(job),
        "settings": resolved_settings(job),
        "device": placement.backend.name,
        "plans": [plan.to_dict() for plan in placement.plans],
        "notes": list(dict.fromkeys(notes)),
        "jobs": kind.count,
    }


def _largest_refusal(refusals: list[Refusal]) -> list[str]:
    if len(refusals) < 2:
        return [refusal.message for refusal in refusals]
    largest = max(refusals, key=lambda refusal: max(refusal.plan.allocation.host))
    return [f"{len(refusals)} kinds of job do not fit. The largest is {largest.plan.job.label}. {largest.message}"]


def _job_count(kind: _Kind) -> int:
    """Each subsystem of a many-body expansion counts, though they all share their integrals."""
    return kind.count * (len(kind.job.parts) if kind.job.many_body else 1)


def forecast(workload: Workload, dispatcher: Dispatcher) -> Forecast:
    kinds = _kinds(workload, dispatcher)
    refusals: list[Refusal] = []
    planned = [_planned(kind, refusals) for kind in kinds]
    single = [plan for kind in planned if kind["jobs"] == 1 for plan in kind["plans"]]
    seconds = sum(map(seconds_of, planned))
    if workload.last:
        seconds += workload.last.seconds
        if single:
            workload.last.add_to(single[0])
    return Forecast(
        dry_run=planned,
        jobs=sum(_job_count(kind) for kind in kinds if kind.left.methods),
        stored_jobs=sum(_job_count(kind) for kind in kinds if not kind.left.methods),
        total_cpu_seconds=seconds,
        refusals=[*_largest_refusal(refusals), *workload.refusals],
        _proviso=workload.proviso,
        _remarks=list(workload.remarks),
        _details=workload.details,
    )
