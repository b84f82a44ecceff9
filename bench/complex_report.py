"""The tables of docs/complexes.md, docs/decomposition.md and docs/pockets.md."""

from typing import Any

from bench.common import CORRECTED
from bench.pages import markdown
from rsrpa_gpu.units import PER_HARTREE

Data = dict[str, Any]
KCAL = PER_HARTREE["kcal/mol"]


def aggregate(data: Data) -> str:
    direct, expanded = data["runs"]
    pairs, triples = expanded["many_body"].values()
    counts = expanded["clusters"]
    rows = [
        (f"{counts['2']} pairs within 4 Å", pairs, None),
        (f"with {counts['3']} triples within 3 Å", pairs + triples, None),
        ("with the whole's reference", expanded["interaction"], expanded),
        ("the whole, directly", direct["interaction"], direct),
    ]
    cells = ([title, f"{KCAL * energy:.2f}", f"{run['cpu_seconds']:.0f}" if run else ""] for title, energy, run in rows)
    return markdown(["sixteen waters", "kcal/mol", "CPU seconds"], cells)


def terms(data: Data) -> str:
    rows, shifts, costs = [], [], []
    for name, runs in data["complexes"].items():
        ours, sapt = runs["light"]["terms"], runs["sapt"]["terms"]
        cells = [f"{KCAL * ours[term]:z.2f} / {KCAL * sapt[term]:z.2f}" for term in sapt]
        totals = f"{KCAL * sum(ours.values()):.2f} / {KCAL * sum(sapt.values()):.2f}"
        seconds = f"{runs['light']['cpu_seconds']:.0f} / {runs['sapt']['cpu_seconds']:.0f}"
        rows.append(
            [name, *cells, f"{KCAL * ours['other_correlation']:z.2f}", totals, f"{runs['reference']:.2f}", seconds]
        )
        costs.append(runs["light"]["cpu_seconds"] / runs["alone"]["cpu_seconds"])
        if runs["full"]:
            shifts.append(KCAL * max(abs(ours[term] - runs["full"]["terms"][term]) for term in ours))
    header = ["kcal/mol, ours / SAPT0", *sapt, "other correlation", "sum", "reference", "CPU seconds"]
    return (
        f"{markdown(header, rows)}\n\nWith its terms, an interaction took {min(costs):.2f} to {max(costs):.2f} times "
        f"as long as without. In the {len(shifts)} smaller complexes, `light` moved no term by more than "
        f"{max(shifts):.3f} kcal/mol."
    )


def pocket(data: Data) -> str:
    pieces, energies, split = data["system"]["pieces"], data["interaction"][CORRECTED], data["decomposition"][CORRECTED]
    names = list(next(iter(split.values())))
    rows = [
        [name, pieces[name]["charge"], *(f"{KCAL * x:z.1f}" for x in (energies[name], *split[name].values()))]
        for name in sorted(pieces, key=lambda name: -abs(energies[name]))[:6]
    ]
    summed = sum(energies.values()), *(sum(own[term] for own in split.values()) for term in names)
    charge = sum(piece["charge"] for piece in pieces.values())
    rows.append([f"all {len(pieces)} pieces", charge, *(f"{KCAL * x:z.1f}" for x in summed)])
    table = markdown(["kcal/mol", "charge", "interaction", *(name.replace("_", " ") for name in names)], rows)
    minutes, gigabytes = data["cpu_seconds"] / 60, data["peak_mb"] / 1000
    return f"{table}\n\nThe command took {minutes:.0f} minutes of one core of an AMD EPYC, in {gigabytes:.1f} GB."
