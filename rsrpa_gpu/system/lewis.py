"""The best closed-shell Lewis structure that fits a molecule's bond lengths.

That is a small integer programme. Every bond gets an order, and every atom a valence with its formal charge. Multiple
bonds may lie only where the bonds are short, and the charges are as few and as ordinary as they can be.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

from .groups import plain_charge
from .skeleton import Skeleton


class _State(NamedTuple):
    valence: int
    charge: int = 0


def _states(*valences: int, cation: int | None = None, anions: tuple[int, ...] = ()) -> list[_State]:
    charged = [_State(valence, -1) for valence in anions] + ([_State(cation, 1)] if cation else [])
    return [*map(_State, valences), *charged]


_STATES = {
    "H": _states(1),
    "C": _states(4, anions=(3,)),
    "N": _states(3, cation=4, anions=(2,)),
    "O": _states(2, cation=3, anions=(1,)),
    "F": _states(1, anions=(0,)),
    **dict.fromkeys(("He", "Ne", "Ar"), _states(0)),
    **dict.fromkeys(("Kr", "Xe", "Rn"), _states(0, 2, 4, 6, 8)),
    **dict.fromkeys(("B", "Al"), _states(3, anions=(4,))),
    **dict.fromkeys(("Si", "Ge"), _states(4, anions=(5,))),
    **dict.fromkeys(("P", "As"), _states(3, 5, cation=4, anions=(6,))),
    **dict.fromkeys(("S", "Se", "Te"), _states(2, 4, 6, cation=3, anions=(1,))),
    **dict.fromkeys(("Cl", "Br", "I"), _states(1, 3, 5, 7, anions=(0, 2))),
}
#: The longest bond that may be drawn double, between like atoms and between others, and triple. They are parts of the
#: sum of the covalent radii: 1.46 angstrom for C=C, 1.33 for C=O, and 1.27 for C≡C.
_DOUBLE_ALIKE, _DOUBLE, _TRIPLE = 1.0, 0.96, 0.87
#: A bond that is so many angstrom longer than that sum need not be drawn at all.
_LOOSE = 0.25
#: In degrees.
_STRAIGHT = 140.0
#: What a formal charge costs in a group that is known for it, on carbon, and elsewhere. A net charge costs on top.
_PLAIN, _ON_CARBON, _ELSEWHERE, _NET = 2, 6, 4, 1


def knows(skeleton: Skeleton) -> bool:
    """Say whether the valences of all these elements are known."""
    return _STATES.keys() >= set(skeleton.elements)


def _orders(skeleton: Skeleton, first: int, second: int) -> tuple[int, int]:
    """Return the lowest and the highest order that a bond may be given."""
    elements = skeleton.elements
    is_shared = any(elements[atom] == "H" and len(skeleton.partners[atom]) > 1 for atom in (first, second))
    if is_shared or skeleton.excess(first, second) > _LOOSE:
        return 0, 1
    stretch = skeleton.length(first, second) / skeleton.single_bond(first, second)
    if stretch < _TRIPLE:
        return 1, 3
    return 1, 2 if stretch < (_DOUBLE_ALIKE if elements[first] == elements[second] else _DOUBLE) else 1


def _possible_states(skeleton: Skeleton, atom: int) -> list[_State]:
    """Two neighbours can take the four bonds of C or N+ only in a straight line. A bent carbon lacks a hydrogen."""
    element, partners = skeleton.elements[atom], skeleton.partners[atom]
    if element not in ("C", "N") or len(partners) != 2 or skeleton.angle(partners[0], atom, partners[1]) > _STRAIGHT:
        return _STATES[element]
    return [] if element == "C" else [state for state in _STATES[element] if state.valence < 4]


def _cost(skeleton: Skeleton, atom: int, state: _State) -> int:
    if not state.charge:
        return 0
    if state.charge == plain_charge(skeleton, atom):
        return _PLAIN
    return _ON_CARBON if skeleton.elements[atom] == "C" else _ELSEWHERE


def formal_charges(skeleton: Skeleton) -> np.ndarray | None:
    """Return the charge of each atom, or None if there is no such structure."""
    count = len(skeleton.elements)
    if not knows(skeleton):
        return None
    if all(_State(len(own)) in _STATES[element] for element, own in zip(skeleton.elements, skeleton.partners)):
        return np.zeros(count, dtype=int)
    options = [(atom, state) for atom in range(count) for state in _possible_states(skeleton, atom)]
    bonds = skeleton.bonds
    # The unknowns: whether each option is taken, the bonds' orders, and the net charge as a gain less a loss.
    # The rows: each atom takes one option, its bonds meet that valence, and the charges add up.
    rows = lil_array((2 * count + 1, len(options) + len(bonds) + 2))
    for column, (atom, state) in enumerate(options):
        rows[atom, column] = 1
        rows[count + atom, column] = state.valence
        rows[-1, column] = state.charge
    for column, bond in enumerate(bonds, start=len(options)):
        for atom in bond:
            rows[count + atom, column] = -1
    rows[-1, -2] = -1
    rows[-1, -1] = 1
    sums = [1] * count + [0] * (count + 1)
    ranges = [(0, 1)] * len(options) + [_orders(skeleton, *bond) for bond in bonds] + [(0, count)] * 2
    costs = [_cost(skeleton, *option) for option in options] + [0] * len(bonds) + [_NET] * 2
    constraints = LinearConstraint(rows.tocsr(), sums, sums)
    found = milp(costs, constraints=constraints, integrality=np.ones(len(costs)), bounds=Bounds(*np.transpose(ranges)))
    if not found.success:
        return None
    return np.array([state.charge for (_, state), taken in zip(options, found.x) if taken > 0.5])
