"""The part of a generated fitting basis that gives the response of J to a thousandth."""

import numpy as np
from pyscf import gto

from ..system.geometry import ATOMIC_NUMBERS
from ..system.molecule import from_pyscf
from ..system.shells import shell_subset

#: By angular momentum: the largest exponent of the rough set, and the least ratio between its exponents.
#: Past carbon the largest grows as Z², or the set would miss a fiftieth of the response of oxygen's J.
_ROUGH = {0: (np.inf, 2.5), 1: (17.0, 3.0), 2: (6.0, 3.0), 3: (1.5, 4.0)}
#: Its most diffuse functions beyond s are passed over.
_SMALLEST_POLARISATION = 0.14


def rough_set(mol: gto.Mole, auxmol: gto.Mole) -> gto.Mole:
    """Return two fifths of the shells."""
    shells = []
    scales = {k: max(1, ATOMIC_NUMBERS.get(atom.element, 0) / 6) ** 2 for k, atom in enumerate(from_pyscf(mol).atoms)}
    last: dict[tuple[int, int], float] = {}  # the exponent last kept, by atom and angular momentum
    for shell in sorted(range(auxmol.nbas), key=lambda shell: auxmol.bas_exp(shell).min()):
        momentum, exponent = auxmol.bas_angular(shell), auxmol.bas_exp(shell).min()
        (largest, ratio), key = _ROUGH.get(momentum, (0, 0)), (auxmol.bas_atom(shell), momentum)
        largest *= scales.get(key[0], 1)  # a diatomic's last centre is no atom
        if max(ratio * last.get(key, 0), _SMALLEST_POLARISATION * (momentum > 0)) < exponent < largest:
            shells.append(shell)
            last[key] = exponent
    return shell_subset(auxmol, sorted(shells))
