"""The charges that a structure leaves unsaid. Plain ions get theirs, and a doubt is refused with the flag to give.

Whatever the source or the user states is kept. A stated total is only shared out among ions that add up to it.
"""

from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError
from .elements import TRIPLETS, ground_state_spin
from .geometry import ATOMIC_NUMBERS, Geometry
from .molecule import Molecule
from .skeleton import Skeleton
from .species import Species, Verdict, species_of

ORIGIN = "the structure"
_MOST_NAMED = 6
Groups = Sequence[Sequence[int]]


def _described(one: Species, with_charge: bool = True) -> str:
    charge = f"{one.charge:+d}, " if with_charge else ""
    return f"{one.formula} ({charge}at atom {one.atoms[0] + 1})"


def _listed(species: Sequence[Species]) -> str:
    names = [_described(one) for one in species[:_MOST_NAMED]]
    if len(species) > _MOST_NAMED:
        names.append(f"{len(species) - _MOST_NAMED} more")
    return ", ".join(names)


def _charges_of(groups: Groups, ions: Sequence[Species]) -> tuple[int, ...]:
    return tuple(sum(one.charge for one in ions if one.atoms[0] in group) for group in groups)


def _flag(groups: Groups, ions: Sequence[Species]) -> str:
    if groups:
        return f"--fragment-charges={','.join(map(str, _charges_of(groups, ions)))}"
    return f"--charge {sum(one.charge for one in ions)}"


def _refusal(doubtful: Species, likely: Sequence[Species], groups: Groups) -> InputError:
    if doubtful.verdict is Verdict.UNKNOWN or not doubtful.charge:
        flags = "--fragment-charges and --fragment-spins" if groups else "--charge and --spin"
        return InputError(
            f"{_described(doubtful, with_charge=False)} may be an ion, and the structure does not settle its charge. "
            f"Check that no hydrogens are missing, and give {flags}."
        )
    return InputError(
        f"{_described(doubtful)} may be that ion or else neutral, and the structure does not tell which. "
        f"Give {_flag(groups, likely)} for the ion, or {_flag(groups, [])} if all is neutral."
    )


def _ions(species: Sequence[Species], groups: Groups) -> list[Species]:
    """Return the ions of a structure that states no charge."""
    sure = [one for one in species if one.is_sure_ion]
    doubtful = [one for one in species if one.verdict in (Verdict.SUSPECT, Verdict.UNKNOWN)]
    if sum(one.charge for one in sure) or doubtful:  # so a counter-ion may be about
        doubtful += [one for one in species if one.verdict is Verdict.POSSIBLE and (one.charge or one.is_metal)]
    likely = [*sure, *doubtful]
    is_settled = all(one.charge and one.verdict is not Verdict.UNKNOWN for one in doubtful)
    if doubtful and (not is_settled or sum(one.charge for one in likely)):
        raise _refusal(min(doubtful, key=lambda one: one.verdict is not Verdict.UNKNOWN), likely, groups)
    return sorted(likely, key=lambda one: one.atoms)


def _ions_of_total(species: Sequence[Species], total: int) -> list[Species]:
    """Return the ions that add up to a stated charge, or none."""
    try:
        ions = _ions(species, ())
    except InputError:
        ions = [one for one in species if one.is_sure_ion]
    return ions if sum(one.charge for one in ions) == total else []


def _allows(stated: Geometry, ions: Sequence[Species], groups: Groups) -> bool:
    """Say whether the stated spins leave room for these closed-shell ions."""

    def is_odd(atoms: Sequence[int]) -> bool:
        nuclei = sum(ATOMIC_NUMBERS[stated.centres[k].element] for k in atoms if not stated.centres[k].ghost)
        return bool((nuclei - _charges_of([atoms], ions)[0]) % 2)

    if stated.fragment_spins is not None and groups:
        charges = _charges_of(groups, ions)
        states = zip(groups, charges, stated.fragment_spins)
        return all(is_odd(group) == spin % 2 and not (charge and spin > 1) for group, charge, spin in states)
    return stated.spin is None or stated.spin == is_odd(range(len(stated.centres)))


def _states_radical(stated: Geometry) -> bool:
    return bool(stated.spin or any(stated.fragment_spins or ()) or any(stated.atom_spins or ()))


def _radical_notes(species: Sequence[Species], groups: Groups) -> list[str]:
    return [
        f"{_described(one, with_charge=False)} is taken as neutral. If it is an ion, give {_flag(groups, [one])}."
        for one in species[:_MOST_NAMED]
        if one.verdict is Verdict.POSSIBLE and one.charge % 2 and len(species) + len(one.atoms) > 2
    ]


def with_ions(stated: Geometry, skeleton: Skeleton, groups: Groups = ()) -> Geometry:
    """Give a structure, and the `groups` that are its fragments, the charges of the ions that it plainly holds."""
    if stated.fragment_charges is not None or (stated.charge is not None and not groups):
        return stated
    real = [centre for centre in stated.centres if not centre.ghost]
    if len(real) <= 2 and not any(centre.residue for centre in real):  # the atoms of a curve, or a diatomic molecule
        return stated
    species = species_of(skeleton, stated.centres, groups)
    if stated.charge is not None:
        ions = _ions_of_total(species, stated.charge)
    elif _states_radical(stated):
        ions = [one for one in species if one.is_sure_ion]
    else:
        ions = _ions(species, groups)
    if not ions or not _allows(stated, ions, groups):
        is_unstated = stated.charge is None and stated.spin is None and stated.fragment_spins is None
        return stated.noting(*_radical_notes(species, groups)) if is_unstated else stated
    charges = _charges_of(groups or [range(len(stated.centres))], ions)
    if not any(charges):
        return stated
    flag = "--fragment-charges" if groups else "--charge"
    note = f"These are plainly ions, and have been given their charges: {_listed(ions)}. {flag} sets others."
    stated = replace(stated.stating(ORIGIN, sum(charges)), fragment_charges=charges if groups else None)
    return stated.noting(note)


def higher_ground_state(part: Molecule) -> int | None:
    """Return the spin of the ground state, for a neutral atom or a molecule such as O2 that has been given less."""
    elements = [part.atoms[index].element for index in part.real_atoms]
    spin = 2 if part.formula in TRIPLETS else 0
    if len(elements) == 1:
        spin = ground_state_spin(elements[0])
    return spin if not part.charge and spin > part.spin else None
