"""rsrpa energy."""

from argparse import Namespace

from ..workflows.results import EnergyResult
from ..workflows.single import gather, has_numbers, make_jobs
from .common import dispatcher, dry_run, framed, request
from .report import Report, table


def _table(result: EnergyResult, title: str) -> list[str]:
    open_shell = result.system["spin"] > 0
    header = [
        title,
        "reference / Eh",
        "correlation / Eh",
        "total / Eh",
        "solver",
        "error / Eh",
        *["<S^2>"] * open_shell,
    ]
    rows = (
        [
            name,
            *(f"{x:.9f}" for x in (e.e_ref, e.e_corr, e.e_tot)),
            e.solver,
            f"{e.error_estimate:.0e}" if e.error_estimate else "-",
        ]
        + [f"{e.s_squared:.4f}"] * open_shell
        for name, e in result.energies.items()
    )
    return table(header, rows)


def run(arguments: Namespace) -> Report:
    jobs = make_jobs(arguments.file, *request(arguments), counterpoise=False)
    if arguments.dry_run:
        return dry_run(jobs)
    with dispatcher(arguments) as runner:
        result = gather(jobs, runner.run(jobs))
    series = [_table(one, basis) for basis, one in result.by_basis.items()]
    return framed(
        result, [*series, _table(result, "basis-set limit" if series else "method")], has_numbers(result)
    )
