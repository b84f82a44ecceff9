"""The groups of atoms that are known for their charge, and those that are as often a radical."""

from .elements import HALOGENS
from .skeleton import Skeleton

#: In angstrom. The C=N bond of an iminium is shorter than this, and that of an aminoalkyl radical is longer.
_IMINIUM = 1.365
#: A bond with more excess than this, in angstrom, is being made or broken.
_INTACT = 0.2
#: In degrees. Nitrite has 115, and NO2 has 134.
_NITRITE = 126.0
#: By element: with how many neighbours it is the centre of a common oxyanion, such as a carboxylate or a sulfonate.
_OXYANIONS = {"C": 3, **dict.fromkeys(("P", "As", "S", "Se", "Cl", "Br", "I"), 4)}
#: By element: with how many neighbours it is an ion, and of which charge.
_ONIUM_AND_ATE = {
    **dict.fromkeys((("N", 4), ("P", 4), ("As", 4), ("O", 3), ("S", 3), ("Se", 3)), 1),
    **dict.fromkeys((("B", 4), ("Al", 4), ("P", 6), ("As", 6)), -1),
}


def _oxo_atoms(skeleton: Skeleton, centre: int) -> int:
    """Count the atoms of oxygen and sulfur that are bonded to this one alone."""
    return sum(skeleton.elements[k] in ("O", "S") and len(skeleton.partners[k]) == 1 for k in skeleton.partners[centre])


def _has_intact_bonds(skeleton: Skeleton, atom: int) -> bool:
    """A proton that two molecules share has long bonds by nature."""
    return all(
        skeleton.excess(atom, other) < _INTACT
        or (skeleton.elements[other] == "H" and len(skeleton.partners[other]) > 1)
        for other in skeleton.partners[atom]
    )


def _may_be_iminium(skeleton: Skeleton, atom: int) -> bool:
    """Say whether it is a nitrogen as in guanidinium or pyridinium. That of an amide is not."""
    if skeleton.elements[atom] != "N" or len(skeleton.partners[atom]) != 3:
        return False
    carbons = [other for other in skeleton.partners[atom] if skeleton.elements[other] == "C"]
    is_short = any(skeleton.length(atom, other) < _IMINIUM and not _oxo_atoms(skeleton, other) for other in carbons)
    return is_short and not _oxo_atoms(skeleton, atom)


def certain_charge(skeleton: Skeleton, atom: int) -> int:
    """Return the charge of an atom that has one, or shares one, whatever the rest of its molecule is. Or else 0."""
    element, partners = skeleton.elements[atom], skeleton.partners[atom]
    if not _has_intact_bonds(skeleton, atom):
        return 0
    if element in ("O", "S") and len(partners) == 1:
        centre = partners[0]
        is_full = _OXYANIONS.get(skeleton.elements[centre]) == len(skeleton.partners[centre])
        is_sulfone = skeleton.elements[centre] in ("S", "Se") and _oxo_atoms(skeleton, centre) < 3
        return -1 if is_full and _oxo_atoms(skeleton, centre) > 1 and not is_sulfone else 0
    charge = _ONIUM_AND_ATE.get((element, len(partners)), 0)
    return 0 if charge > 0 and not set(skeleton.elements_at(atom)) <= {"C", "H"} else charge


def plain_charge(skeleton: Skeleton, atom: int) -> int:
    """Return the charge that an atom plainly has, if a Lewis structure needs one there. Or else 0."""
    if _may_be_iminium(skeleton, atom) or (skeleton.elements[atom] == "N" and len(skeleton.partners[atom]) == 4):
        return 1 if _has_intact_bonds(skeleton, atom) else 0
    return certain_charge(skeleton, atom)


def is_common_anion(skeleton: Skeleton, atom: int) -> bool:
    """Say whether a charge on this atom makes an anion such as hydroxide, cyanide or nitrate.

    The geometry does not tell those from their radicals. Alkyl, peroxyl, nitroxides, NO and NO2 count as radicals.
    """
    element, partners = skeleton.elements[atom], skeleton.partners[atom]
    if element == "C":
        return len(partners) == 1
    if element in HALOGENS or len(partners) != 1:
        return element in HALOGENS or bool(partners)
    centre = partners[0]
    if skeleton.formula == "NO2":
        return skeleton.angle(skeleton.partners[centre][0], centre, skeleton.partners[centre][1]) < _NITRITE
    if element == "O" and skeleton.elements[centre] in ("N", "O"):
        return _oxo_atoms(skeleton, centre) > 1
    return skeleton.elements[centre] != "O"
