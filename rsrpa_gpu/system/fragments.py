"""The fragments of a complex, each in the basis of the whole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..value_checks import whole_number
from .elements import CATIONS, NOBLE_GASES, S_BLOCK
from .geometry import Geometry
from .molecule import Molecule
from .skeleton import Skeleton
from .species import covalent_species


def _without_adsorbates(skeleton: Skeleton, stated: Geometry) -> list[tuple[int, ...]]:
    """Part the metals from the molecules that they hold. An ionic solid or a cluster of metal stays whole."""
    species = covalent_species(skeleton, stated.centres)
    metals = {one.atoms[0] for one in species if one.is_metal}
    is_ionic = all(skeleton.elements[atom] in CATIONS for atom in metals)
    is_one_ion = is_ionic and len(metals) == 1
    loose = {
        atom for one in species if one.is_neutral_molecule or (is_one_ion and len(one.atoms) > 1) for atom in one.atoms
    }
    found = skeleton.cut(lambda atom, other: atom in metals and other in loose).pieces()
    # The ligands of a transition metal are parts of one molecule. A single one is taken for its partner.
    return found if is_ionic or len(found) == 2 else skeleton.pieces()


def _is_solid(skeleton: Skeleton, ions: Sequence[tuple[int, ...]]) -> bool:
    """Say whether it has several cations and several anions."""
    metals = sum(skeleton.elements[piece[0]] in CATIONS for piece in ions)
    return metals > 1 and len(ions) - metals > 1


def connected_fragments(skeleton: Skeleton, stated: Geometry) -> list[tuple[int, ...]]:
    """Group the real atoms by their bonds. If that leaves one piece, part it at its metals and noble gases."""
    molecules = skeleton.pieces()
    if sum(map(len, molecules)) == 2:
        return [(atom,) for piece in molecules for atom in piece]
    if len(molecules) > 1:
        return molecules
    ions = skeleton.cut(lambda atom, _: skeleton.elements[atom] in (*S_BLOCK, *NOBLE_GASES)).pieces()
    has_state_each = len(stated.fragment_charges or stated.fragment_spins or ()) == len(ions)
    if len(ions) > 1 and (has_state_each or (stated.atom_charges and not _is_solid(skeleton, ions))):
        return ions
    if len(coarser := _without_adsorbates(skeleton, stated)) > 1:
        return coarser
    if len(ions) > 1 and not _is_solid(skeleton, ions):
        return ions
    raise InputError(
        "The atoms form one connected molecule. Name the fragments, as in --fragments 1-3,4-6, or the bond between "
        "them, as in --part 3-4."
    )


def fragment_groups(molecule: Molecule, stated: Geometry, skeleton: Skeleton) -> Sequence[Sequence[int]]:
    groups = stated.fragments if stated.fragments is not None else connected_fragments(skeleton, stated)
    _check_partition(molecule, groups)
    return groups


def _shares(values: Sequence[float] | None, groups: Sequence[Sequence[int]]) -> list[int] | None:
    """Return each group's sum of its atoms' values, if those sums are whole."""
    sums = np.array([sum(values[index] for index in group) for group in groups]) if values else None
    return None if sums is None or np.abs(sums - sums.round()).max() > 0.02 else sums.round().astype(int).tolist()


def with_fragment_states(stated: Geometry, groups: Sequence[Sequence[int]]) -> Geometry:
    """Fill in the fragments' charges and spins from those of the atoms, where they fit the totals."""
    charges, spins = _shares(stated.atom_charges, groups), _shares(stated.atom_spins, groups)
    if stated.fragment_charges is None and charges and stated.charge in (None, sum(charges)):
        stated = replace(stated, fragment_charges=tuple(charges))
    if stated.fragment_spins is None and spins and (stated.spin or 0) <= sum(map(abs, spins)):
        stated = replace(stated, fragment_spins=tuple(map(abs, spins)))
    return stated


def split(molecule: Molecule, stated: Geometry, groups: Sequence[Sequence[int]]) -> tuple[Molecule, list[Molecule]]:
    """Return the complex and its fragments, each in its charge and spin state."""
    charges, spins = stated.fragment_charges, stated.fragment_spins
    for name, values in (("charges", charges), ("spins", spins)):
        if values is not None and len(values) != len(groups):
            raise InputError(f"There are {len(groups)} fragments but {len(values)} fragment {name}. Give one each.")
    if charges is None:
        if stated.charge:
            raise InputError(
                f"The complex has charge {stated.charge}. Say which fragment carries it, "
                f"as in --fragment-charges={stated.charge}{',0' * (len(groups) - 1)}."
            )
        charges = (0,) * len(groups)
    if stated.charge not in (None, sum(charges)):
        raise InputError(f"The fragment charges add up to {sum(charges)}, not to the charge {stated.charge}.")
    fragments = [
        molecule.keeping(set(group)).in_state(charge, None if spins is None else spins[number])
        for number, (group, charge) in enumerate(zip(groups, charges))
    ]
    highest = sum(fragment.spin for fragment in fragments)
    lowest = 2 * max(fragment.spin for fragment in fragments) - highest
    whole = molecule.in_state(sum(charges), highest if stated.spin is None else stated.spin)
    if not lowest <= whole.spin <= highest:
        raise InputError(
            f"Fragments with spins {[fragment.spin for fragment in fragments]} cannot couple to spin "
            f"{whole.spin}. Give their spins (2S) with --fragment-spins."
        )
    return whole, fragments


def spin_flips(spins: Sequence[int], total: int) -> list[bool]:
    """Return which fragments to turn over so that their spins add up to `total`, or come closest above it."""
    reached: dict[int, tuple[int, ...]] = {0: ()}  # by the spin that is turned over: who is
    for index in sorted(range(len(spins)), key=lambda index: -spins[index]):
        reached = {turned + spins[index]: (*who, index) for turned, who in reached.items()} | reached
    best = reached[max(turned for turned in reached if 2 * turned <= sum(spins) - total)]
    return [index in best for index in range(len(spins))]


def _check_partition(molecule: Molecule, groups: Sequence[Sequence[int]]) -> None:
    if len(groups) < 2:
        raise InputError("An interaction needs at least two fragments, as in --fragments 1-3,4-6.")
    seen: set[int] = set()
    real = set(molecule.real_atoms)
    for group in groups:
        for index in group:
            whole_number("An atom index", index, 0, 10**6)
            if index >= len(molecule.atoms):
                raise InputError(f"A fragment names atom {index + 1}, but there are {len(molecule.atoms)} atoms.")
            if index in seen:
                raise InputError(f"The fragments overlap: atom {index + 1} is named twice. Name each atom once.")
            seen.add(index)
        if not set(group) & real:
            raise InputError("A fragment has no real atom. Leave ghosts out of the fragments.")
    missing = [str(index + 1) for index in molecule.real_atoms if index not in seen]
    if missing:
        raise InputError(
            f"The fragments leave out atom {', '.join(missing[:20])}. Every real atom needs a fragment, unless you "
            "give --leave-out."
        )
