"""rsrpa energy."""

from argparse import Namespace

from ..studies.results import EnergyResult
from .report import Report, number, table
from .single import run_single


def _table(result: EnergyResult, title: str) -> list[str]:
    open_shell = result.system["spin"] > 0
    header = [title, "reference / Eh", "correlation / Eh", "total / Eh", "solver", "error / Eh"]
    if open_shell:
        header.append("<S^2>")
    rows = []
    for name, energy in result.energies.items():
        values = (f"{value:.9f}" for value in (energy.e_ref, energy.e_corr, energy.e_tot))
        row = [name, *values, energy.solver, number(energy.error_estimate or None, ".0e")]
        rows.append([*row, f"{energy.s_squared:.4f}"] if open_shell else row)
    return table(header, rows)


def run(arguments: Namespace) -> Report:
    return run_single(arguments, _table, counterpoise=False)
