"""rsrpa interaction."""

from argparse import Namespace

from ..units import PER_HARTREE
from ..workflows.results import InteractionResult
from ..workflows.single import gather, has_numbers, make_jobs
from .common import dispatcher, dry_run, framed, request
from .report import Report, table

_UNITS = ("mEh", "kcal/mol", "kJ/mol")


def _table(result: InteractionResult, title: str) -> list[str]:
    open_shell = any(part["spin"] for part in result.system["fragments"])
    rows = []
    for name, value in result.interaction.items():
        parts = result.energies[name], *result.fragment_energies[name]
        spins = [" ".join(f"{part.s_squared:.4f}" for part in parts)] * open_shell
        rows.append(
            [name, *(f"{value * PER_HARTREE[unit]:#.6g}" for unit in _UNITS), parts[0].solver, *spins]
        )
    return table([title, *_UNITS, "solver", *["<S^2>: complex, fragments"] * open_shell], rows)


def run(arguments: Namespace) -> Report:
    jobs = make_jobs(arguments.file, *request(arguments), counterpoise=True)
    if arguments.dry_run:
        return dry_run(jobs)
    with dispatcher(arguments) as runner:
        result = gather(jobs, runner.run(jobs))
    series = [_table(one, basis) for basis, one in result.by_basis.items()]
    title = ["Counterpoise-corrected interaction energy, negative when bound"]
    return framed(
        result,
        [title, *series, _table(result, "basis-set limit" if series else "method")],
        has_numbers(result),
    )
