"""rsrpa batch."""

from argparse import Namespace
from collections.abc import Mapping

from ..engine.request import Source
from ..errors import RsrpaError
from ..files.known_values import read_known_values
from ..outputs import check_outputs
from ..studies.batch import BatchResult, batch_requests, read_entries, run_batch
from ..system.geometry import Geometry
from ..units import PER_HARTREE
from ..value_checks import choose
from .common import dispatcher, origins, request
from .dry_run import dry_run
from .report import Report, number, table, write_csv

_PLANNED_ONE_BY_ONE = 25


def _columns(result: BatchResult) -> dict[str, dict[str, float]]:
    columns = {method: result.values(method) for method in result.methods}
    return columns | {"reference": result.known_values} if result.known_values else columns


def _statistics(result: BatchResult, unit: str, form: str) -> list[str]:
    rows = []
    for method, found in result.statistics().items():
        count, *errors = found.values()
        rows.append([method, str(count), *(number(error * PER_HARTREE[unit], form) for error in errors)])
    return table([f"error / {unit}", "count", "mean", "mean absolute", "rms", "largest"], rows)


def _footer(result: BatchResult) -> list[str]:
    ran = {name: one for name, one in result.results.items() if not isinstance(one, RsrpaError)}
    owners: dict[str, list[str]] = {}
    for name, one in ran.items():
        state = "charge {charge}, spin {spin}; ".format(**one.system) + origins(one.system)
        for note in (state, *one.notes):
            owners.setdefault(note, []).append(name)
    notes = [note if len(names) == len(ran) else f"{', '.join(names)}: {note}" for note, names in owners.items()]
    unmatched = [name for name in result.results if name not in result.known_values]
    if result.known_values and unmatched:
        notes.append(f"no reference value for {', '.join(unmatched)}")
    return [f"note: {note}" for note in dict.fromkeys(notes)]


def _dry_run(arguments: Namespace, sources: Mapping[str, Source | RsrpaError], counterpoise: bool) -> Report:
    """In a long batch, the first entry with some atoms and state is planned for all that have them."""
    alike: dict[object, list[str]] = {}
    for name, source in sources.items():
        kind: object = name
        if isinstance(source, Geometry) and len(sources) > _PLANNED_ONE_BY_ONE:
            kind = tuple(centre.label for centre in source.centres), source.charge, source.spin
        alike.setdefault(kind, []).append(name)
    requests = batch_requests(
        {names[0]: sources[names[0]] for names in alike.values()}, *request(arguments), counterpoise
    )
    check_outputs(arguments.csv)
    jobs, repeats = [], []
    for entry, names in zip(requests.values(), alike.values()):
        if isinstance(entry, RsrpaError):
            raise entry
        jobs += entry
        repeats += [len(names)] * len(entry)
    return dry_run(jobs, repeats, arguments.store)


def run(arguments: Namespace) -> Report:
    entries = read_entries(arguments.files, arguments.unit)
    sources, counterpoise = entries.sources, not arguments.energy
    unit = choose(
        "--reference-unit", arguments.reference_unit or ("kcal/mol" if counterpoise else "Eh"), tuple(PER_HARTREE)
    )
    scale, form = PER_HARTREE[unit], ".8f" if unit == "Eh" else ".4f"
    known = read_known_values(arguments.reference, entries.aliases) if arguments.reference else {}
    if arguments.dry_run:
        return _dry_run(arguments, sources, counterpoise)
    requests = batch_requests(sources, *request(arguments), counterpoise)
    check_outputs(arguments.csv)
    with dispatcher(arguments) as runner:
        result = run_batch(requests, {name: value / scale for name, value in known.items()}, runner)
    columns = _columns(result)
    rows: list[list] = [
        [name, *(column[name] * scale if name in column else None for column in columns.values())] for name in sources
    ]
    title = f"{'interaction' if counterpoise else 'total'} energy / {unit}"
    summary = table([title, *columns], ([name, *(number(value, form) for value in values)] for name, *values in rows))
    failures = result.failures()
    if arguments.csv:
        failures += write_csv(arguments.csv, [["name", *(f"{column} / {unit}" for column in columns)], *rows])
    return Report(result.to_dict(), [summary, _statistics(result, unit, form), _footer(result)], failures)
