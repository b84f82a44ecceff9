"""Which pairs of shells matter, by their Schwarz bounds (pq|pq)^½.

An orbital along an overlap eigenvalue s has coefficients of up to s^-½, which magnify what is left out.
"""

import numpy as np
from pyscf import gto, scf

#: The error that screening may leave in an integral over two orthonormal orbitals. A hundred times more would
#: move the interaction of the benzene dimer by 0.005 kcal/mol.
_ERROR = 1e-7
#: PySCF leaves out the combinations of functions whose overlap eigenvalue is below this.
_SMALLEST_KEPT = 1e-6
#: No pair with a smaller bound is ever kept.
SMALLEST_BOUND = _ERROR * _SMALLEST_KEPT


def significant_shells(mol: gto.Mole, light: bool) -> np.ndarray:
    """Return whether each pair of shells is kept, as a lower triangle.

    Full precision allows every function the largest coefficient that any has. Light precision goes by its own.
    """
    bounds = np.asarray(scf.hf.SCF(mol).set(direct_scf_tol=1e-30).init_direct_scf().q_cond)
    overlap = mol.intor("int1e_ovlp", hermi=1)
    if not light:
        smallest = np.clip(np.linalg.eigvalsh(overlap)[0], _SMALLEST_KEPT, 1e-3)
        return np.tril(bounds > _ERROR * smallest)
    largest = np.linalg.inv(overlap + _SMALLEST_KEPT * np.eye(mol.nao)).diagonal() ** 0.5
    by_shell = np.maximum.reduceat(largest, mol.ao_loc[:-1])
    return np.tril(bounds * np.outer(by_shell, by_shell) > _ERROR)
