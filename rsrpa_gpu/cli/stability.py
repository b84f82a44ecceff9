"""rsrpa stability."""

from argparse import Namespace

from ..correlation.stability import HESSIANS, ZERO
from ..engine.precision import in_whole_space
from ..engine.runner import stability_report
from ..errors import InputError
from ..studies.results import SCHEMA_VERSION, describe_system, resolved_settings, versions
from ..studies.single import make_jobs
from .common import heading, request
from .report import Report, table


def run(arguments: Namespace) -> Report:
    job, *others = make_jobs(arguments.file, *request(arguments), counterpoise=False)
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
