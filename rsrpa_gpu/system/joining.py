"""One complex from several structures, each of which is a fragment. They are taken where they stand."""

from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError
from ..runtime.threads import consecutive
from .geometry import MAX_ATOMS, Geometry
from .skeleton import Skeleton
from .species import Verdict, species_of

_ORIGIN = "the files"


def stated_charge(part: Geometry) -> int | None:
    shares = part.fragment_charges or part.atom_charges
    return round(sum(shares)) if part.charge is None and shares else part.charge


def stated_spin(part: Geometry) -> int | None:
    shares = part.fragment_spins or part.atom_spins
    return round(abs(sum(shares))) if part.spin is None and shares else part.spin


def _charges(parts: Sequence[Geometry], whole: Geometry) -> tuple[int, ...]:
    """A structure that states none has that of its plain ions. One that states a spin may be a radical."""
    groups = whole.fragments or ()
    species, charges = species_of(Skeleton.of_centres(whole.centres), whole.centres, groups), []
    for number, (part, group) in enumerate(zip(parts, groups), start=1):
        own = [one for one in species if one.atoms[0] in group]
        stated = stated_charge(part)
        if stated is None and stated_spin(part) is None and any(one.verdict is not Verdict.SURE for one in own):
            raise InputError(f"The structure of file {number} does not settle its charge. Give --fragment-charges.")
        charges.append(sum(one.charge for one in own if one.is_sure_ion) if stated is None else stated)
    return tuple(charges)


def joined(parts: Sequence[Geometry], charges: Sequence[int] | None) -> Geometry:
    """The user's `charges` of the fragments win over those of the files."""
    centres = tuple(centre for part in parts for centre in part.centres)
    if not 0 < len(centres) <= MAX_ATOMS:
        raise InputError(f"The files have {len(centres)} atoms together. Give from 1 to {MAX_ATOMS}.")
    groups = tuple(tuple(range(own.start, own.stop)) for own in consecutive(len(part.centres) for part in parts))
    origins = {"fragments": _ORIGIN, "unit": " and ".join(dict.fromkeys(part.origins["unit"] for part in parts))}
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    whole = Geometry(centres, fragments=groups, notes=notes, origins=origins)
    spins = list(map(stated_spin, parts))
    if charges is None and any(stated is not None for stated in (*map(stated_charge, parts), *spins)):
        charges = _charges(parts, whole)
        whole = replace(whole.stating(_ORIGIN, sum(charges)), fragment_charges=charges)
    if charges is None or len(charges) != len(parts) or set(spins) == {None}:
        return whole
    fewest = [(part.nuclear_charge - charge) % 2 for part, charge in zip(parts, charges)]
    chosen = tuple(least if spin is None else spin for spin, least in zip(spins, fewest))
    return replace(whole.with_origins(spin=_ORIGIN), fragment_spins=chosen)
