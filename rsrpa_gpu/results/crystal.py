"""The lattice energy of a crystal, and a ranking of its forms. Energies are in Eh per molecule."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..units import PER_HARTREE
from .base import Corrections, Result, plain
from .description import theory_lines
from .tables import Paragraph, counted, number, table

ORDER_NAMES = {2: "dimer", 3: "trimer"}
_KJ = "z.3f", PER_HARTREE["kJ/mol"]
_TERMS = {
    "dimers": "dimers within the cutoff",
    "far_electrostatics": "further pairs: electrostatics",
    "far_induction": "further pairs: induction",
    "far_dispersion": "further pairs: dispersion",
    "trimers": "trimers within their cutoff",
    "many_body_induction": "other trimers, and more bodies: induction",
    "many_body_dispersion": "other trimers: dispersion",
    "near_pairs": "the better method on near pairs",
    "relaxation": "relaxation in the gas",
}
_LEFT_OUT = {
    "cutoff": "by the cutoff, either way",
    "trimer_cutoff": "by the trimer cutoff, either way",
    "damping": "by the damping of the induction, either way",
    "three_and_more_bodies": "three and more bodies, by the model",
}


@dataclass(frozen=True)
class ClusterEnergy:
    """One distinct dimer or trimer. Distances are in angstrom, and in a trimer they are the largest of the three."""

    order: int
    formulas: tuple[str, ...]
    #: Between the closest atoms, and between the centres of mass.
    distance: float
    centre_distance: float
    #: How many like it hold any one molecule. It adds count / order × energy to the lattice energy.
    count: float
    #: By method, for one such cluster: a dimer's interaction, or a trimer's beyond its dimers; and the model's value.
    energy: dict[str, float]
    model: dict[str, float]


@dataclass(frozen=True)
class Shell:
    """The clusters of one order from one whole angstrom to the next, or to the cutoff."""

    order: int
    up_to: float
    distinct: int
    #: How many hold any one molecule.
    count: float
    energy: float
    #: That order's total with the model, if the cutoff were here.
    total: float


@dataclass(frozen=True)
class RunningSum:
    """One order's sum as its cutoff grows: that of the clusters alone, and that with the model for the rest."""

    distances: list[float]
    plain: list[float]
    with_model: list[float]


def cluster_counts(counts: Mapping[str, int], settings: dict[str, Any]) -> str:
    """Return a text such as '5 dimers within 9 angstrom', from the number of clusters of each order."""
    texts = []
    for order, count in counts.items():
        cutoff = settings["cutoff" if order == "2" else "trimer_cutoff"]
        texts.append(f"{counted(count, ORDER_NAMES[int(order)])} within {cutoff:g} angstrom")
    return ", ".join(texts)


def crystal_heading(system: dict[str, Any], settings: dict[str, Any]) -> Paragraph:
    molecules = " and ".join(f"{count} {formula}" for formula, count in system["molecules"].items())
    cell = f"space group {system['space_group']}, {system['volume_per_molecule']:.2f} cubic angstrom per molecule"
    clusters = cluster_counts(system["distinct_clusters"], settings)
    return [f"{system['name']}: {molecules} in a cell, {cell}", f"distinct: {clusters}"]


@dataclass(frozen=True, kw_only=True, repr=False)
class CrystalResult(Result):
    """`result[method]` is the lattice energy, negative when bound. Each dictionary is by method."""

    lattice_energy: dict[str, float]
    #: By order: the plain sum of the clusters within the cutoff.
    many_body: dict[str, dict[int, float]]
    #: The parts that add up to the lattice energy, and estimates of what it lacks. See docs/crystals.md.
    terms: dict[str, dict[str, float]]
    left_out: dict[str, dict[str, float]]
    shells: dict[str, list[Shell]]
    running: dict[str, dict[int, RunningSum]]
    clusters: list[ClusterEnergy]
    #: Their part of the dimers and the trimers.
    corrections: Corrections = field(default_factory=dict)

    def __getitem__(self, method: str) -> float:
        return self._pick(self.lattice_energy, method)

    def _heading(self) -> Paragraph:
        return theory_lines(self.settings)

    def _tables(self) -> list[Paragraph]:
        names = list(self.lattice_energy)
        totals = {name: {"total": energy} for name, energy in self.lattice_energy.items()}
        corrections = {term: f"  of which {term}" for own in self.corrections.values() for term in own}
        rows = self._rows(self.terms, _TERMS)
        rows += self._rows(totals, {"total": "lattice energy"}) + self._rows(self.corrections, corrections)
        terms = table(["kJ/mol per molecule", *names], rows)
        left_out = table(["estimated to be left out", *names], self._rows(self.left_out, _LEFT_OUT))
        return [crystal_heading(self.system, self.settings), self._shell_table(), terms, left_out]

    def _rows(self, by_method: dict[str, dict[str, float]], labels: dict[str, str]) -> list[list[str]]:
        columns = [by_method.get(name, {}) for name in self.lattice_energy]
        present = (key for key in labels if any(key in own for own in columns))
        return [[labels[key], *(number(own.get(key), *_KJ) for own in columns)] for key in present]

    def _shell_table(self) -> Paragraph:
        header = ["clusters", "up to / angstrom", "distinct", "per molecule"]
        header += [title for name in self.shells for title in (name, "total with model")]
        rows = []
        for alike in zip(*self.shells.values()):
            shell = alike[0]
            place = f"{ORDER_NAMES[shell.order]}s", f"{shell.up_to:g}", str(shell.distinct), f"{shell.count:.4g}"
            rows.append([*place, *(number(value, *_KJ) for own in alike for value in (own.energy, own.total))])
        return table(header, rows)


@dataclass(frozen=True, kw_only=True, repr=False)
class RankingResult(Result):
    """Forms of one compound. `result[method]` has each one's energy above the lowest, by name, from the lowest up."""

    crystals: dict[str, CrystalResult]
    ranking: dict[str, dict[str, float]]
    #: Of each of those differences, from what the two expansions leave out.
    uncertainty: dict[str, dict[str, float]]

    def __getitem__(self, method: str) -> dict[str, float]:
        return self._pick(self.ranking, method)

    @property
    def has_numbers(self) -> bool:
        return any(one.has_numbers for one in self.crystals.values())

    def _ranked(self, method: str) -> Iterator[tuple[str, float, float, float]]:
        for name, above in self.ranking[method].items():
            yield name, self.crystals[name][method], above, self.uncertainty[method][name]

    def to_dict(self) -> dict[str, Any]:
        keys = "name", "lattice_energy", "relative_energy", "uncertainty"
        ranking = {method: [dict(zip(keys, row)) for row in self._ranked(method)] for method in self.ranking}
        return super().to_dict() | {"ranking": ranking, "crystals": plain(list(self.crystals.values()))}

    def _heading(self) -> Paragraph:
        return theory_lines(self.settings)

    def _tables(self) -> list[Paragraph]:
        paragraphs = [paragraph for one in self.crystals.values() for paragraph in one._tables()]
        for method in self.ranking:
            header = [f"{method}, kJ/mol per molecule", "lattice energy", "above the lowest", "give or take"]
            rows = ([name, *(number(value, *_KJ) for value in values)] for name, *values in self._ranked(method))
            paragraphs.append(table(header, rows))
        return paragraphs


def forms_of(result: CrystalResult | RankingResult) -> list[CrystalResult]:
    return list(result.crystals.values()) if isinstance(result, RankingResult) else [result]


def cluster_rows(result: CrystalResult | RankingResult) -> Iterator[list[Any]]:
    """Yield the rows of a CSV file."""
    names = list(dict.fromkeys(name for form in forms_of(result) for name in form.lattice_energy))
    header = ["crystal", "order", "molecules", "distance_angstrom", "centre_distance_angstrom", "count"]
    yield header + [f"{name}{suffix}_hartree" for name in names for suffix in ("", "_model")]
    for form in forms_of(result):
        for one in form.clusters:
            energies = [own.get(name) for name in names for own in (one.energy, one.model)]
            place = one.distance, one.centre_distance, one.count
            yield [form.system["name"], one.order, " ".join(one.formulas), *place, *energies]
