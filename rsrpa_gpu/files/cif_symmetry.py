"""The symmetry of a structure. A file may give it in four ways, and each is held to the others."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import gemmi
import numpy as np
import spglib

from ..errors import InputError
from ..system.cell import Cell
from ..units import BOHR_IN_ANGSTROM
from .cif_items import Items

_LISTS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
_HALL = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
_NAMES = ("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m_ref")
_NUMBERS = ("_space_group_it_number", "_symmetry_int_tables_number")
_LARGEST_GROUP = 192
#: The part of the longest vector's square by which rounding may break the symmetry of the metric.
_METRIC_TOLERANCE = 2e-3
#: In bohr: how far an atom may be from its place in the stated space group.
_POSITION_TOLERANCE = 0.02 / BOHR_IN_ANGSTROM
#: A full symbol names the axis that is normal to each plane, as in 21/c.
_AXIS_OF_PLANE = r"(?:21?|4[1-3]?|6[1-5]?) ?/ ?"
_REMEDY = "List the operators in a loop of _space_group_symop_operation_xyz."
_INCOMPLETE = "its symmetry operators are not the whole of its space group"


def _short(symbol: str) -> str:
    """Return the short form of a full symbol. A tetragonal or hexagonal group keeps its main axis."""
    main_axis = re.match(r"[A-Za-z] ?[46][1-5]? ?/", symbol) if "-3" not in symbol else None
    kept = main_axis.end() if main_axis else 0
    return symbol[:kept] + re.sub(_AXIS_OF_PLANE, "", symbol[kept:])


@dataclass(frozen=True)
class Symmetry:
    """What the file says, as it says it."""

    operators: tuple[str, ...] = ()
    hall: str | None = None
    name: str | None = None
    number: str | None = None
    #: The cell's alpha and gamma, which tell hexagonal from rhombohedral axes.
    angles: tuple[float, float] = (90.0, 90.0)

    @classmethod
    def of(cls, items: Items, angles: tuple[float, float]) -> "Symmetry":
        return cls(tuple(items.texts(*_LISTS)), items.text(*_HALL), items.text(*_NAMES), items.text(*_NUMBERS), angles)

    def _group(self, name: str, origin: str = "1") -> gemmi.SpaceGroup | None:
        """P2(1)/c and P2_1/c are P21/c."""
        plain = re.sub(r"[()_~]", "", re.sub(r"(?i)\(\s*(no\.?|#).*", "", name)).strip()
        groups = (gemmi.find_spacegroup_by_name(text, *self.angles, origin) for text in (plain, _short(plain)) if text)
        return next(filter(None, groups), None)

    def _named(self, name: str) -> list[gemmi.Op]:
        group = self._group(name)
        if group is None and name.isdigit():
            raise InputError(f"there is no space group {name[:20]}. {_REMEDY}")
        if group is None:
            raise InputError(f"the space group {name[:40]!r} is unknown. {_REMEDY}")
        if group != self._group(name if not name.isdigit() else group.hm, origin="2"):
            raise InputError(f"the space group {group.hm} has two origins. Write '{group.hm}:1' or '{group.hm}:2'.")
        return list(group.operations())

    def _listed(self) -> list[gemmi.Op]:
        group = {op.wrap().triplet(): op for op in map(gemmi.Op, self.operators)}
        pairs = product(group.values(), repeat=2)
        if len(group) > _LARGEST_GROUP or any((a * b).wrap().triplet() not in group for a, b in pairs):
            raise InputError(f"{_INCOMPLETE}. Complete the list.")
        return list(group.values())

    def _operations(self) -> list[gemmi.Op]:
        try:
            if self.operators:
                return self._listed()
            if self.hall:
                return list(gemmi.symops_from_hall(self.hall))
            return self._named(self.name or self.number or "P 1")
        except InputError:
            raise
        except (RuntimeError, ValueError) as error:
            raise InputError(f"its symmetry cannot be read ({str(error)[:100]}). {_REMEDY}") from None

    def _stated_groups(self) -> list[gemmi.SpaceGroup]:
        """Return those that its symbols and its number name. P 1 is what programs write when they know of none."""
        groups = [self._group(text) for text in (self.name, self.number) if text]
        with suppress(RuntimeError, ValueError):  # a symbol that cannot be read names nothing
            groups.append(gemmi.find_spacegroup_by_ops(gemmi.symops_from_hall(self.hall or "P 1")))
        return [group for group in groups if group and group.number > 1]

    @property
    def most_images(self) -> int:
        """The images of a site, by whichever statement gives most. A name that is not known stands for some."""
        is_unknown = self.name is not None and not self.operators and self._group(self.name) is None
        return max([len(set(self.operators)), 1 + is_unknown, *(len(g.operations()) for g in self._stated_groups())])

    @property
    def notes(self) -> list[str]:
        if self.operators or self.hall or self.name:
            return []
        if self.number and (group := self._group(self.number)):
            return [f"The space group has only its number, so its setting is taken as {group.hm}."]
        return ["The file gives no symmetry, so its sites are taken as the whole cell."]

    def matrices(self, vectors: np.ndarray) -> np.ndarray:
        """Return those [operation, 4, 4] that act on fractions (x, y, z, 1)."""
        matrices = np.array([op.float_seitz() for op in self._operations()])
        rotations, metric = matrices[:, :3, :3], vectors @ vectors.T
        if np.abs(rotations.mT @ metric @ rotations - metric).max() > _METRIC_TOLERANCE * metric.max():
            raise InputError(f"its cell does not have the symmetry of its space group, in that setting. {_REMEDY}")
        return matrices

    def confirm(self, cell: Cell) -> None:
        """Refuse a cell if neither the operations that made it nor its atoms have any of the stated space groups."""
        stated = self._stated_groups()
        numbers = {group.number for group in stated}
        used = gemmi.find_spacegroup_by_ops(gemmi.GroupOps(self._operations()))
        if not stated or (used and used.number in numbers):
            return
        if used is None and len(self._operations()) >= max(len(group.operations()) for group in stated):
            return  # a setting that the tables lack
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of the None that stands for a failure
            structure: Any = (cell.vectors, cell.fractions, cell.numbers)
            found = spglib.get_symmetry_dataset(structure, symprec=_POSITION_TOLERANCE)
        if found is None or found.number not in numbers:
            raise InputError(f"{_INCOMPLETE}, {stated[0].hm}, or are those of another. Make them agree.")


NO_SYMMETRY = Symmetry()
