"""What a dry run gives: the total first, and then the jobs that make it up. It takes one screen for any study."""

from dataclasses import dataclass, field
from typing import Any

from .base import Printable
from .description import heading, theory_line
from .tables import Paragraph, counted, shared_notes, table

_COLUMNS = {
    "excitations": "excitations",
    "fitting_functions": "fitting functions",
    "host_mb": "host memory / MB",
    "device_mb": "device / MB",
    "scratch_mb": "scratch / MB",
    "budget_mb": "budget / MB",
    "cpu_seconds": "rough CPU time / s",
}
_STAGE_COLUMNS = "host_mb", "device_mb", "cpu_seconds"
_SPACE_COLUMNS = "host_mb", "device_mb", "scratch_mb"
#: The rest is in the JSON form.
_MOST_ROWS, _MOST_NOTES, _MOST_NAMES = 8, 6, 3
#: A kind of job: its `label`, `system`, `settings`, `device`, `plans` and `notes`, and the number of such `jobs`.
Planned = dict[str, Any]


def seconds_of(kind: Planned) -> float:
    return float(kind["jobs"] * sum(plan["cpu_seconds"] for plan in kind["plans"]))


def _most(kinds: list[Planned], key: str) -> float:
    return max((plan[key] for kind in kinds for plan in kind["plans"]), default=0)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


@dataclass(frozen=True, kw_only=True, repr=False)
class Forecast(Printable):
    """`dry_run` has a plan for each kind of job. `refusals` says what would not run."""

    dry_run: list[Planned]
    #: Those that are still to be computed, and those that the store has.
    jobs: int
    stored_jobs: int
    total_cpu_seconds: float
    refusals: list[str]
    #: What the total rests on, and what the study adds to the text and to the JSON form.
    _proviso: str = ""
    _remarks: list[Paragraph] = field(default_factory=list)
    _details: dict[str, Any] = field(default_factory=dict)

    def failures(self) -> list[str]:
        return self.refusals

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | self._details

    def paragraphs(self) -> list[Paragraph]:
        plans = _one_kind(self.dry_run[0]) if len(self.dry_run) == 1 else self._many_kinds()
        return [self._total(), *self._remarks, *plans, self._notes()]

    def _total(self) -> Paragraph:
        time = _duration(self.total_cpu_seconds)
        lines = [f"in all: {counted(self.jobs, 'job')} and roughly {time} on this CPU{self._proviso}"]
        places = "memory", "device memory", "scratch"
        sizes = {place: _most(self.dry_run, key) for place, key in zip(places, _SPACE_COLUMNS)}
        if any(sizes.values()):
            lines.append("at most: " + ", ".join(f"{size:.0f} MB of {place}" for place, size in sizes.items() if size))
        if self.stored_jobs:
            lines.append(f"the store has {counted(self.stored_jobs, 'job')} already")
        return lines

    def _many_kinds(self) -> list[Paragraph]:
        kinds = sorted((kind for kind in self.dry_run if kind["plans"]), key=seconds_of, reverse=True)
        if not kinds:
            return []

        def row(label: str, own: list[Planned]) -> list[str]:
            count = sum(kind["jobs"] for kind in own)
            functions = max(kind["system"]["basis_functions"] for kind in own)
            space = (f"{_most(own, key):.0f}" for key in _SPACE_COLUMNS)
            return [label, str(count), str(functions), *space, _duration(sum(map(seconds_of, own)))]

        labels = list(dict.fromkeys(kind["label"] for kind in kinds))[:_MOST_ROWS]
        rows = [row(label, [kind for kind in kinds if kind["label"] == label]) for label in labels]
        if others := [kind for kind in kinds if kind["label"] not in labels]:
            rows.append(row(counted(len(others), "other kind"), others))
        bases = " and ".join(dict.fromkeys(kind["settings"]["basis"] for kind in kinds))
        header = ["jobs like", "count", "functions", *map(_COLUMNS.__getitem__, _SPACE_COLUMNS), "time of all"]
        return [[theory_line(kinds[0]["settings"] | {"basis": bases})], table(header, rows)]

    def _notes(self) -> Paragraph:
        kinds = [kind for kind in self.dry_run if kind["plans"]] or self.dry_run
        by_label: dict[str, list[str]] = {}
        for kind in kinds:
            by_label.setdefault(kind["label"], []).extend(kind["notes"])
        notes = shared_notes(by_label, _MOST_NAMES)
        if len(kinds) > 1 and len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"--json has {counted(len(notes) - _MOST_NOTES, 'more note')}."]
        return [f"note: {note}" for note in notes]


def _one_kind(kind: Planned) -> list[Paragraph]:
    methods, stages = [], []
    for plan in kind["plans"]:
        figures = [f"{plan[key]:.0f}" for key in _COLUMNS]
        methods += [[name, solver, *figures] for name, solver in plan["solvers"].items()]
        for stage in plan["stages"]:
            stages.append([stage["name"], stage["device"], *(f"{stage[key]:.0f}" for key in _STAGE_COLUMNS)])
    return [
        heading(kind["system"], kind["settings"]),
        table(["method", "solver", *_COLUMNS.values()], methods),
        table(["stage", "device", *map(_COLUMNS.__getitem__, _STAGE_COLUMNS)], stages),
    ]
