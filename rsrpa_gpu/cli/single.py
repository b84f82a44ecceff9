"""What the commands for one geometry share."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from ..studies.single import gather, has_numbers, make_jobs
from .common import dispatcher, framed, request
from .dry_run import dry_run
from .report import Report


def run_single(arguments: Namespace, tabulate: Callable[[Any, str], list[str]], counterpoise: bool) -> Report:
    """Run one geometry. `tabulate` makes the table of a result, under a title."""
    jobs = make_jobs(arguments.file, *request(arguments), counterpoise, getattr(arguments, "many_body", None))
    if arguments.dry_run:
        return dry_run(jobs, [1] * len(jobs), arguments.store)
    with dispatcher(arguments) as runner:
        result = gather(jobs, runner.run(jobs))
    series = [tabulate(one, basis) for basis, one in result.by_basis.items()]
    return framed(result, [*series, tabulate(result, "basis-set limit" if series else "method")], has_numbers(result))
