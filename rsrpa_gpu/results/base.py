"""What all results have: the fields that say how they were made, a JSON form, and a text."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from importlib import metadata
from typing import Any, TypeVar

import numpy as np

from ..engine.records import Energy
from ..errors import RsrpaError
from ..methods import find_methods
from ..version import VERSION
from .description import heading
from .tables import Paragraph, render

SCHEMA_VERSION = 1
#: The metadata of a field that is a key of the JSON form only if it has anything.
OPTIONAL = {"optional": True}
Value = TypeVar("Value")
#: For each method that has corrections: what each of them adds. The result includes it.
Corrections = dict[str, dict[str, float]]
#: For each method: the terms that add up to its interaction.
Decomposition = dict[str, dict[str, float]]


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


def plain_fields(instance: Any) -> dict[str, Any]:
    """Return the JSON form of a dataclass's public fields."""
    public = (own for own in fields(instance) if not own.name.startswith("_"))
    present = (own.name for own in public if not own.metadata.get("optional") or getattr(instance, own.name))
    return {name: plain(getattr(instance, name)) for name in present}


def plain(value: Any) -> Any:
    """Return the JSON form of any value."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if is_dataclass(value):
        return plain_fields(value)
    if isinstance(value, RsrpaError):
        return {"type": type(value).__name__, "message": str(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class Printable:
    """It prints as the command's tables, also as the value of a notebook's cell."""

    def paragraphs(self) -> list[Paragraph]:
        raise NotImplementedError

    def failures(self) -> list[str]:
        """Return a message for each thing that went wrong."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {"schema_version": SCHEMA_VERSION, "versions": versions(), **plain_fields(self)}

    def __repr__(self) -> str:
        return render([*self.paragraphs(), [f"error: {message}" for message in self.failures()]])


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Printable):
    """A method that failed is in `errors`, and asking for it raises its error."""

    settings: dict[str, Any]
    system: dict[str, Any]
    devices: dict[str, str]  # by stage
    timings: dict[str, float]  # seconds, by stage
    reused: int  # records that came from the store
    notes: tuple[str, ...]
    errors: dict[str, RsrpaError]

    def _pick(self, values: Mapping[str, Value], method: str) -> Value:
        name = find_methods([method])[0].name
        if name not in values and name in self.errors:
            raise self.errors[name]
        return values[name]

    @property
    def has_numbers(self) -> bool:
        return any(name not in self.errors for name in self.settings["methods"])

    def failures(self) -> list[str]:
        return [f"{name}: {error}" for name, error in self.errors.items()]

    def paragraphs(self) -> list[Paragraph]:
        return [self._heading(), *self._tables(), self._footer()]

    def _heading(self) -> Paragraph:
        return heading(self.system, self.settings)

    def _tables(self) -> list[Paragraph]:
        raise NotImplementedError

    def _footer(self) -> Paragraph:
        lines = []
        if self.devices:
            lines.append("devices: " + ", ".join(f"{stage} {device}" for stage, device in self.devices.items()))
        if self.timings:
            lines.append("seconds: " + ", ".join(f"{stage} {time:.1f}" for stage, time in self.timings.items()))
        lines += _truncations(getattr(self, "energies", {}))
        if self.reused:
            lines.append(f"{self.reused} results came from the store")
        return lines + [f"note: {note}" for note in self.notes]


def _truncations(energies: Mapping[str, Energy]) -> list[str]:
    return [
        f"{name} kept {energy.excitations_kept} of {energy.excitations} excitations, with an estimated error of "
        f"{energy.truncation_error:.0e} Eh in the total energy"
        for name, energy in energies.items()
        if energy.excitations_kept
    ]
