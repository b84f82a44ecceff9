"""The interaction energy of a complex, with its many-body terms."""

from dataclasses import dataclass, field
from typing import Any

from ..engine.records import Energy
from ..units import PER_HARTREE
from .base import OPTIONAL, Corrections, Decomposition, Result
from .description import correction_label, term_label
from .tables import Paragraph, table

_UNITS = ("mEh", "kcal/mol", "kJ/mol")


def _in_units(energy: float) -> list[str]:
    return [f"{energy * PER_HARTREE[unit]:#.6g}" for unit in _UNITS]


@dataclass(frozen=True, kw_only=True, repr=False)
class InteractionResult(Result):
    """`result[method]` is the counterpoise-corrected interaction energy in hartree, negative when bound."""

    interaction: dict[str, float]
    corrections: Corrections = field(default_factory=dict)
    energies: dict[str, Energy]  # of the complex; an aggregate has none
    fragment_energies: dict[str, tuple[Energy, ...]]  # each in the basis of the complex
    by_basis: dict[str, "InteractionResult"] = field(default_factory=dict, metadata=OPTIONAL)
    #: By method: the terms by their order, and the share of each set of fragments, such as "1+3".
    many_body: dict[str, dict[int, float]] = field(default_factory=dict, metadata=OPTIONAL)
    many_body_shares: dict[str, dict[str, float]] = field(default_factory=dict, metadata=OPTIONAL)
    decomposition: Decomposition = field(default_factory=dict, metadata=OPTIONAL)
    #: By method, with more than two fragments: the electrostatics and the dispersion of each pair, such as "1+3".
    pair_terms: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict, metadata=OPTIONAL)

    def __getitem__(self, method: str) -> float:
        return self._pick(self.interaction, method)

    @property
    def has_numbers(self) -> bool:
        return any(one.interaction for one in (self, *self.by_basis.values()))

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        if self.by_basis:
            data["by_basis"] = {basis: one.interaction for basis, one in self.by_basis.items()}
        return data

    def _tables(self) -> list[Paragraph]:
        titled = self.by_basis | {"basis-set limit" if self.by_basis else "method": self}
        tables = ((one._totals(title), one._orders(), one._terms()) for title, one in titled.items())
        return [paragraph for own in tables for paragraph in own]

    def _terms(self) -> Paragraph:
        rows: dict[str, list[str]] = {}
        for name, terms in self.decomposition.items():
            values = {term_label(term): value for term, value in terms.items()} | {"sum": sum(terms.values())}
            for pair, own in self.pair_terms.get(name, {}).items():
                values |= {f"{term} of fragments {pair}": value for term, value in own.items()}
            for label, value in values.items():
                rows.setdefault(label, [label]).append(f"{value * PER_HARTREE['kcal/mol']:z.4f}")
        return table(["terms / kcal/mol", *self.decomposition], rows.values())

    def _totals(self, title: str) -> Paragraph:
        header = [title, *_UNITS]
        if self.energies:
            header.append("solver")
            if any(part["spin"] for part in self.system["fragments"]):
                header.append("<S^2>: complex, fragments")
        rows = []
        for name, value in self.interaction.items():
            rows.append([name, *_in_units(value), *self._how_solved(name)])
            for term, added in self.corrections.get(name, {}).items():
                rows.append([f"  {correction_label(term, self.settings)}", *_in_units(added), "", ""])
        lines = table(header, (row[: len(header)] for row in rows))
        return lines and ["Counterpoise-corrected interaction energy, negative when bound", *lines]

    def _how_solved(self, name: str) -> list[str]:
        if name not in self.energies:
            return []
        parts = self.energies[name], *self.fragment_energies[name]
        return [parts[0].solver, " ".join(f"{part.s_squared:.4f}" for part in parts)]

    def _terms_by_order(self, name: str) -> dict[str, float]:
        """An aggregate has too many shares to list."""
        terms = self.many_body[name]
        if counts := self.system.get("clusters"):
            cutoffs = {order: self.settings["cutoff" if order == 2 else "trimer_cutoff"] for order in terms}
            return {f"{k}-body: {counts[str(k)]} within {cutoffs[k]:g} angstrom": term for k, term in terms.items()}
        values = {f"{order}-body": term for order, term in terms.items()}
        if max(terms) < len(self.system["fragments"]):
            values["higher orders"] = self.interaction[name] - sum(terms.values())
        return values | {f"fragments {group}": share for group, share in self.many_body_shares[name].items()}

    def _orders(self) -> Paragraph:
        rows: dict[str, list[str]] = {}
        for name in self.many_body:
            for label, value in self._terms_by_order(name).items():
                rows.setdefault(label, [label]).append(f"{value * PER_HARTREE['mEh']:#.6g}")
        return table(["mEh", *self.many_body], rows.values())
