"""rsrpa stability."""

from argparse import Namespace

from ..correlation.stability import HESSIANS, ZERO
from ..engine.precision import in_whole_space
from ..engine.runner import stability_report
from ..errors import InputError
from ..results.base import SCHEMA_VERSION, versions
from ..results.description import describe_system, heading, resolved_settings
from ..results.tables import table
from .common import level_of
from .report import Report


def run(arguments: Namespace) -> Report:
    job, *others = level_of(arguments).series(arguments.file, counterpoise=False).jobs
    job = in_whole_space(job, "the report is of that")
    if others or job.settings.truncate:
        raise InputError("A stability report takes one basis, and its whole space.")
    report, notes = stability_report(job)
    notes = [*job.notes, *notes]
    rows = (
        [
            f"{reference} {kind}",
            *(f"{lowest[name]:.6f}" for name in HESSIANS),
            "unstable" if min(lowest.values()) < -ZERO else "stable",
        ]
        for reference, kinds in report.items()
        for kind, lowest in kinds.items()
    )
    system, settings = describe_system(job), resolved_settings(job)
    data = {"schema_version": SCHEMA_VERSION, "versions": versions(), "settings": settings, "system": system}
    lines = table(["lowest eigenvalue / Eh", *HESSIANS, ""], rows) or ["There are no excitations."]
    footer = ["Triplet excitations do not enter RPAx or RPAx-SO2.", *(f"note: {note}" for note in notes)]
    return Report(data | {"stability": report, "notes": notes}, [heading(system, settings), lines, footer])
