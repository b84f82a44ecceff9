"""The tables of the methods' errors on published sets. A set maps each item to its values by method, in kcal/mol."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.accuracy.dimer_sets import TEST_SETS
from bench.common import CORRECTED, DOUBLE_HYBRIDS, SO2
from bench.pages import markdown

Data = dict[str, Any]
Sets = dict[str, dict[str, dict[str, float]]]
FUNCTIONALS = "wB97M-V", "wB97M(2)", "revDSD-PBEP86-D4"
_TITLES = {SO2: "SO2", CORRECTED: "SO2+OC", "wB97M-V": "ωB97M-V", "wB97M(2)": "ωB97M(2)"}


def _mean_errors(sets: Sets, methods: Sequence[str], digits: int = 2) -> str:
    """A method has a cell only if it has a value for every item of the row."""

    def cell(items: list[dict[str, float]], method: str) -> str:
        if any(method not in values for values in items):
            return ""
        return f"{np.mean([abs(values[method] - values['reference']) for values in items]):.{digits}f}"

    rows = ([name, len(own), *(cell(list(own.values()), m) for m in methods)] for name, own in sets.items() if own)
    return markdown(["mean absolute error / kcal/mol", "count", *(_TITLES.get(m, m) for m in methods)], rows)


def _joined(sets: Sets, prefix: str) -> dict[str, dict[str, float]]:
    return {item: values for name, own in sets.items() if name.startswith(prefix) for item, values in own.items()}


def training(data: Data) -> str:
    table = _mean_errors(data["sets"], [SO2, CORRECTED, FUNCTIONALS[0]])
    return f"{table}\n\nWith each fifth left out of the fit in turn, the mean error is {data['cross_validated']:.2f}."


def dimers(data: Data) -> str:
    sets: Sets = {}
    for name in TEST_SETS:
        parts = {group: own for group, own in data["sets"].items() if group.startswith(name) and group != name}
        sets |= {f"**{name}**": _joined(data["sets"], name)} | parts
    return _mean_errors(sets, [SO2, CORRECTED, *FUNCTIONALS], digits=3)


def double_hybrids(data: Data) -> str:
    """The rows have those items that they have been run on."""
    sets = {name: _joined(data["sets"], name) for name in TEST_SETS}
    run = {name: {k: v for k, v in own.items() if set(DOUBLE_HYBRIDS) <= v.keys()} for name, own in sets.items()}
    return _mean_errors(run, [*DOUBLE_HYBRIDS, SO2, CORRECTED, FUNCTIONALS[0]])


def reactions(data: Data) -> str:
    return _mean_errors(data["sets"], [SO2, *DOUBLE_HYBRIDS, *FUNCTIONALS])


def rare_gases(data: Data) -> str:
    columns = SO2, CORRECTED, "exact"
    rows = (
        [f"{element}2", *(f"{wells[name][0]:.2f} / {1e3 * wells[name][1]:.4f}" for name in columns)]
        for element, wells in data["wells"].items()
    )
    return markdown(["R_e / bohr, D_e / mEh", *(_TITLES.get(name, name) for name in columns)], rows)
