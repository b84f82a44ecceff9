"""From the files of a crystal's forms to their checked molecules."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ..errors import InputError
from ..files.crystals import CrystalSource, blaming, read_cells
from ..lattice.hydrogens import short_bond_notes, with_standard_hydrogens
from ..lattice.packing import Packing, compound, crystal_rulings, packing_of
from ..lattice.valence import check_valences, refuse_metal_salts, refuse_open_shells
from ..system.cell import Cell


@dataclass(frozen=True)
class Reading:
    """How a source becomes molecules."""

    block: str | int | None = None
    standard_hydrogens: bool = False
    valence_check: bool = True
    part: str | None = None
    join: str | None = None

    def packing(self, cell: Cell, use_symmetry: bool) -> Packing:
        if self.valence_check:
            refuse_metal_salts(cell)
        packing = packing_of(cell, use_symmetry, crystal_rulings(cell, self.part, self.join))
        notes = check_valences(packing) if self.valence_check else []
        refuse_open_shells(packing)
        if self.standard_hydrogens:
            packing = with_standard_hydrogens(packing)
        return replace(packing, notes=(*packing.notes, *notes, *short_bond_notes(packing)))

    def forms(self, sources: Sequence[CrystalSource], use_symmetry: bool) -> list[Packing]:
        if not sources:
            raise InputError("No crystal was given. Name a file.")
        packings = []
        for cell in _with_distinct_names([cell for source in sources for cell in read_cells(source, self.block)]):
            with blaming(cell.name):
                packings.append(self.packing(cell, use_symmetry))
        _require_one_compound(packings)
        return packings


def _composition(packing: Packing) -> dict[Hashable, Fraction]:
    counts = Counter(compound(packing.skeleton(index)) for index in range(len(packing.molecules)))
    return {kind: Fraction(count, counts.total()) for kind, count in counts.items()}


def _require_one_compound(packings: Sequence[Packing]) -> None:
    for other in packings[1:]:
        if _composition(other) != _composition(packings[0]):
            raise InputError(
                f"{packings[0].name} and {other.name} are not forms of one compound, so they cannot be ranked. Run "
                "each by itself. --block picks one structure of a file."
            )


def _with_distinct_names(cells: list[Cell]) -> list[Cell]:
    if len({cell.name for cell in cells}) == len(cells):
        return cells
    return [replace(cell, name=f"{cell.name} ({number})") for number, cell in enumerate(cells, start=1)]
