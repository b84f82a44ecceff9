"""The metric (P|Q) of a fitting basis, and its inverse root."""

import numpy as np
import scipy.linalg
from pyscf import gto

from ..errors import ConvergenceError

#: Directions whose attenuated norm² is below this part of their Coulomb norm² are dropped.
LONG_RANGE_THRESHOLD = 1e-7
#: Added to the unit diagonal of the Coulomb metric. Unlike pivoting, it keeps the molecule's symmetry.
_RIDGE = 1e-11


def attenuated(mol: gto.Mole, omega: float) -> gto.Mole:
    """Return a copy whose integrals are those of erf(omega r)/r, or of 1/r for omega = 0."""
    copy = mol.copy(deep=False)
    copy._env = mol._env.copy()
    copy.omega = omega
    return copy


def scaled_metric(auxmol: gto.Mole, omega: float) -> tuple[np.ndarray, np.ndarray]:
    """Return (P|Q) between functions of unit Coulomb norm, and the factors that give them that norm."""
    metric = auxmol.intor("int2c2e", hermi=1)
    scale = metric.diagonal() ** -0.5
    if omega:
        metric = attenuated(auxmol, omega).intor("int2c2e", hermi=1)
    metric *= scale
    metric *= scale[:, None]
    return metric, scale


def inverse_root(metric: np.ndarray, scale: np.ndarray, omega: float) -> np.ndarray:
    """Return W, of shape (rank, functions), such that WᵀW inverts a `scaled_metric`, which is overwritten.

    The attenuated metric is nearly singular, so its rank is cut.
    """
    if omega:
        values, vectors = scipy.linalg.eigh(metric, overwrite_a=True, driver="evd")
        kept = values > min(LONG_RANGE_THRESHOLD, omega / 1000)  # for a tiny omega, the leading ones stay
        return (vectors[:, kept] / np.sqrt(values[kept])).T * scale
    metric[np.diag_indices_from(metric)] += _RIDGE
    factor, status = scipy.linalg.lapack.dpotrf(metric, lower=1, overwrite_a=1)
    if status:
        raise ConvergenceError("The fitting basis is singular. Give another auxbasis, or use exact integrals.")
    root = scipy.linalg.lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    root *= scale
    return root
