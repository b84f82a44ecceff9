"""Turn the saved results into the tables and figures of the manual.

Each benchmark does this for its own section when it ends. Run alone, this redoes all, and docs/paper.md.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bench import complex_report, crystal_report, gradient_report, light_report, method_report, speed_report
from bench.common import load
from bench.pages import markdown, publish
from rsrpa_gpu.results.batch import error_statistics
from rsrpa_gpu.units import PER_HARTREE

Data = dict[str, Any]
_TIMES, _ERRORS, _METHODS = "performance.md", "accuracy.md", "methods.md"


def errors(data: Data) -> str:
    methods = list(data["fit"][0]["exact"])
    rows = (
        [row["system"], *(f"{row['error'][m]:+.0e} ({abs(row['error'][m] / row['exact'][m]):.3%})" for m in methods)]
        for row in data["fit"]
    )
    worst = []
    for model, tol in dict.fromkeys((row["model"], row["tol"]) for row in data["solver"]):
        runs = [row for row in data["solver"] if (row["model"], row["tol"]) == (model, tol)]
        ratio = max(abs(row["error"]) / row["estimate"] for row in runs)
        worst.append([model, f"{tol:.0e}", len(runs), f"{max(abs(row['error']) for row in runs):.1e}", f"{ratio:.2f}"])
    publish(
        "accuracy.md",
        "solver",
        markdown(["model", "tol / Eh", "systems", "largest error / Eh", "largest error / estimate"], worst),
    )
    return markdown(["fitted less exact interaction / Eh", *methods], rows)


def s22(data: Data) -> str:
    complexes, scale = data["complexes"], PER_HARTREE["kcal/mol"]
    every = [c["interaction"] for c in complexes.values()]
    methods = [method for method in every[0] if all(method in one for one in every)]
    references = [c["reference"] for c in complexes.values()]
    rows = [
        [name.replace("_", " "), *(f"{scale * x:.2f}" for x in (c["reference"], *map(c["interaction"].get, methods)))]
        for name, c in complexes.items()
    ]
    found = [error_statistics([c["interaction"][method] for c in complexes.values()], references) for method in methods]
    for key in ("mean_error", "mean_absolute_error", "max_absolute_error"):
        title = f"**{key.replace('_', ' ')}**" + (f", {len(complexes)} of 22" if len(complexes) < 22 else "")
        rows.append([title, "", *(f"**{scale * one[key]:.2f}**" for one in found)])
    return markdown(["kcal/mol", "CCSD(T)", *methods], rows)


def truncation(data: Data) -> str:
    groups: dict[tuple[str, str, str], list[Data]] = {}
    for row in data["rows"]:
        groups.setdefault((row["set"], row["method"], row["truncate"]), []).append(row)
    rows = []
    for key, runs in groups.items():
        interaction = PER_HARTREE["kcal/mol"] * max(abs(run["interaction_error"]) for run in runs)
        parts = [part for run in runs for part in run["parts"]]
        share, ratio = (max(abs(p["error"] / p[name]) for p in parts) for name in ("whole", "estimate"))
        rows.append([*key, len(runs), f"{interaction:.4f}", f"{share:.3%}", f"{ratio:.1f}"])
    header = ["set", "method", "truncate", "complexes", "interaction / kcal/mol", "correlation", "error / estimate"]
    steps = [
        f"{PER_HARTREE['kcal/mol'] * np.abs(np.diff([run['interaction_error'] for run in runs])).max():.4f} ({name})"
        for (name, _, _), runs in groups.items()
        if "curve" in name and len(runs) > 1
    ]
    changes = f"\n\nBetween neighbouring points, the error changes by at most, in kcal/mol: {'; '.join(steps)}."
    return markdown(header, rows) + changes * bool(steps)


#: By the name of the results: the page, the section and the maker of each table.
SECTIONS: dict[str, list[tuple[str, str, Callable[[Data], str]]]] = {
    "speed/bases": [(_TIMES, "bases", speed_report.bases)],
    "speed/gradients": [(_TIMES, "gradients", speed_report.gradients)],
    "speed/release": [(_TIMES, "release", speed_report.release)],
    "speed/psi4": [(_TIMES, "psi4", speed_report.psi4)],
    "speed/gpu": [(_TIMES, "gpu", speed_report.gpu)],
    "speed/ledger": [("gpu.md", "ledger", speed_report.ledger)],
    "accuracy/errors": [(_ERRORS, "errors", errors)],
    "accuracy/s22": [(_ERRORS, "s22", s22)],
    "accuracy/truncation": [(_ERRORS, "truncation", truncation)],
    "accuracy/light": [(_ERRORS, "light", light_report.light_errors)],
    "accuracy/gradients": [(_ERRORS, "gradients", gradient_report.gradient_errors)],
    "accuracy/binding": [(_ERRORS, "binding", gradient_report.binding)],
    "accuracy/l7": [(_ERRORS, "l7", light_report.l7), (_TIMES, "large", speed_report.large)],
    "accuracy/l7_gpu": [(_ERRORS, "l7", light_report.l7), (_TIMES, "large on a GPU", speed_report.large_on_gpu)],
    "accuracy/overlap_fit": [("overlap.md", "training", method_report.training)],
    "accuracy/dimers": [
        (_METHODS, "dimers", method_report.dimers),
        (_METHODS, "hybrids", method_report.double_hybrids),
    ],
    "accuracy/reactions": [(_METHODS, "reactions", method_report.reactions)],
    "accuracy/rare_gases": [("overlap.md", "rare gases", method_report.rare_gases)],
    "accuracy/crystals": [("crystals.md", "crystals", crystal_report.crystals)],
    "accuracy/aggregate": [("complexes.md", "aggregate", complex_report.aggregate)],
    "accuracy/terms": [("decomposition.md", "terms", complex_report.terms)],
    "accuracy/pocket": [("pockets.md", "pocket", complex_report.pocket)],
}


def update(name: str) -> None:
    if data := load(name):
        card = f"one {data['machine']['gpu']} and " if data["machine"]["gpu"] else ""
        machine = f"\n\nMeasured on {card}{data['machine']['threads']} cores ({data['machine']['cpu']})."
        for page, section, table in SECTIONS[name]:
            publish(page, section, table(data) + (machine if page == _TIMES else ""))


if __name__ == "__main__":
    from bench.paper import report as paper_report

    for section in SECTIONS:
        update(section)
    paper_report.update()
