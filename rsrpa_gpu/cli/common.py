"""What the calculating commands share: their options, their dispatcher, and the frame of their reports."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from ..backend.choice import make_backend
from ..cluster import dask_executor
from ..dispatch import Dispatcher
from ..engine.request import Overrides
from ..methods import DEFAULT_METHOD
from ..settings import LIGHT, Settings
from ..studies.results import Result
from .report import REFUSED, Report, error_status


def request(arguments: Namespace) -> tuple[list[str], Any, dict[str, Any]]:
    """Return the methods, the basis and the options, as the library takes them."""
    names = {field.name for kind in (Settings, Overrides) for field in fields(kind)}
    names -= {*LIGHT, "mu"} - getattr(arguments, "given", set())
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


def _range_separation(parameters: dict[str, dict[str, Any]]) -> str:
    """Name the methods only if they differ in it."""
    methods: dict[str, list[str]] = {}
    for name, own in parameters.items():
        text = f"mu {own['mu']:g}" + (f" and lambda {own['lambda_']:g}" if "lambda_" in own else "")
        methods.setdefault(text, []).append(name)
    if len(methods) == 1:
        return next(iter(methods))
    return ", ".join(f"{text} ({', '.join(names)})" for text, names in methods.items())


def theory_line(settings: dict[str, Any], functions: int | None = None) -> str:
    basis = settings["basis"] if isinstance(settings["basis"], str) else ", ".join(settings["basis"])
    size = f" ({functions} functions)" if functions else ""
    theory = f"basis {basis}{size}, {settings['integrals']} integrals"
    if settings["parameters"]:
        theory += f", {_range_separation(settings['parameters'])}, {settings['xc']}"
    if settings["precision"] != "full":
        theory += f", precision {settings['precision']}"
    if settings["truncate"]:
        theory += f", truncate {settings['truncate']}"
    return theory


def heading(system: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    theory = theory_line(settings, system["basis_functions"])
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


def framed(result: Result, paragraphs: list[list[str]], anything_done: bool, top: list[str] | None = None) -> Report:
    """Put a result's tables between its heading, or another `top`, and its notes. An outright refusal is raised."""
    errors = list(result.errors.values())
    if errors and not anything_done and all(error_status(error) == REFUSED for error in errors):
        raise errors[0]
    failures = [f"{name}: {error}" for name, error in result.errors.items()]
    top = top or heading(result.system, result.settings)
    return Report(result.to_dict(), [top, *paragraphs, _footer(result)], failures)
