"""A ligand's interaction with the pieces of its pocket."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..units import PER_HARTREE
from .base import OPTIONAL, Decomposition, Result
from .description import provenance, term_label, theory_line
from .tables import Paragraph, counted, number, table

_KCAL = PER_HARTREE["kcal/mol"]
_DESCRIBED = "piece", "with C=O of", "charge", "distance / angstrom"


class Row(NamedTuple):
    name: str
    #: In hartree. None if it has failed.
    interaction: float | None
    terms: dict[str, float]


def _described(system: dict[str, Any], name: str) -> list[str]:
    if (piece := system["pieces"].get(name)) is None:
        return [name, "", "", ""]
    return [name, " ".join(piece["carbonyls"]), str(piece["charge"]), f"{piece['distance']:.2f}"]


def _summary(system: dict[str, Any]) -> str:
    ligand, pieces = system["ligand"], system["pieces"]
    charge = sum(piece["charge"] for piece in pieces.values())
    return (
        f"ligand {ligand['formula']}, charge {ligand['charge']}; {counted(len(pieces), 'piece')} within "
        f"{system['within']:g} angstrom, charge {charge}; {system['model_atoms']} atoms in the capped model"
    )


def piece_lines(system: dict[str, Any]) -> Paragraph:
    """Return what a dry run says of a pocket."""
    names = (f"{name} ({own['charge']:+d})" if own["charge"] else name for name, own in system["pieces"].items())
    return [_summary(system), ", ".join(names)]


@dataclass(frozen=True, kw_only=True, repr=False)
class PocketResult(Result):
    """`result[method]` has the ligand's interaction with each piece for which the method has worked, in hartree."""

    interaction: dict[str, dict[str, float]]
    #: By method, and then by piece.
    decomposition: dict[str, Decomposition] = field(default_factory=dict, metadata=OPTIONAL)
    #: By method: the interaction with all pieces at once, and its terms.
    whole: dict[str, float] = field(default_factory=dict, metadata=OPTIONAL)
    whole_decomposition: Decomposition = field(default_factory=dict, metadata=OPTIONAL)

    def __getitem__(self, method: str) -> dict[str, float]:
        return self._pick({name: own for name, own in self.interaction.items() if own}, method)

    @property
    def has_numbers(self) -> bool:
        return any(self.interaction.values())

    @property
    def sum_of_pairs(self) -> dict[str, float]:
        """By each method that has worked for all pieces."""
        count = len(self.system["pieces"])
        return {name: sum(own.values()) for name, own in self.interaction.items() if len(own) == count}

    @property
    def left_out(self) -> dict[str, float]:
        """What the `whole` has beyond that sum."""
        return {name: self.whole[name] - pairs for name, pairs in self.sum_of_pairs.items() if name in self.whole}

    def to_dict(self) -> dict[str, Any]:
        return (
            super().to_dict()
            | {"sum_of_pairs": self.sum_of_pairs}
            | ({"left_out": self.left_out} if self.whole else {})
        )

    def piece_rows(self, method: str) -> list[Row]:
        terms = self.decomposition.get(method, {})
        return [Row(name, self.interaction[method].get(name), terms.get(name, {})) for name in self.system["pieces"]]

    def _rows(self, method: str) -> Iterator[Row]:
        yield from (pieces := self.piece_rows(method))
        summed = {term: sum(row.terms.get(term, 0.0) for row in pieces) for term in pieces[0].terms}
        of_whole = self.whole_decomposition.get(method, {})
        if method in self.sum_of_pairs:
            yield Row("sum of the pairs", self.sum_of_pairs[method], summed)
        if method in self.whole:
            yield Row("the whole pocket", self.whole[method], of_whole)
        if method in self.left_out:
            yield Row("the pairs leave out", self.left_out[method], {k: of_whole[k] - summed[k] for k in of_whole})

    def _term_names(self) -> list[str]:
        return list(dict.fromkeys(term for own in self.decomposition.values() for one in own.values() for term in one))

    def csv_rows(self) -> list[list[Any]]:
        terms, stated = self._term_names(), ("method", "basis", "mu", "precision", "release")
        rows: list[list[Any]] = [[*_DESCRIBED, *(f"{title} / kcal/mol" for title in ("interaction", *terms)), *stated]]
        for method in self.interaction:
            made = provenance(self.settings, method)
            for row in self._rows(method):
                name, carbonyls, *numbers = _described(self.system, row.name)
                energies = (
                    None if one is None else _KCAL * one for one in (row.interaction, *map(row.terms.get, terms))
                )
                rows.append(
                    [name, carbonyls, *(float(x) if x else None for x in numbers), *energies, *map(made.get, stated)]
                )
        return rows

    def _heading(self) -> Paragraph:
        return [_summary(self.system), theory_line(self.settings)]

    def _table(self, method: str) -> Paragraph:
        terms, rows = self._term_names(), []
        for row in self._rows(method):
            energies = row.interaction, *map(row.terms.get, terms)
            rows.append([*_described(self.system, row.name), *(number(one, "z.2f", _KCAL) for one in energies)])
        title = f"{method}: counterpoise-corrected interaction with the ligand in kcal/mol, negative when bound"
        return [title, *table([*_DESCRIBED, "interaction", *map(term_label, terms)], rows)]

    def _tables(self) -> list[Paragraph]:
        return list(map(self._table, self.interaction))
