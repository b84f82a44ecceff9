"""One complex from several structures, each of which is a fragment. They are taken where they stand."""

from collections.abc import Sequence

from ..errors import InputError
from ..runtime.threads import consecutive
from .geometry import MAX_ATOMS, Geometry
from .skeleton import Skeleton
from .species import Verdict, species_of

_ORIGIN = "the files"
_IN_DOUBT = "Not every file settles its charge, so no charge or spin that a file states is used."


def stated_charge(part: Geometry) -> int | None:
    shares = part.fragment_charges or part.atom_charges
    return round(sum(shares)) if part.charge is None and shares else part.charge


def stated_spin(part: Geometry) -> int | None:
    shares = part.fragment_spins or part.atom_spins
    return round(abs(sum(shares))) if part.spin is None and shares else part.spin


def _charges(parts: Sequence[Geometry], whole: Geometry) -> list[int | None]:
    """A structure that states none has that of its plain ions. A doubt leaves it open."""
    groups = whole.fragments or ()
    species, charges = species_of(Skeleton.of_centres(whole.centres), whole.centres, groups), []
    for part, group in zip(parts, groups):
        own = [one for one in species if one.atoms[0] in group]
        found = sum(one.charge for one in own) if all(one.verdict is Verdict.SURE for one in own) else None
        charges.append(found if stated_charge(part) is None else stated_charge(part))
    return charges


def joined(parts: Sequence[Geometry]) -> Geometry:
    centres = tuple(centre for part in parts for centre in part.centres)
    if not 0 < len(centres) <= MAX_ATOMS:
        raise InputError(f"The files have {len(centres)} atoms together. Give from 1 to {MAX_ATOMS}.")
    groups = tuple(tuple(range(own.start, own.stop)) for own in consecutive(len(part.centres) for part in parts))
    origins = {"fragments": _ORIGIN, "unit": " and ".join(dict.fromkeys(part.origins["unit"] for part in parts))}
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    whole = Geometry(centres, fragments=groups, notes=notes, origins=origins)
    if all(stated_charge(part) is None and stated_spin(part) is None for part in parts):
        return whole
    found = _charges(parts, whole)
    if None in found:
        return whole.noting(_IN_DOUBT)
    charges, spins = tuple(charge or 0 for charge in found), None
    if any(stated_spin(part) is not None for part in parts):
        lowest = [(part.nuclear_charge - charge) % 2 for part, charge in zip(parts, charges)]
        spins = tuple(fewest if (spin := stated_spin(part)) is None else spin for part, fewest in zip(parts, lowest))
    stating = origins | {"charge": _ORIGIN} | ({"spin": _ORIGIN} if spins else {})
    return Geometry(centres, sum(charges), None, groups, charges, spins, notes, stating)
