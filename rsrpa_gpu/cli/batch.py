"""rsrpa batch."""

from argparse import Namespace

from ..errors import RsrpaError
from ..settings import choose
from ..units import PER_HARTREE
from ..workflows.batch import BatchResult, named_files, run_batch
from ..workflows.single import make_jobs
from .common import dispatcher, dry_run, request
from .references import read_references
from .report import Report, check_writable, number, table, write_csv


def _rows(result: BatchResult, scale: float) -> list[list]:
    columns = [*map(result.values, result.methods), *[result.references] * bool(result.references)]
    return [
        [name, *(column[name] * scale if name in column else None for column in columns)] for name in result.results
    ]


def run(arguments: Namespace) -> Report:
    sources, counterpoise = named_files(arguments.files), not arguments.energy
    unit = choose(
        "--reference-unit", arguments.reference_unit or ("kcal/mol" if counterpoise else "Eh"), tuple(PER_HARTREE)
    )
    scale, form = PER_HARTREE[unit], ".8f" if unit == "Eh" else ".4f"
    references = read_references(arguments.reference, sources) if arguments.reference else {}
    check_writable(arguments.csv)
    if arguments.dry_run:
        return dry_run([job for path in sources.values() for job in make_jobs(path, *request(arguments), counterpoise)])
    with dispatcher(arguments) as runner:
        in_hartree = {name: value / scale for name, value in references.items()}
        result = run_batch(sources, *request(arguments), counterpoise, in_hartree, runner)
    header, rows = [*result.methods, *["reference"] * bool(references)], _rows(result, scale)
    title = f"{'interaction' if counterpoise else 'total'} energy / {unit}"
    summary = table([title, *header], ([name, *(number(value, form) for value in values)] for name, *values in rows))
    statistics = table(
        [f"error / {unit}", "count", "mean", "mean absolute", "rms", "largest"],
        (
            [method, str(count), *(f"{value * scale:{form}}" for value in rest)]
            for method, found in result.statistics().items()
            for count, *rest in [found.values()]
        ),
    )
    notes = dict.fromkeys(
        note for one in result.results.values() if not isinstance(one, RsrpaError) for note in one.notes
    )
    unmatched = [name for name in sources if references and name not in references]
    footer = [f"note: {note}" for note in notes] + [f"note: no reference value for {', '.join(unmatched)}"] * bool(
        unmatched
    )
    failures = result.failures()
    if arguments.csv:
        failures += write_csv(arguments.csv, [["name", *(f"{column} / {unit}" for column in header)], *rows])
    return Report(result.to_dict(), [summary, statistics, footer], failures)
