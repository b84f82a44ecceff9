"""rsrpa crystal."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable

from ..crystals.assembly import crystal_settings, describe_crystal
from ..crystals.fits import SHARPNESSES
from ..crystals.relaxation import expected_jobs
from ..crystals.request import ORDER_NAMES, CrystalRequest, Expansion, Reading, cutoffs_of
from ..crystals.results import RankingResult
from ..crystals.run import run_crystals
from ..crystals.theory import Theory
from ..dispatch import Dispatcher
from ..engine.job import Job
from ..lattice.model import model_seconds
from ..methods import find_methods
from ..outputs import check_outputs
from . import crystal_tables as tables
from .common import dispatcher, framed, request, theory_line
from .dry_run import LastStage, dry_run, existing_store
from .plot import check_plot, plot_running_sums
from .report import Report, write_csv


def _missing(expansion: Expansion, known: Dispatcher) -> dict[int, list[list[Job]]]:
    """Return, by order, the jobs that the store lacks of each cluster of which it lacks any."""
    missing = {}
    for order, groups in expansion.jobs.items():
        lacking = ([job for job in jobs if known.remaining(job)[0].methods] for jobs in groups)
        missing[order] = list(filter(None, lacking))
    return missing


def _expected(asked: CrystalRequest, expansion: Expansion, missing: Iterable[Job]) -> list[tuple[Job, int]]:
    """Return each kind of job and its number. The nearest cluster, which costs most, stands for all of its formula."""
    expected = [(job, 1) for job in expansion.moments_jobs]
    if asked.relax:
        expected += [pair for monomer in expansion.monomers for pair in expected_jobs(asked.theory, monomer.shape)]
    alike = defaultdict(list)
    for job in missing:
        alike[job.whole.formula, len(job.fragments), job.basis_name].append(job)
    return expected + [(jobs[0], len(jobs)) for jobs in alike.values()]


def _model_stage(asked: CrystalRequest) -> LastStage:
    sums = len(asked.theory.methods) * (len(SHARPNESSES) if 3 in asked.cutoffs else 1)
    seconds = sums * sum(model_seconds(expansion.packing) for expansion in asked.expansions)
    return LastStage("classical model", asked.model_bytes, seconds, asked.require_memory)


def _dry_run(asked: CrystalRequest, store: str | None) -> Report:
    expected, paragraphs, crystals = [], [], []
    for expansion in asked.expansions:
        system, missing = describe_crystal(expansion), _missing(expansion, existing_store(store))
        expected += _expected(asked, expansion, (job for own in missing.values() for jobs in own for job in jobs))
        to_do = ", ".join(f"{len(own)} of the {ORDER_NAMES[order]}s" for order, own in missing.items())
        notes = list(expansion.packing.notes)
        top = tables.heading(system, crystal_settings(asked, expansion))
        paragraphs.append([*top, f"to compute: {to_do}", *(f"note: {note}" for note in notes)])
        crystals.append(system | {"new_clusters": {str(k): len(own) for k, own in missing.items()}, "notes": notes})
    proviso = ", with a trimer counted as its 7 subsystems" if 3 in asked.cutoffs else ""
    proviso += ", if the molecules relax in the usual number of steps" if asked.relax else ""
    report = dry_run(
        [job for job, _ in expected], [count for _, count in expected], store, proviso, _model_stage(asked)
    )
    report.paragraphs[-1:-1] = paragraphs  # just above the total
    report.data["crystals"] = crystals
    return report


def run(arguments: Namespace) -> Report:
    methods, basis, options = request(arguments)
    part = options.pop("part")
    join = options.pop("join")
    asked = CrystalRequest.of(
        arguments.files,
        Theory(find_methods(methods), basis, options),
        cutoffs_of(arguments.many_body, arguments.cutoff, arguments.trimer_cutoff),
        Reading(arguments.block, arguments.standard_hydrogens, arguments.valence_check, part, join),
        arguments.relax,
    )
    check_plot(arguments.plot)
    check_outputs(arguments.csv, arguments.plot)
    if arguments.dry_run:
        return _dry_run(asked, arguments.store)
    with dispatcher(arguments) as runner:
        result = run_crystals(asked, runner)
    crystals = list(result.crystals.values()) if isinstance(result, RankingResult) else [result]
    paragraphs = [paragraph for one in crystals for paragraph in tables.paragraphs(one)]
    if isinstance(result, RankingResult):
        paragraphs += tables.ranking_tables(result)
    names = list(dict.fromkeys(name for one in crystals for name in one.lattice_energy))
    report = framed(result, paragraphs, bool(names), [theory_line(result.settings)])
    if arguments.csv:
        report.failures += write_csv(arguments.csv, tables.csv_rows(crystals, names))
    if arguments.plot and names:
        report.failures += plot_running_sums(crystals, arguments.plot)
    return report
