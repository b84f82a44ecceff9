"""Whether a crystal's molecules are whole, neutral and closed shells, as far as their Lewis structures tell."""

from ..errors import InputError
from ..system.cell import Cell
from ..system.elements import S_BLOCK, TRIPLETS
from ..system.lewis import formal_charges, knows
from .packing import Packing
from .shapes import Shape

_NO_IONS = "The expansion does not converge for ions, so use a periodic program."
_OVERRIDE = "If its molecules are neutral closed shells all the same, use --no-valence-check."


def _refuse_charges(charges: dict[str, int | None], has_unknown: bool) -> None:
    """Anions alone are what is left of molecules whose hydrogens have not been placed."""
    cations = [formula for formula, charge in charges.items() if charge and charge > 0]
    anions = [formula for formula, charge in charges.items() if charge and charge < 0]
    if (cations and len(charges) > 1) or (anions and has_unknown):
        raise InputError(f"it is a salt, with the ions {' and '.join(cations + anions)}. {_NO_IONS} {_OVERRIDE}")
    for formula, charge in charges.items():
        if charge != 0:
            raise InputError(
                f"the valences of {formula} are not filled. It has missing hydrogens, or else it is a radical or an "
                f"ion of a salt. Add any hydrogens. {_OVERRIDE}"
            )


def refuse_metal_salts(cell: Cell) -> None:
    """This comes before the search for molecules, since these metals' radii make bonds of their ionic contacts."""
    elements = set(Shape(cell.numbers, cell.positions).elements)
    if len(elements) > 1 and (metals := elements.intersection(S_BLOCK)):
        raise InputError(f"it is a salt of {min(metals)}. {_NO_IONS} {_OVERRIDE}")


def check_valences(packing: Packing) -> list[str]:
    """Refuse salts, and molecules that lack hydrogens. Return notes on molecules that cannot be judged."""
    charges: dict[str, int | None] = {}
    unknown = set()
    for molecule in map(packing.skeleton, packing.shares):
        if not knows(molecule):
            unknown.add(molecule.formula)
        elif charges.get(molecule.formula, 0) == 0:
            formal = formal_charges(molecule)
            charges[molecule.formula] = None if formal is None else int(formal.sum())
    _refuse_charges(charges, bool(unknown))
    return [
        f"The bonds of {name} cannot be checked. It is taken as whole, neutral and a singlet."
        for name in sorted(unknown)
    ]


def refuse_open_shells(packing: Packing) -> None:
    for molecule in packing.molecules:
        if molecule.numbers.sum() % 2 or molecule.formula in TRIPLETS:
            raise InputError(
                f"{molecule.formula} is an open shell, unless it is an ion of a salt or has missing hydrogens. A "
                "crystal must be of neutral closed shells."
            )
