"""Fitting bases, generated from the orbital basis.

The exponent ranges are AutoAux's (Stoychev, Auer and Neese, J. Chem. Theory Comput. 13, 554 (2017)),
widened and filled more densely until interaction energies met the bounds in docs/accuracy.md.
"""

import json
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import gto
from pyscf.df.autoaux import autoaux

from ..system.basis import Shells, basis_for
from ..system.core import S_BLOCK
from ..system.geometry import ATOMIC_NUMBERS, DUMMY
from ..system.molecule import Atom, Molecule, from_pyscf
from .metric import LONG_RANGE_THRESHOLD, scaled_metric

#: These atoms form wells of microhartrees, and so get a richer set.
_WEAKLY_BINDING = {"He", "Ne", "Ar", "Kr", "Xe", "Rn", "Zn", "Cd", "Hg", DUMMY, *S_BLOCK} - {"Li", "Na", "K"}
#: By angular momentum, how diffuse a set should get. Products between molecules need such functions.
_DIFFUSE = (0.15, 0.15, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8)
#: Functions midway between two atoms, where products of their orbitals lie.
_MIDWAY = [[momentum, [0.12 * 2.2**k, 1.0]] for momentum in range(5) for k in range(5 - momentum // 2)]


def fitting_shells(atom: Atom, choice: Any, full_range: bool) -> Shells:
    """Return an atom's fitting shells. A ghost gets those of its element."""
    if choice is not None:
        return basis_for(choice, atom.element)[0]
    return _generated(atom.element, json.dumps(atom.shells), full_range)


def fitting_molecule(mol: gto.Mole, choice: Any, full_range: bool, omega: float = 0.0) -> gto.Mole:
    """Return the fitting functions of a molecule: for 1/r, or those of them that erf(omega r)/r needs.

    Exchange and correlation under the `full_range` interaction need a larger set than J does.
    """
    molecule = from_pyscf(mol)
    centres = [(atom.position, fitting_shells(atom, choice, full_range)) for atom in molecule.atoms]
    if choice is None and len(centres) == 2:
        centres.append((tuple(molecule.positions.mean(axis=0)), _MIDWAY))
    atoms = (
        Atom(DUMMY, position, True, _long_range_subset(json.dumps(shells), omega) if omega else shells, [])
        for position, shells in centres
    )
    return Molecule(tuple(atoms), cartesian=molecule.cartesian).to_pyscf()


def _one_atom(shells: Shells, element: str = "Ne") -> gto.Mole:
    return gto.M(atom=[(element, (0, 0, 0))], basis={element: shells}, spin=None, verbose=0, parse_arg=False)


@cache
def _generated(element: str, encoded: str, full_range: bool) -> Shells:
    orbital, weak = json.loads(encoded), element in _WEAKLY_BINDING
    stand_in = "Ne" if element == DUMMY else element
    # AutoAux's tables end at l = 7, which it reaches from h functions past argon and from i functions before.
    reach = 5 if ATOMIC_NUMBERS[stand_in] > 18 else 6
    seed = autoaux(_one_atom([shell for shell in orbital if shell[0] <= reach], stand_in))[stand_in]
    top, light = max(shell[0] for shell in seed), element in ("H", "He")
    polarised = max(shell[0] for shell in orbital) > 1 - light
    highest = max(top, 3 - light + (weak or not polarised))
    highest += full_range and highest < 5 + weak
    shells = []
    for momentum in range(highest + 1):
        exponents = [float(shell[1][0]) for shell in seed if shell[0] == min(momentum, top)]
        lowest = min(min(exponents), max(0.45 * min(exponents), _DIFFUSE[min(momentum, 7)]))
        lowest *= 0.6 if weak and momentum < 3 else 1
        # Angular momenta beyond AutoAux's serve products between atoms, which are never tight.
        largest = max(exponents) * (5 if momentum == 0 else 1) if momentum <= top else min(max(exponents), 12 * lowest)
        ratio = 1.6 if momentum == 0 else 1.8 if momentum < 3 else 2.2
        count = int(np.ceil(np.log(largest / lowest) / np.log(ratio) - 0.3)) + 1
        shells += [[momentum, [lowest * ratio**k, 1.0]] for k in range(count)]
    return shells


@cache
def _long_range_subset(encoded: str, omega: float) -> Shells:
    """Keep the shells that the attenuated interaction can tell apart. It blurs all tight ones alike."""
    shells, kept = json.loads(encoded), []
    for momentum in sorted({shell[0] for shell in shells}):
        group = [shell for shell in shells if shell[0] == momentum]
        metric = scaled_metric(_one_atom(group), omega)[0][:: 2 * momentum + 1, :: 2 * momentum + 1]
        if len(metric) != len(group):  # generally contracted shells cannot be picked one by one
            kept += group
        elif metric.diagonal().max() > LONG_RANGE_THRESHOLD:
            _, pivots, rank, _ = scipy.linalg.lapack.dpstrf(metric, tol=LONG_RANGE_THRESHOLD)
            kept += [group[index - 1] for index in sorted(pivots[:rank])]
    return kept or shells[:1]
