"""The results of many geometries, with error statistics against known values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import RsrpaError
from ..units import PER_HARTREE
from .base import Result, plain
from .description import origins, provenance, theory_line
from .energy import EnergyResult
from .interaction import InteractionResult
from .tables import Paragraph, number, shared_notes, table

Entry = EnergyResult | InteractionResult


def error_statistics(values: Sequence[float], known: Sequence[float]) -> dict[str, float]:
    errors = np.array(values) - np.array(known)
    return {
        "count": len(errors),
        "mean_error": float(errors.mean()),
        "mean_absolute_error": float(np.abs(errors).mean()),
        "rms_error": float(np.sqrt((errors**2).mean())),
        "max_absolute_error": float(np.abs(errors).max()),
    }


def entry_values(entry: Entry) -> dict[str, float]:
    """Return its interaction or total energy, by each method that has worked."""
    if isinstance(entry, InteractionResult):
        return entry.interaction
    return {name: energy.e_tot for name, energy in entry.energies.items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class BatchResult(Result):
    """`result[method]` has the energy of each entry for which the method has worked, in hartree."""

    #: By name: the entry's own result, or the error that refused its input.
    results: dict[str, Entry | RsrpaError]
    references: dict[str, float]
    #: For the tables: what the values are, and their unit.
    _quantity: str = "energy"
    _unit: str = "Eh"

    def __getitem__(self, method: str) -> dict[str, float]:
        return self._pick(self._values(), method)

    def _computed(self) -> dict[str, Entry]:
        return {name: one for name, one in self.results.items() if not isinstance(one, RsrpaError)}

    def _values(self) -> dict[str, dict[str, float]]:
        values: dict[str, dict[str, float]] = {method: {} for method in self.settings["methods"]}
        for name, entry in self._computed().items():
            for method, value in entry_values(entry).items():
                values[method][name] = value
        return values

    @property
    def statistics(self) -> dict[str, dict[str, float]]:
        """By method: the errors in hartree, over all that has a reference."""
        found = {}
        for method, values in self._values().items():
            if pairs := [(value, self.references[name]) for name, value in values.items() if name in self.references]:
                found[method] = error_statistics(*zip(*pairs))
        return found

    def failures(self) -> list[str]:
        refused = [f"{name}: {one}" for name, one in self.results.items() if isinstance(one, RsrpaError)]
        return refused + [f"{name}, {failure}" for name, one in self._computed().items() for failure in one.failures()]

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict() | {"statistics": self.statistics}
        for name, one in self.results.items():
            if isinstance(one, RsrpaError):
                data["results"][name] = {"error": plain(one)}
        return data

    def _columns(self) -> dict[str, dict[str, float]]:
        return self._values() | ({"reference": self.references} if self.references else {})

    def csv_rows(self) -> list[list[Any]]:
        """Each row ends with how its numbers were made."""
        columns, scale = self._columns(), PER_HARTREE[self._unit]
        stated = [provenance(self.settings, method) for method in self.settings["methods"]]
        keys = "basis", "mu", "precision", "release"
        made = [" ".join(dict.fromkeys(str(own[key]) for own in stated if key in own)) for key in keys]
        rows: list[list[Any]] = [["name", *(f"{title} / {self._unit}" for title in columns), *keys]]
        for name in self.results:
            values = (column[name] * scale if name in column else None for column in columns.values())
            rows.append([name, *values, *made])
        return rows

    def _heading(self) -> Paragraph:
        return [theory_line(self.settings)]

    def _cell(self, energy: float | None) -> str:
        return number(energy, ".8f" if self._unit == "Eh" else ".4f", PER_HARTREE[self._unit])

    def _tables(self) -> list[Paragraph]:
        columns = self._columns()
        rows = ([name, *(self._cell(column.get(name)) for column in columns.values())] for name in self.results)
        errors = []
        for method, found in self.statistics.items():
            count, *sizes = found.values()
            errors.append([method, str(count), *map(self._cell, sizes)])
        return [
            table([f"{self._quantity} / {self._unit}", *columns], rows),
            table([f"error / {self._unit}", "count", "mean", "mean absolute", "rms", "largest"], errors),
        ]

    def _footer(self) -> Paragraph:
        states = {
            name: ["charge {charge}, spin {spin}; ".format(**one.system) + origins(one.system)]
            for name, one in self._computed().items()
        }
        return [f"note: {note}" for note in shared_notes(states)] + super()._footer()
