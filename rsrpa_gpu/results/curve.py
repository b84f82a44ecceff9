"""A potential curve and its constants."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .base import OPTIONAL, Corrections, Decomposition, Result
from .description import term_label
from .tables import Paragraph, number, table


@dataclass
class Constants:
    """In bohr, bohr, hartree, 1/cm and atomic units. What is undefined is None, with its reason."""

    sigma: float | None = None
    r_e: float | None = None
    d_e: float | None = None
    omega_e: float | None = None
    c6: float | None = None
    #: The range of the seven single values of C6, as a part of it.
    c6_spread: float | None = None
    #: The constants of each local minimum of a curve with a barrier, from the innermost.
    local_minima: list[dict[str, float | None]] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class CurvePoint:
    r: float  # bohr
    interaction: dict[str, float]  # hartree, by method
    corrections: Corrections = field(default_factory=dict)
    decomposition: Decomposition = field(default_factory=dict, metadata=OPTIONAL)


def curve_of(points: Sequence[CurvePoint], method: str) -> tuple[list[float], list[float]]:
    """Return the distances at which a method has a value, and the values."""
    present = [point for point in points if method in point.interaction]
    return [point.r for point in present], [point.interaction[method] for point in present]


@dataclass(frozen=True, kw_only=True, repr=False)
class CurveResult(Result):
    """`result[method]` is that method's `Constants`."""

    properties: dict[str, Constants]
    points: tuple[CurvePoint, ...]
    c6_points: tuple[CurvePoint, ...]  # the correlation part alone
    masses: tuple[float, ...]  # of the two fragments, in dalton

    def __getitem__(self, method: str) -> Constants:
        return self._pick(self.properties, method)

    @property
    def has_numbers(self) -> bool:
        return bool(self.properties)

    def _columns(self) -> dict[str, list[float | None]]:
        """Return the values of each method at the points, and after them those of its corrections."""
        columns = {}
        for name in self.properties:
            columns[name] = [point.interaction.get(name) for point in self.points]
            corrections = [point.corrections.get(name, {}) for point in self.points]
            for term in dict.fromkeys(term for own in corrections for term in own):
                columns[f"of which {term}"] = [own.get(term) for own in corrections]
        return columns

    def terms(self, method: str) -> dict[str, list[float | None]]:
        """Return each term of a decomposed curve, at the points."""
        by_point = [point.decomposition.get(method, {}) for point in self.points]
        return {term: [own.get(term) for own in by_point] for terms in by_point for term in terms}

    def _table(self, columns: dict[str, list[float | None]]) -> Paragraph:
        rows = (
            [f"{point.r:.3f}", *(number(value, ".6f", 1e3) for value in values)]
            for point, *values in zip(self.points, *columns.values())
        )
        return table(["R / bohr", *(f"{title} / mEh" for title in columns)], rows)

    def csv_rows(self) -> list[Sequence[Any]]:
        columns = self._columns()
        for name in self.properties:
            columns |= {f"{name}_{term}": values for term, values in self.terms(name).items()}
        header = ["r_bohr", *(f"{title}_hartree" for title in columns)]
        return [header, *zip((point.r for point in self.points), *columns.values())]

    def _tables(self) -> list[Paragraph]:
        tables = [self._table(self._columns())]
        for name in self.properties:
            if terms := {term_label(term): values for term, values in self.terms(name).items()}:
                tables.append([f"the terms of {name}", *self._table(terms)])
        return [*tables, self._constants(), self._remarks()]

    def _constants(self) -> Paragraph:
        header = ["method", "sigma / bohr", "R_e / bohr", "D_e / mEh", "omega_e / cm-1", "C6 / a.u.", "C6 spread"]
        rows = []
        for name, own in self.properties.items():
            lengths = number(own.sigma, ".3f"), number(own.r_e, ".3f")
            well = number(own.d_e, "#.4g", 1e3), number(own.omega_e, ".1f")
            tail = number(own.c6, ".5g"), number(own.c6_spread, ".1%")
            rows.append([name, *lengths, *well, *tail])
        return table(header, rows)

    def _remarks(self) -> Paragraph:
        lines = [f"masses, by default of the most abundant isotopes: {self.masses[0]:.6f} and {self.masses[1]:.6f} u"]
        if self.settings["truncate"] and self.c6_points:
            lines.append("C6 is from the whole space, as the truncation's noise would swamp the distant points")
        for name, constants in self.properties.items():
            for reason in dict.fromkeys(constants.reasons.values()):
                missing = ", ".join(key for key, why in constants.reasons.items() if why == reason)
                lines.append(f"{name} has no {missing}: {reason}")
        return lines
