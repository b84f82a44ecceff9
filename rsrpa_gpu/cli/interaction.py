"""rsrpa interaction."""

from argparse import Namespace

from ..units import PER_HARTREE
from ..workflows.results import InteractionResult
from .common import run_single
from .report import Report, table

_UNITS = ("mEh", "kcal/mol", "kJ/mol")


def _table(result: InteractionResult, title: str) -> list[str]:
    open_shell = any(part["spin"] for part in result.system["fragments"])
    rows = []
    for name, value in result.interaction.items():
        parts = result.energies[name], *result.fragment_energies[name]
        spins = [" ".join(f"{part.s_squared:.4f}" for part in parts)] * open_shell
        rows.append([name, *(f"{value * PER_HARTREE[unit]:#.6g}" for unit in _UNITS), parts[0].solver, *spins])
    lines = table([title, *_UNITS, "solver", *["<S^2>: complex, fragments"] * open_shell], rows)
    return lines and ["Counterpoise-corrected interaction energy, negative when bound", *lines]


def run(arguments: Namespace) -> Report:
    return run_single(arguments, _table, counterpoise=True)
