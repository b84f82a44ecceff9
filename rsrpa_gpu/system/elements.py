"""The families of the elements, and their usual ions."""

from pyscf.data.elements import CONFIGURATION

from .geometry import ATOMIC_NUMBERS, DUMMY

NOBLE_GASES = ("He", "Ne", "Ar", "Kr", "Xe", "Rn")
HALOGENS = ("F", "Cl", "Br", "I")
#: The usual charge of the s-block metals' cations.
S_BLOCK = {
    **dict.fromkeys(("Li", "Na", "K", "Rb", "Cs", "Fr"), 1),
    **dict.fromkeys(("Be", "Mg", "Ca", "Sr", "Ba", "Ra"), 2),
}
#: The metals that form one ion only, which is a closed shell.
CATIONS = {**S_BLOCK, "Al": 3, "Zn": 2, "Cd": 2}
ANIONS = {**dict.fromkeys(("H", *HALOGENS), -1), **dict.fromkeys(("O", "S", "Se", "Te"), -2), "N": -3}
_NONMETALS = {*NOBLE_GASES, *ANIONS, "B", "C", "Si", "Ge", "P", "As", "At", DUMMY}
#: Molecules whose electrons can all be drawn in pairs, or nearly so, but whose ground state is a triplet.
TRIPLETS = ("O2", "OS", "S2", "Se2", "HN", "B2")


def is_metal(element: str) -> bool:
    return element not in _NONMETALS


def ground_state_spin(element: str) -> int:
    """Return an atom's unpaired electrons, by Hund's rule."""
    unpaired = 0
    for momentum, electrons in enumerate(CONFIGURATION[ATOMIC_NUMBERS[element]]):
        places = 4 * momentum + 2
        unpaired += min(electrons % places, places - electrons % places)
    return unpaired
