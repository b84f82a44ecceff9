"""The results that the library returns, and their JSON form."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, TypeVar

from ..engine.job import Job
from ..engine.placement import AUTO
from ..engine.records import Energy, Outcome, Record
from ..errors import RsrpaError, RsrpaWarning
from ..methods import find_methods
from ..methods.references import DEFAULT_MU
from ..system.molecule import Molecule
from ..version import VERSION

SCHEMA_VERSION = 1
Value = TypeVar("Value")
#: For each method that has corrections between molecules: what each of them adds. The result includes it.
Corrections = dict[str, dict[str, float]]


def versions() -> dict[str, str]:
    """Return the versions of this package and of those installed packages that bear on its numbers."""
    found = {"rsrpa-gpu": VERSION}
    cuda = [f"{name}-cuda{major}x" for name in ("cupy", "gpu4pyscf") for major in (12, 13)]
    for name in ("numpy", "scipy", "pyscf", "basis-set-exchange", *cuda):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def describe_error(error: RsrpaError) -> dict[str, str]:
    return {"type": type(error).__name__, "message": str(error)}


def _describe(part: Molecule, frozen: int) -> dict[str, Any]:
    state = {"charge": part.charge, "spin": part.spin, "electrons": part.electrons, "frozen": frozen}
    return {"formula": part.formula, "atoms": [index + 1 for index in part.real_atoms], **state}


def describe_system(job: Job) -> dict[str, Any]:
    whole, *fragments = map(_describe, (job.whole, *job.fragments), job.frozen)
    return (
        whole
        | {"basis_functions": job.whole.functions, "origins": dict(job.origins)}
        | ({"fragments": fragments} if fragments else {})
        | ({"subsystems": len(job.parts)} if job.many_body else {})
    )


def _parameters(job: Job) -> dict[str, Any]:
    """Return those of each method, and as `mu` and `lambda_` those of the first that has any."""
    by_method = {method.name: dict(method.reference.parameters) for method in job.methods}
    shared = {"mu": job.settings.mu or DEFAULT_MU}
    for own in reversed(by_method.values()):
        shared |= own
    return shared | {"parameters": {name: own for name, own in by_method.items() if own}}


def resolved_settings(job: Job) -> dict[str, Any]:
    settings = {name: value for name, value in vars(job.settings).items() if name != "lightened"}
    auxbasis = settings["auxbasis"]
    settings["auxbasis"] = str(auxbasis) if auxbasis else "generated" if job.settings.integrals == "fitted" else None
    settings |= _parameters(job)
    state = {"charge": job.whole.charge, "spin": job.whole.spin}
    return {"basis": job.basis_name, "methods": [method.name for method in job.methods], **state, **settings}


@dataclass(frozen=True, kw_only=True)
class Result:
    """What every result carries. A method that failed is in `errors`, and asking for it raises its error."""

    settings: dict[str, Any]
    system: dict[str, Any]
    devices: dict[str, str]  # by stage
    timings: dict[str, float]  # seconds, by stage
    notes: tuple[str, ...]
    errors: dict[str, RsrpaError]
    reused: int  # records that came from the store

    def _pick(self, values: dict[str, Value], method: str) -> Value:
        name = find_methods([method])[0].name
        if name not in values and name in self.errors:
            raise self.errors[name]
        return values[name]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        plain = {name: getattr(self, name) for name in ("settings", "system", "devices", "timings", "reused")}
        errors = {name: describe_error(error) for name, error in self.errors.items()}
        return {
            "schema_version": SCHEMA_VERSION,
            "versions": versions(),
            **plain,
            "notes": list(self.notes),
            "errors": errors,
        }


def common_fields(job: Job, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return the fields of `Result`, gathered over the outcomes of a job or of several like it."""
    devices: dict[str, set[str]] = {}
    total, notes = Outcome(), [*job.notes]
    for outcome in outcomes:
        total.absorb(outcome)
        for record in outcome.records.values():
            notes += record.notes
            for stage, device in record.devices.items():
                devices.setdefault(stage, set()).add(device)
    return {
        "settings": resolved_settings(job),
        "system": describe_system(job),
        "devices": {stage: "+".join(sorted(used)) for stage, used in devices.items()},
        "timings": {stage: round(seconds, 3) for stage, seconds in total.timings.items()},
        "notes": tuple(dict.fromkeys([*total.notes, *notes])),
        "errors": total.errors,
        "reused": total.reused,
    }


def corrections_of(records: Mapping[str, Record]) -> Corrections:
    return {name: record.corrections for name, record in records.items() if record.corrections}


def announce(result: Result, anything_done: bool) -> None:
    """Raise if nothing could be computed. Otherwise warn of failures, and of notes that call for attention."""
    if result.errors and not anything_done:
        raise next(iter(result.errors.values()))
    failures = (f"{name} failed: {error}" for name, error in result.errors.items())
    for message in (*failures, *(note for note in result.notes if not note.startswith(AUTO))):
        warnings.warn(message, RsrpaWarning, stacklevel=3)


@dataclass(frozen=True, kw_only=True)
class EnergyResult(Result):
    """`result[method]` is that method's `Energy`. Given several bases, it is at the basis-set limit."""

    energies: dict[str, Energy]
    by_basis: dict[str, "EnergyResult"] = field(default_factory=dict)

    def __getitem__(self, method: str) -> Energy:
        return self._pick(self.energies, method)

    def to_dict(self) -> dict[str, Any]:
        energies = {name: energy.to_dict() for name, energy in self.energies.items()}
        series = {basis: result.to_dict()["energies"] for basis, result in self.by_basis.items()}
        return super().to_dict() | {"energies": energies} | ({"by_basis": series} if series else {})


@dataclass(frozen=True, kw_only=True)
class InteractionResult(Result):
    """`result[method]` is the counterpoise-corrected interaction energy in hartree, negative when bound."""

    interaction: dict[str, float]
    energies: dict[str, Energy]  # of the complex
    fragment_energies: dict[str, tuple[Energy, ...]]  # each in the basis of the complex
    by_basis: dict[str, "InteractionResult"] = field(default_factory=dict)
    #: By method: the terms by their order, and the share of each set of fragments, such as "1+3".
    many_body: dict[str, dict[int, float]] = field(default_factory=dict)
    many_body_shares: dict[str, dict[str, float]] = field(default_factory=dict)
    corrections: Corrections = field(default_factory=dict)

    def __getitem__(self, method: str) -> float:
        return self._pick(self.interaction, method)

    def to_dict(self) -> dict[str, Any]:
        series = {basis: result.interaction for basis, result in self.by_basis.items()}
        terms = {name: {str(k): term for k, term in orders.items()} for name, orders in self.many_body.items()}
        return (
            super().to_dict()
            | {
                "interaction": self.interaction,
                "corrections": self.corrections,
                "energies": {name: energy.to_dict() for name, energy in self.energies.items()},
                "fragment_energies": {
                    name: [e.to_dict() for e in parts] for name, parts in self.fragment_energies.items()
                },
            }
            | ({"by_basis": series} if series else {})
            | ({"many_body": terms, "many_body_shares": self.many_body_shares} if terms else {})
        )
