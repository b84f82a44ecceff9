"""What a molecule may be surrounded by: fixed point charges, and a solvent by its name."""

import difflib
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM
from .molecule import Molecule

#: In angstrom. No force field has a charge this near to another molecule's atom.
_NEAREST = 0.5
_LARGEST_CHARGE, _FURTHEST = 1e3, 1e7


@dataclass(frozen=True)
class PointCharges:
    """Each row is a charge and its position in bohr."""

    rows: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, given: object) -> "PointCharges":
        """Take rows of a charge and its position in angstrom, or the charges and the positions as a pair."""
        try:
            is_pair = isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[1]) == 2
            table = np.column_stack(given).astype(float) if is_pair else np.array(given, dtype=float)  # type: ignore[call-overload]
        except (TypeError, ValueError):
            table = np.zeros(0)
        if table.ndim != 2 or table.shape[1] != 4 or not len(table):
            raise InputError("point_charges must be a file, rows of (charge, x, y, z), or (charges, positions).")
        if not (np.abs(table) < [_LARGEST_CHARGE, *[_FURTHEST] * 3]).all():
            raise InputError("A point charge or its position is not finite, or is absurdly large. Check the columns.")
        table[:, 1:] /= BOHR_IN_ANGSTROM
        return cls(tuple(map(tuple, table.tolist())))

    @property
    def charges(self) -> np.ndarray:
        return np.array(self.rows)[:, 0]

    @property
    def positions(self) -> np.ndarray:
        return np.array(self.rows)[:, 1:]

    def require_apart_from(self, molecule: Molecule) -> None:
        distances, nearest = KDTree(molecule.positions[molecule.real_atoms]).query(self.positions)
        distances *= BOHR_IN_ANGSTROM
        too_near = (distances < _NEAREST) & (self.charges != 0)
        if too_near.any():
            number = int(too_near.argmax())
            atom = molecule.real_atoms[nearest[number]]
            raise InputError(
                f"Point charge {number + 1} is {distances[number]:.2f} angstrom from atom {atom + 1} "
                f"({molecule.elements[atom]}). Remove the molecule's own atoms from the charges, and check their unit."
            )


def solvent_name(given: str) -> str:
    """Return it as PySCF's table has it."""
    from pyscf.solvent import pcm, smd

    try:
        model = pcm.PCM(Molecule(()).to_pyscf(), solvent=given or "?")
    except RuntimeError:
        near = difflib.get_close_matches(given.lower(), smd.solvent_db, n=3)
        hint = f"Did you mean {' or '.join(near)}?" if near else "Name one such as water, toluene or DMSO."
        raise InputError(f"Unknown solvent {given[:40]!r}. {hint}") from None
    return str(model.solvent)
