"""Slips in a geometry: what is impossible is refused, and what is only improbable gets a note."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..units import BOHR_IN_ANGSTROM
from .distances import BOND_FACTOR, SHORTEST_BOND, covalent_radii, nearest_atoms
from .geometry import Centre

#: Nuclei closer than this, in bohr, overlap. The shortest bond, that of H2, is 1.4.
CLOSEST_APPROACH = 0.3
#: Beyond this, in bohr, even the atoms of a C6 calculation never are.
_LOST = 50 / BOHR_IN_ANGSTROM
#: No metal whose symbol begins with H, C, N or O has a bond of less than this part of the sum of the radii.
_IMPOSSIBLE = 0.65


def _name(centres: Sequence[Centre], index: int) -> str:
    line = centres[index].line
    return f"{index + 1} ({centres[index].element}{f', line {line}' if line else ''})"


def check_positions(positions: np.ndarray, real: Sequence[int]) -> None:
    """Refuse a geometry without nuclei, with coordinates that are not finite, or with overlapping atoms."""
    if not len(real):
        raise InputError("The geometry has no atoms but ghosts. Add at least one real atom.")
    if not (np.abs(positions) < 1e6).all():
        raise InputError("A coordinate is not finite, or lies beyond 1e6 bohr. Check the geometry.")
    # Each atom's nearest neighbour is enough. All close pairs of a heap of atoms would be millions.
    distances, nearest = KDTree(positions[real]).query(positions[real], k=2)
    for first in np.flatnonzero(distances[:, 1] < CLOSEST_APPROACH).tolist():
        second = next(index for index in nearest[first] if index != first)
        raise InputError(
            f"Atoms {real[first] + 1} and {real[second] + 1} overlap: they are "
            f"{distances[first, 1] * BOHR_IN_ANGSTROM:.3f} angstrom apart. Check the coordinates and their unit."
        )


def probable_slips(centres: Sequence[Centre]) -> list[str]:
    """Return notes on a lost point, a wrong unit or a flat drawing. The positions have been checked."""
    if len(centres) < 2:
        return []
    positions, notes = np.array([centre.position for centre in centres]), []
    distances = KDTree(positions).query(positions, k=2)[0][:, 1]
    if distances.max() > _LOST:
        lost = len(centres) - 1 - int(distances[::-1].argmax())
        notes.append(
            f"Atom {_name(centres, lost)} is {distances[lost] * BOHR_IN_ANGSTROM:.0f} angstrom from every other. "
            "Check for a lost decimal point."
        )
    real = [index for index, centre in enumerate(centres) if not centre.ghost]
    elements = [centres[index].element for index in real]
    if len(real) < 2:
        return notes
    nearest, stretch = nearest_atoms(elements, positions[real])
    atom, rank = np.unravel_index(stretch.argmin(), stretch.shape)
    if stretch.min() < SHORTEST_BOND:
        names = " and ".join(_name(centres, real[index]) for index in (atom, nearest[atom, rank]))
        notes.append(f"Atoms {names} are far closer than any bond. Check the coordinates and their unit.")
    # Read as angstrom, a bond in bohr is 1.89 times too long.
    bound = np.isin(elements, ("H", "C", "N", "O"))
    if bound.sum() > 2 and stretch.min() > BOND_FACTOR and (np.abs(stretch.min(axis=1)[bound] - 1.8) < 0.35).all():
        notes.append("No atom is bonded, but all would be if the coordinates were in bohr. Check their unit.")
    crowded = ((stretch < BOND_FACTOR).sum(axis=1) >= 4) & np.isin(elements, ("C", "N", "Si"))
    if crowded.any() and np.linalg.svd(positions[real] - positions[real].mean(axis=0), compute_uv=False)[-1] < 1e-3:
        notes.append(
            f"All atoms lie in one plane, though atom {_name(centres, real[crowded.argmax()])} has four neighbours. "
            "Check that this is not a flat drawing."
        )
    return notes


def check_elements(centres: Sequence[Centre]) -> None:
    """Refuse a symbol that is a force field's name for an atom of its first letter, as CA and HG may be."""
    real = [centre for centre in centres if not centre.ghost]
    if len(real) < 3:
        return
    elements = [centre.element for centre in real]
    nearest, stretch = nearest_atoms(elements, np.array([centre.position for centre in real]))
    radii = covalent_radii(elements)
    for atom, centre in enumerate(real):
        other, light = nearest[atom, 0], centre.element[0]
        if light == centre.element or light not in "HCNO" or elements[other] == light == "H":
            continue
        as_light = stretch[atom, 0] * (radii[atom] + radii[other]) / (covalent_radii([light])[0] + radii[other])
        is_bound_gas = centre.element in ("He", "Ne") and centre.label.isupper() and len(real) > 4
        if 0.8 < as_light < 1.15 and (stretch[atom, 0] < _IMPOSSIBLE or is_bound_gas):
            raise InputError(
                f"Atom {_name(centres, centres.index(centre))} has the bond lengths of {light}, and not of "
                f"{centre.element}. Name each atom by its element's symbol."
            )
