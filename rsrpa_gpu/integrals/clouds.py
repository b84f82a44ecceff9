"""The densities of the free atoms, each as one contracted s function.

Their J costs a small part of a molecule's. What bonding adds to them is weak and smooth enough for a coarse grid.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from pyscf import gto, scf
from pyscf.df.incore import aux_e2

from ..system.geometry import DUMMY
from ..system.molecule import Atom, Molecule, from_pyscf
from ..system.shells import Shells, one_atom

#: The exponents start at the first of these and grow by the second, up to the third times the atomic number squared.
_SMALLEST, _RATIO, _TIGHTEST = 0.12, 3.2, 4.0


@cache
def _cloud(element: str, encoded: str) -> Shells:
    """Return the shell that fits PySCF's first guess of an atom's density, given its basis and core potential."""
    atom = Atom(element, (0, 0, 0), False, *json.loads(encoded))
    mol = Molecule((atom,), spin=atom.nuclear_charge % 2).to_pyscf()
    count = int(np.log(_TIGHTEST * atom.nuclear_charge**2 / _SMALLEST) / np.log(_RATIO)) + 1
    exponents = (_SMALLEST * _RATIO ** np.arange(count)[::-1]).tolist()
    fitting = one_atom([[0, [exponent, 1.0]] for exponent in exponents])
    projections = np.tensordot(np.asarray(scf.hf.init_guess_by_minao(mol)), aux_e2(mol, fitting))
    coefficients = np.linalg.solve(fitting.intor("int2c2e"), projections)
    return [[0, *map(list, zip(exponents, coefficients.tolist()))]]


def _charges(auxmol: gto.Mole) -> np.ndarray:
    """Return the integral of each s function."""
    terms = (auxmol._libcint_ctr_coeff(k)[:, 0] * (np.pi / auxmol.bas_exp(k)) ** 1.5 for k in range(auxmol.nbas))
    return np.array([own.sum() for own in terms]) / np.sqrt(4 * np.pi)


class Clouds:
    """Those of some molecules that differ in which of their atoms are ghosts."""

    def __init__(self, mols: Sequence[gto.Mole]) -> None:
        centres, electrons = [], []
        for versions in zip(*(from_pyscf(mol).atoms for mol in mols)):
            if real := next((atom for atom in versions if atom.nuclear_charge), None):
                shells = _cloud(real.element, json.dumps([real.shells, real.core_potential]))
                centres.append(replace(real, element=DUMMY, ghost=True, shells=shells, core_potential=[]))
                electrons.append([atom.nuclear_charge for atom in versions])
        self.auxmol = Molecule(tuple(centres), cartesian=bool(mols[0].cart)).to_pyscf()
        #: [molecule, function]
        self.coefficients = np.transpose(electrons) / _charges(self.auxmol)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return each molecule's density on some points."""
        return np.asarray(self.coefficients @ self.auxmol.eval_gto("GTOval", points).T)
