"""What the calculating commands share: their options, their dispatcher, and the frame of their reports."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from ..backend.choice import make_backend
from ..engine.job import Job
from ..engine.placement import Placer
from ..engine.plan import method_groups
from ..engine.request import Overrides
from ..methods import DEFAULT_METHOD
from ..settings import Settings
from ..studies.executors import Dispatcher, dask_executor
from ..studies.results import SCHEMA_VERSION, Result, describe_system, resolved_settings
from ..studies.single import gather, has_numbers, make_jobs
from .report import REFUSED, Report, error_status, table

_PLAN_COLUMNS = {
    "excitations": "excitations",
    "fitting_functions": "fitting functions",
    "host_mb": "host memory / MB",
    "device_mb": "device / MB",
    "scratch_mb": "scratch / MB",
    "budget_mb": "budget / MB",
    "cpu_seconds": "rough CPU time / s",
}


def request(arguments: Namespace) -> tuple[list[str], Any, dict[str, Any]]:
    """Return the methods, the basis and the options, as the library takes them."""
    names = {field.name for kind in (Settings, Overrides) for field in fields(kind)}
    options = {name: value for name, value in vars(arguments).items() if name in names}
    return arguments.method or [DEFAULT_METHOD], arguments.basis, options


@contextmanager
def dispatcher(arguments: Namespace) -> Iterator[Dispatcher]:
    if arguments.scheduler is None and arguments.device.lower() == "gpu":
        make_backend("gpu")  # one message now, instead of one per calculation
    with dask_executor(arguments.scheduler) as executor:
        yield Dispatcher(arguments.store, executor)


def _state(part: dict[str, Any]) -> str:
    return "{formula}: charge {charge}, spin {spin}, {electrons} electrons, frozen orbitals {frozen}".format(**part)


def origins(system: dict[str, Any]) -> str:
    return "; ".join(
        f"unit {text}" if "from" in text and name == "unit" else f"{name} from {text}"
        for name, text in system["origins"].items()
    )


def heading(system: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    basis = settings["basis"] if isinstance(settings["basis"], str) else ", ".join(settings["basis"])
    theory = f"basis {basis} ({system['basis_functions']} functions), {settings['integrals']} integrals"
    if any(name.startswith("RSH") for name in settings["methods"]):
        theory += f", mu {settings['mu']:g}, {settings['xc']}"
    if settings["truncate"]:
        theory += f", truncate {settings['truncate']}"
    theory += f", {system['subsystems']} subsystems in all" if "subsystems" in system else ""
    theory += ", counterpoise-corrected" * settings.get("counterpoise", False)
    fragments = [
        f"  fragment {_state(part)}, atoms {' '.join(map(str, part['atoms']))}" for part in system.get("fragments", [])
    ]
    return [_state(system), *fragments, origins(system), theory]


def _footer(result: Result) -> list[str]:
    lines = []
    if result.devices:
        lines.append("devices: " + ", ".join(f"{stage} {device}" for stage, device in result.devices.items()))
    if result.timings:
        lines.append("seconds: " + ", ".join(f"{stage} {time:.1f}" for stage, time in result.timings.items()))
    for name, energy in getattr(result, "energies", {}).items():
        if energy.excitations_kept:
            lines.append(
                f"{name} kept {energy.excitations_kept} of {energy.excitations} excitations, with an estimated "
                f"error of {energy.truncation_error:.0e} Eh in the total energy"
            )
    if result.reused:
        lines.append(f"{result.reused} results came from the store")
    return lines + [f"note: {note}" for note in result.notes]


def framed(result: Result, paragraphs: list[list[str]], anything_done: bool) -> Report:
    """Put a result's tables between its heading and its notes. A request refused outright is raised."""
    errors = list(result.errors.values())
    if errors and not anything_done and all(error_status(error) == REFUSED for error in errors):
        raise errors[0]
    failures = [f"{name}: {error}" for name, error in result.errors.items()]
    return Report(result.to_dict(), [heading(result.system, result.settings), *paragraphs, _footer(result)], failures)


def run_single(arguments: Namespace, tabulate: Callable[[Any, str], list[str]], counterpoise: bool) -> Report:
    """Run one geometry. `tabulate` makes the table of a result, under a title."""
    jobs = make_jobs(arguments.file, *request(arguments), counterpoise, getattr(arguments, "many_body", None))
    if arguments.dry_run:
        return dry_run(jobs)
    with dispatcher(arguments) as runner:
        result = gather(jobs, runner.run(jobs))
    series = [tabulate(one, basis) for basis, one in result.by_basis.items()]
    return framed(result, [*series, tabulate(result, "basis-set limit" if series else "method")], has_numbers(result))


def dry_run(jobs: Sequence[Job]) -> Report:
    """Report the plan of each job, without running it."""
    planned, paragraphs = [], []
    for job in jobs:
        placement = Placer(job, method_groups(job)).place(dry_run=True)
        backend, notes = placement.backend, list(dict.fromkeys([*placement.notes, *placement.warnings(), *job.notes]))
        plans: list[dict[str, Any]] = [plan.to_dict() for plan in placement.plans]
        system, settings = describe_system(job), resolved_settings(job)
        planned.append({"system": system, "settings": settings, "device": backend.name, "plans": plans, "notes": notes})
        rows = [
            [name, solver, *(f"{plan[key]:.0f}" for key in _PLAN_COLUMNS)]
            for plan in plans
            for name, solver in plan["solvers"].items()
        ]
        header = ["method", "solver", *_PLAN_COLUMNS.values()]
        paragraphs += [heading(system, settings), table(header, rows), [f"note: {note}" for note in notes]]
    return Report({"schema_version": SCHEMA_VERSION, "dry_run": planned}, paragraphs)
