"""The small fitting sets of precision 'light'.

Under erf(μr)/r a Gaussian of exponent α acts as one of 1/(1/α + 1/2μ²), which is below 2μ². So the long-range set
needs few exponents, and hardly depends on the orbital basis. Its largest ones follow μ², and its smallest ones the
size of the atom. J has def2-universal-jkfit (Weigend, J. Comput. Chem. 29, 167 (2008)).
"""

from functools import cache

import numpy as np
from pyscf import gto

from ..system.molecule import Atom
from ..system.shells import Shells, plain

#: The values of mu, in 1/bohr, for which the long-range set has been measured.
MU_RANGE = (0.3, 1.0)
MU_RANGE_FOR_ANIONS = (0.3, 0.7)
#: The elements that have light sets, each with a factor on the smallest exponents. Metals are too diffuse for them.
_SIZES = {
    **dict.fromkeys(("H", "He", "B", "C", "N", "O", "F", "Ne"), 1.0),
    **dict.fromkeys(("Si", "P", "S", "Cl", "Ar", "Ge", "As", "Se", "Br", "Kr"), 0.7),
}
#: By angular momentum: the smallest exponent, and the largest at mu = 0.5.
_HEAVY = ((0.13, 0.9), (0.24, 0.9), (0.24, 0.8), (0.4, 0.4))
_HYDROGEN = ((0.2, 0.9), (0.4, 0.4), (0.45, 0.45))
#: The largest ratio between two exponents: of a heavy atom's s functions, and of all others.
_S_RATIO, _RATIO = 2.7, 4.6
#: At mu = 0.5, this s function stands for the core.
_CORE = 6.0
#: J gets one more s function where its smallest exponent is above this. Without it, the bond of Br- to water would be
#: 0.03 kcal/mol off.
_DIFFUSE_CHARGE = 0.17


def serve(atom: Atom) -> bool:
    return atom.element in _SIZES and not atom.core_potential


@cache
def coulomb_set(element: str) -> Shells:
    shells = plain(gto.basis.load("def2-universal-jkfit", element))
    smallest = min(row[0] for shell in shells if shell[0] == 0 for row in shell[1:])
    return [[0, [smallest / _S_RATIO, 1.0]], *shells] if smallest > _DIFFUSE_CHARGE else shells


def _between(smallest: float, largest: float, ratio: float) -> list[float]:
    if largest <= smallest:
        return [smallest]
    return list(np.geomspace(smallest, largest, int(np.ceil(np.log(largest / smallest) / np.log(ratio))) + 1))


@cache
def long_range_set(element: str, mu: float) -> Shells:
    sharpness, is_heavy = (mu / 0.5) ** 2, element not in ("H", "He")
    shells = [[0, [_CORE * sharpness, 1.0]]] if is_heavy else []
    for momentum, (smallest, largest) in enumerate(_HEAVY if is_heavy else _HYDROGEN):
        ratio = _S_RATIO if is_heavy and not momentum else _RATIO
        exponents = _between(smallest * _SIZES[element], largest * sharpness, ratio)
        shells += [[momentum, [float(exponent), 1.0]] for exponent in exponents]
    return shells
