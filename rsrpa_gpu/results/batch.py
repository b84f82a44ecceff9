"""The results of many geometries, with error statistics against known values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import RsrpaError
from ..units import PER_HARTREE
from .base import OPTIONAL, Result, plain
from .description import correction_label, origins, provenance, term_label, theory_lines
from .energy import EnergyResult, GradientResult
from .interaction import InteractionResult
from .tables import Paragraph, number, shared_notes, table

Entry = EnergyResult | InteractionResult | GradientResult
#: The last columns of a CSV file.
_STATED = "basis", "mu", "precision", "release"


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
    if isinstance(entry, GradientResult):
        return entry.surface_energies
    return {name: energy.e_tot for name, energy in entry.energies.items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class BatchResult(Result):
    """`result[method]` has the energy of each entry or reaction for which the method has worked, in hartree."""

    #: By name: the entry's own result, or the error that refused its input.
    results: dict[str, Entry | RsrpaError]
    references: dict[str, float]
    #: By method, and by the name of the reaction.
    reactions: dict[str, dict[str, float]] = field(default_factory=dict, metadata=OPTIONAL)
    #: For the tables: the names of the entries or of the reactions, and the unit.
    _rows: Sequence[str] = ()
    _unit: str = "Eh"

    def __getitem__(self, method: str) -> dict[str, float]:
        return self._pick(self._values(), method)

    def _computed(self) -> dict[str, Entry]:
        return {name: one for name, one in self.results.items() if not isinstance(one, RsrpaError)}

    def _values(self) -> dict[str, dict[str, float]]:
        if self.reactions:
            return self.reactions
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

    def _quantity(self) -> str:
        if self.reactions:
            return "reaction energy"
        return "interaction energy" if self._interactions() else "total energy"

    def _interactions(self) -> dict[str, InteractionResult]:
        return {name: one for name, one in self.results.items() if isinstance(one, InteractionResult)}

    def _columns(self) -> dict[str, dict[str, float]]:
        """Return the methods' values and the references, and after them the parts of the values."""
        columns = self._values() | ({"reference": self.references} if self.references else {})
        for name, entry in self._interactions().items():
            for method, corrections in entry.corrections.items():
                if "near_pairs" in corrections:
                    title = f"{method}, {correction_label('near_pairs', self.settings)}"
                    columns.setdefault(title, {})[name] = corrections["near_pairs"]
            for method, terms in entry.decomposition.items():
                prefix = f"{method}, " if len(self.settings["methods"]) > 1 else ""
                for term in (term for term in terms if term != "near_pairs"):
                    columns.setdefault(prefix + term_label(term), {})[name] = terms[term]
        return columns

    def _made(self, name: str) -> list[str]:
        """Return how a row's numbers were made."""
        entry = self.results.get(name)
        settings = entry.settings if isinstance(entry, Result) and not self.reactions else self.settings
        stated = [provenance(settings, method) for method in settings["methods"]]
        return [" ".join(dict.fromkeys(str(own[key]) for own in stated if key in own)) for key in _STATED]

    def csv_rows(self) -> list[list[Any]]:
        columns, scale = self._columns(), PER_HARTREE[self._unit]
        rows: list[list[Any]] = [["name", *(f"{title} / {self._unit}" for title in columns), *_STATED]]
        for name in self._rows:
            values = (column[name] * scale if name in column else None for column in columns.values())
            rows.append([name, *values, *self._made(name)])
        return rows

    def _heading(self) -> Paragraph:
        return theory_lines(self.settings)

    def _cell(self, energy: float | None) -> str:
        return number(energy, ".8f" if self._unit == "Eh" else ".4f", PER_HARTREE[self._unit])

    def _tables(self) -> list[Paragraph]:
        columns = self._columns()
        rows = ([name, *(self._cell(column.get(name)) for column in columns.values())] for name in self._rows)
        errors = []
        for method, found in self.statistics.items():
            count, *sizes = found.values()
            errors.append([method, str(count), *map(self._cell, sizes)])
        return [
            table([f"{self._quantity()} / {self._unit}", *columns], rows),
            table([f"error / {self._unit}", "count", "mean", "mean absolute", "rms", "largest"], errors),
        ]

    def _footer(self) -> Paragraph:
        states = {
            name: ["charge {charge}, spin {spin}; ".format(**one.system) + origins(one.system)]
            for name, one in self._computed().items()
        }
        return [f"note: {note}" for note in shared_notes(states)] + super()._footer()
