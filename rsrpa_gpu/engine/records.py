"""What a job gives for one method. This is also what the result store keeps."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from ..errors import RsrpaError


@dataclass(frozen=True)
class Energy:
    """The energy of one molecule by one method, in hartree."""

    e_ref: float
    e_corr: float
    #: "dense", "subspace", "frequency", "direct" (MP2), "pyscf" (any CCSD(T)) or "none".
    solver: str = "none"
    #: The estimated error of e_corr, from the solver and from any truncation.
    error_estimate: float = 0.0
    #: For RPA and RPAx, the integrand at the nodes of the λ quadrature.
    integrand: tuple[float, ...] = ()
    s_squared: float = 0.0
    frozen: int = 0
    #: For a truncated space: its part of `error_estimate`, the excitations that it kept, and all of them.
    truncation_error: float = 0.0
    excitations_kept: int | None = None
    excitations: int | None = None

    @property
    def e_tot(self) -> float:
        return self.e_ref + self.e_corr

    def to_dict(self) -> dict[str, Any]:
        return {"e_tot": self.e_tot, **asdict(self), "integrand": list(self.integrand)}


@dataclass(frozen=True)
class Derivatives:
    """Of one molecule's energy, in atomic units and in the job's frame."""

    gradient: list[list[float]]
    dipole: list[float]
    #: If they were asked for: the atoms' multipoles and polarisabilities.
    moments: dict[str, list] | None = None
    #: The gradient by the positions of any point charges.
    on_charges: list[list[float]] | None = None


@dataclass(frozen=True)
class Split:
    """What the terms of an interaction are made of."""

    #: The interaction of the fragments at their own densities, without correlation or corrections.
    frozen: float
    dispersion: float
    #: For each pair of fragments.
    pair_electrostatics: Sequence[float]
    pair_dispersion: Sequence[float]


@dataclass(frozen=True)
class Record:
    parts: tuple[Energy, ...]  # the whole, then each fragment
    backend: str  # "cpu" or "gpu", as chosen for the job
    devices: dict[str, str]  # what each stage then ran on
    notes: tuple[str, ...] = ()
    derivatives: tuple[Derivatives, ...] = ()  # of each part, if they were asked for
    subsystems: tuple[Energy, ...] = ()  # of a many-body expansion
    #: Whether its SCFs are known to be minima. Releases before 0.2 did not say, and did not always test.
    is_minimum: bool = False
    #: By the name of each correction between molecules: its integral for each of the parts and the subsystems.
    integrals: dict[str, tuple[float, ...]] = field(default_factory=dict)
    split: Split | None = None

    @property
    def energies(self) -> tuple[Energy, ...]:
        """That of each of the job's parts."""
        return (*self.parts, *self.subsystems)

    @property
    def correlation_interaction(self) -> float:
        return self.parts[0].e_corr - sum(part.e_corr for part in self.parts[1:])

    @property
    def interaction(self) -> float:
        """Without any corrections."""
        return self.parts[0].e_ref - sum(part.e_ref for part in self.parts[1:]) + self.correlation_interaction

    def to_stored(self) -> dict[str, Any]:
        """Fields that are not in use are left out, so that earlier releases can share the store."""
        optional = "derivatives", "subsystems", "integrals", "split"
        data = {name: value for name, value in asdict(self).items() if value or name not in optional}
        for part in data["parts"]:
            if part["excitations"] is None:
                del part["truncation_error"], part["excitations_kept"], part["excitations"]
        for part in data.get("derivatives", ()):
            for name in [name for name, value in part.items() if value is None]:
                del part[name]
        return data

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Record":
        parts, subsystems = (
            tuple(Energy(**{**part, "integrand": tuple(part["integrand"])}) for part in entries)
            for entries in (data["parts"], data.get("subsystems", ()))
        )
        derivatives = tuple(Derivatives(**part) for part in data.get("derivatives", ()))
        return cls(
            parts=parts,
            backend=data["backend"],
            devices=data["devices"],
            notes=tuple(data["notes"]),
            derivatives=derivatives,
            subsystems=subsystems,
            is_minimum=data.get("is_minimum", False),
            integrals={name: tuple(own) for name, own in data.get("integrals", {}).items()},
            split=Split(**data["split"]) if "split" in data else None,
        )


@dataclass
class Outcome:
    """The records and errors of a job, by method, and the seconds that each stage took."""

    records: dict[str, Record] = field(default_factory=dict)
    errors: dict[str, RsrpaError] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    reused: int = 0  # records that came from the store

    def absorb(self, other: "Outcome") -> None:
        """Take in all of another outcome but its records."""
        self.errors |= other.errors
        self.notes += other.notes
        self.reused += other.reused
        for stage, seconds in other.timings.items():
            self.timings[stage] = self.timings.get(stage, 0) + seconds
