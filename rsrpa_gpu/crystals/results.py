"""Lattice energies as the library returns them, and their JSON form. Energies are in Eh per molecule."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..studies.results import Corrections, Result
from .sums import Shell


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
class RunningSum:
    """One order's sum as its cutoff grows: that of the clusters alone, and that with the model for the rest."""

    distances: list[float]
    plain: list[float]
    with_model: list[float]


@dataclass(frozen=True, kw_only=True)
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

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "lattice_energy": self.lattice_energy,
            "many_body": {name: {str(k): value for k, value in own.items()} for name, own in self.many_body.items()},
            "terms": self.terms,
            "corrections": self.corrections,
            "left_out": self.left_out,
            "shells": {name: list(map(asdict, own)) for name, own in self.shells.items()},
            "running": {name: {str(k): asdict(one) for k, one in own.items()} for name, own in self.running.items()},
            "clusters": [asdict(cluster) | {"formulas": list(cluster.formulas)} for cluster in self.clusters],
        }


@dataclass(frozen=True, kw_only=True)
class RankingResult(Result):
    """Forms of one compound. `result[method]` has each one's energy above the lowest, by name, from the lowest up."""

    crystals: dict[str, CrystalResult]
    ranking: dict[str, dict[str, float]]
    #: Of each of those differences, from what the two expansions leave out.
    uncertainty: dict[str, dict[str, float]]

    def __getitem__(self, method: str) -> dict[str, float]:
        return self._pick(self.ranking, method)

    def _row(self, method: str, name: str) -> dict[str, Any]:
        return {
            "name": name,
            "lattice_energy": self.crystals[name][method],
            "relative_energy": self.ranking[method][name],
            "uncertainty": self.uncertainty[method][name],
        }

    def to_dict(self) -> dict[str, Any]:
        ranking = {method: [self._row(method, name) for name in names] for method, names in self.ranking.items()}
        return super().to_dict() | {"ranking": ranking, "crystals": [one.to_dict() for one in self.crystals.values()]}
