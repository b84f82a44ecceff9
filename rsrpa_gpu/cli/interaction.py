"""rsrpa interaction."""

from argparse import Namespace

from ..studies.results import InteractionResult
from ..units import PER_HARTREE
from .report import Report, table
from .single import run_single

_UNITS = ("mEh", "kcal/mol", "kJ/mol")


def _in_units(energy: float) -> list[str]:
    return [f"{energy * PER_HARTREE[unit]:#.6g}" for unit in _UNITS]


def _table(result: InteractionResult, title: str) -> list[str]:
    open_shell = any(part["spin"] for part in result.system["fragments"])
    header = [title, *_UNITS, "solver"]
    if open_shell:
        header.append("<S^2>: complex, fragments")
    rows = []
    for name, value in result.interaction.items():
        parts = result.energies[name], *result.fragment_energies[name]
        row = [name, *_in_units(value), parts[0].solver]
        rows.append([*row, " ".join(f"{part.s_squared:.4f}" for part in parts)] if open_shell else row)
        for term, added in result.corrections.get(name, {}).items():
            rows.append([f"  of which {term}", *_in_units(added), *[""] * (1 + open_shell)])
    lines = table(header, rows)
    return lines and ["Counterpoise-corrected interaction energy, negative when bound", *lines, *_many_body(result)]


def _many_body(result: InteractionResult) -> list[str]:
    rows: dict[str, list[float]] = {}
    for name, terms in result.many_body.items():
        values = {f"{order}-body": term for order, term in terms.items()}
        if max(terms) < len(result.system["fragments"]):
            values["higher orders"] = result.interaction[name] - sum(terms.values())
        for label, value in (values | {f"fragments {k}": v for k, v in result.many_body_shares[name].items()}).items():
            rows.setdefault(label, []).append(value)
    cells = ([label, *(f"{value * PER_HARTREE['mEh']:#.6g}" for value in values)] for label, values in rows.items())
    return ["", *table(["mEh", *result.many_body], cells)] if rows else []


def run(arguments: Namespace) -> Report:
    return run_single(arguments, _table, counterpoise=True)
