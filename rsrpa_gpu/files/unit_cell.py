"""The whole cell of a crystal from its sites and its symmetry, held to all else that its file says of it."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..system.cell import Cell, check_vectors, compact, neighbours
from ..system.geometry import ATOMIC_NUMBERS, MAX_ATOMS, parse_label
from ..units import BOHR_IN_ANGSTROM
from .atom_names import REACH, by_bond_lengths
from .structure import Site, Structure

#: In bohr. Images of a site that are closer than this are one atom, on a special position that has been rounded.
_SAME_SITE = 0.1 / BOHR_IN_ANGSTROM


def _orbit(images: np.ndarray, lattice: np.ndarray) -> np.ndarray:
    """Return the positions of a site's images. Those that coincide become one atom, at their mean."""
    pairs = neighbours(images, images, lattice, _SAME_SITE)
    firsts = np.setdiff1d(np.arange(len(images)), pairs.centres[pairs.points < pairs.centres])
    return np.array([images[k] + pairs.offsets[pairs.centres == k].mean(axis=0) for k in firsts])


def _atoms(sites: list[Site], group: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return the atoms' positions and their sites. A site may be another's image, as the CSD completes molecules."""
    positions = np.zeros((0, 3))
    owners: list[int] = []
    lattice = compact(vectors)
    to_fractions = np.linalg.inv(vectors)
    for number, site in enumerate(sites):
        orbit = _orbit((group @ [*site.position @ to_fractions, 1])[:, :3] @ vectors, lattice)
        known = neighbours(orbit[:1], positions, lattice, _SAME_SITE).points
        if not any(sites[owners[atom]].readings[0] == site.readings[0] for atom in known):
            positions = np.vstack([positions, orbit])
            owners += [number] * len(orbit)
        if len(owners) > MAX_ATOMS:
            raise InputError(f"its cell has over {MAX_ATOMS} atoms, which is the limit. Check its symmetry.")
    return positions, owners


def _check_formula(stated: Mapping[str, float], found: Counter[str], units: float) -> list[str]:
    """Compare the atoms with the formula and the number of its `units` in the cell. Return a note on the latter."""
    heavy = [sum(counts.values()) - counts.get("H", 0) for counts in (stated, found)]
    if not all(heavy):
        return []
    scale = heavy[1] / heavy[0]
    wrong = [name for name in {**stated, **found} if abs(scale * stated.get(name, 0) - found[name]) > 0.02 * scale]
    if wrong == ["H"] and found["H"] < scale * stated.get("H", 0):
        raise InputError(
            f"it has missing hydrogens: the cell holds {found['H']}, and its formula asks for "
            f"{scale * stated['H']:g}. Add them."
        )
    if wrong:
        raise InputError(
            f"its atoms of {', '.join(wrong)} do not add up to its _chemical_formula_sum, as when molecules with "
            "disorder are left out. Complete the sites, or correct the formula."
        )
    if units and abs(units - scale) > 0.01:
        return [f"The cell holds {scale:g} formula units, but the file says {units:g}. Check its symmetry."]
    return []


def crystal_in(structure: Structure) -> Cell:
    sites, vectors = structure.sites, structure.vectors
    if vectors is None:
        raise InputError("it has no cell. Add its lengths and angles.")
    if structure.incomplete:
        raise InputError(structure.incomplete)
    if sum(site.charge for site in sites):
        raise InputError("the cell has a charge, so its lattice energy is not defined. Give a neutral one.")
    structure.refuse_disorder()
    lattice = compact(vectors)
    check_vectors(lattice, atoms=1)
    positions, owners = _atoms(sites, structure.symmetry.matrices(vectors), vectors)
    check_vectors(lattice, len(owners))
    symbols = [sites[owner].readings[0] for owner in owners]
    if any(len(site.readings) > 1 for site in sites):
        pairs = neighbours(positions, positions, lattice, REACH).between_distinct_atoms()
        symbols = by_bond_lengths([sites[owner].readings for owner in owners], pairs)
    elements = [parse_label(symbol)[0] for symbol in symbols]
    order = sorted(range(len(elements)), key=lambda atom: elements.index(elements[atom]))
    numbers = np.array([ATOMIC_NUMBERS[elements[atom]] for atom in order])
    names = tuple((owners[atom] + 1, sites[owners[atom]].name) for atom in order)
    cell = Cell(lattice, numbers, positions[order], sites=names)
    structure.symmetry.confirm(cell)
    formula_notes = _check_formula(structure.formula, Counter(elements), structure.formula_units)
    return cell.noting(*structure.notes, *structure.symmetry.notes, *formula_notes)
