"""rsrpa batch."""

from argparse import Namespace

from ..errors import RsrpaError
from ..files.known_values import read_known_values
from ..settings import choose
from ..studies.batch import BatchResult, named_files, run_batch
from ..studies.single import make_jobs
from ..units import PER_HARTREE
from .common import dispatcher, dry_run, request
from .report import Report, check_writable, number, table, write_csv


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
    notes = [note for one in result.results.values() if not isinstance(one, RsrpaError) for note in one.notes]
    unmatched = [name for name in result.results if name not in result.known_values]
    if result.known_values and unmatched:
        notes.append(f"no reference value for {', '.join(unmatched)}")
    return [f"note: {note}" for note in dict.fromkeys(notes)]


def run(arguments: Namespace) -> Report:
    sources, counterpoise = named_files(arguments.files), not arguments.energy
    unit = choose(
        "--reference-unit", arguments.reference_unit or ("kcal/mol" if counterpoise else "Eh"), tuple(PER_HARTREE)
    )
    scale, form = PER_HARTREE[unit], ".8f" if unit == "Eh" else ".4f"
    known = read_known_values(arguments.reference, sources) if arguments.reference else {}
    check_writable(arguments.csv)
    if arguments.dry_run:
        return dry_run([job for path in sources.values() for job in make_jobs(path, *request(arguments), counterpoise)])
    with dispatcher(arguments) as runner:
        in_hartree = {name: value / scale for name, value in known.items()}
        result = run_batch(sources, *request(arguments), counterpoise, in_hartree, runner)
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
