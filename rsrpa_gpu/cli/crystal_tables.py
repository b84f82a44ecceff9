"""The tables of rsrpa crystal."""

from collections.abc import Iterator
from typing import Any

from ..crystals.request import ORDER_NAMES
from ..crystals.results import CrystalResult, RankingResult
from ..units import PER_HARTREE
from .report import number, table

_KJ = PER_HARTREE["kJ/mol"]
_TERMS = {
    "dimers": "dimers within the cutoff",
    "far_electrostatics": "further pairs: electrostatics",
    "far_induction": "further pairs: induction",
    "far_dispersion": "further pairs: dispersion",
    "trimers": "trimers within their cutoff",
    "many_body_induction": "other trimers, and more bodies: induction",
    "many_body_dispersion": "other trimers: dispersion",
    "relaxation": "relaxation in the gas",
}
_LEFT_OUT = {
    "cutoff": "by the cutoff, either way",
    "trimer_cutoff": "by the trimer cutoff, either way",
    "damping": "by the damping of the induction, either way",
    "three_and_more_bodies": "three and more bodies, by the model",
}


def heading(system: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    molecules = " and ".join(f"{count} {formula}" for formula, count in system["molecules"].items())
    cutoffs = {2: settings["cutoff"], 3: settings["trimer_cutoff"]}
    counts = (
        f"{count} {ORDER_NAMES[int(order)]}{'s' * (count != 1)} within {cutoffs[int(order)]:g} angstrom"
        for order, count in system["distinct_clusters"].items()
    )
    cell = f"space group {system['space_group']}, {system['volume_per_molecule']:.2f} cubic angstrom per molecule"
    return [f"{system['name']}: {molecules} in a cell, {cell}", f"distinct: {', '.join(counts)}"]


def _rows(by_method: dict[str, dict[str, float]], labels: dict[str, str]) -> list[list[str]]:
    present = (key for key in labels if any(key in own for own in by_method.values()))
    in_kj = [{key: _KJ * value for key, value in own.items()} for own in by_method.values()]
    return [[labels[key], *(number(own.get(key), "z.3f") for own in in_kj)] for key in present]


def _corrections(result: CrystalResult) -> list[list[str]]:
    labels = {term: f"  of which {term}" for own in result.corrections.values() for term in own}
    return _rows({name: result.corrections.get(name, {}) for name in result.lattice_energy}, labels)


def _shells(result: CrystalResult) -> list[str]:
    header = ["clusters", "up to / angstrom", "distinct", "per molecule"]
    header += [title for name in result.shells for title in (name, "total with model")]
    rows = []
    for alike in zip(*result.shells.values()):
        shell = alike[0]
        energies = (f"{_KJ * value:z.3f}" for own in alike for value in (own.energy, own.total))
        rows.append(
            [f"{ORDER_NAMES[shell.order]}s", f"{shell.up_to:g}", str(shell.distinct), f"{shell.count:.4g}", *energies]
        )
    return table(header, rows)


def paragraphs(result: CrystalResult) -> list[list[str]]:
    names = list(result.lattice_energy)
    total = ["lattice energy", *(f"{_KJ * energy:z.3f}" for energy in result.lattice_energy.values())]
    terms = table(
        ["kJ/mol per molecule", *names], [*_rows(result.terms, _TERMS), total, *_corrections(result)] if names else []
    )
    left_out = table(["estimated to be left out", *names], _rows(result.left_out, _LEFT_OUT))
    return [heading(result.system, result.settings), _shells(result), terms, left_out]


def ranking_tables(result: RankingResult) -> Iterator[list[str]]:
    for method, own in result.ranking.items():
        rows = []
        for name, above in own.items():
            values = result.crystals[name][method], above, result.uncertainty[method][name]
            rows.append([name, *(f"{_KJ * value:z.3f}" for value in values)])
        yield table([f"{method}, kJ/mol per molecule", "lattice energy", "above the lowest", "give or take"], rows)


def csv_rows(crystals: list[CrystalResult], names: list[str]) -> Iterator[list[Any]]:
    header = ["crystal", "order", "molecules", "distance_angstrom", "centre_distance_angstrom", "count"]
    yield header + [f"{name}{suffix}_hartree" for name in names for suffix in ("", "_model")]
    for result in crystals:
        for one in result.clusters:
            energies = [own.get(name) for name in names for own in (one.energy, one.model)]
            place = one.distance, one.centre_distance, one.count
            yield [result.system["name"], one.order, " ".join(one.formulas), *place, *energies]
