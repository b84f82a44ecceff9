"""rsrpa energy."""

from argparse import Namespace

from ..workflows.results import EnergyResult
from .common import run_single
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
    return run_single(arguments, _table, counterpoise=False)
