"""The metric (P|Q) of a fitting basis, its inverse root, and the adjoint of that."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from pyscf import gto

from ..backend.base import Array, Backend, NotPositiveDefiniteError
from ..backend.host import HOST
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


def unit_scale(auxmol: gto.Mole) -> np.ndarray:
    """Return the factors that give each function unit Coulomb norm."""
    shapes = np.delete(auxmol._bas, gto.ATOM_OF, axis=1)  # atoms of one kind share their exponents
    _, firsts, kinds = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
    norms = [auxmol.intor_by_shell("int2c2e", (shell, shell)).diagonal() for shell in firsts]
    return np.asarray(np.concatenate([norms[kind] for kind in kinds.ravel()]) ** -0.5)


def scaled_metric(auxmol: gto.Mole, omega: float) -> tuple[np.ndarray, np.ndarray]:
    """Return (P|Q) between functions of unit Coulomb norm, and the factors that give them that norm."""
    metric = attenuated(auxmol, omega).intor("int2c2e", hermi=1)
    scale = unit_scale(auxmol) if omega else metric.diagonal() ** -0.5
    metric *= scale
    metric *= scale[:, None]
    return metric, scale


def _cut(omega: float) -> float:
    return min(LONG_RANGE_THRESHOLD, omega / 1000)  # for a tiny omega, the leading directions stay


def attenuated_rank(auxmol: gto.Mole, omega: float) -> int:
    """Return the number of directions that `inverse_root` keeps, at a tenth of its cost.

    By Sylvester's law, it is the number of positive pivots of the metric less the cut.
    """
    metric = scaled_metric(auxmol, omega)[0]
    metric[np.diag_indices_from(metric)] -= _cut(omega)
    factor, pivots, _ = scipy.linalg.lapack.dsytrf(metric, lwork=64 * len(metric), overwrite_a=1)
    return int(((pivots > 0) & (factor.diagonal() > 0)).sum() + (pivots < 0).sum() // 2)  # a 2×2 pivot has both signs


def inverse_root(metric: Array, scale: Array, omega: float, backend: Backend = HOST) -> Array:
    """Return W, of shape (rank, functions), such that WᵀW inverts a `scaled_metric`, which is overwritten.

    The attenuated metric is nearly singular, so its rank is cut. Its strongest directions come first.
    """
    if omega:
        values, vectors = backend.eigh(metric)
        first = int((backend.to_host(values) <= _cut(omega)).sum())
        return backend.xp.ascontiguousarray((vectors[:, first:] / backend.xp.sqrt(values[first:])).T[::-1] * scale)
    diagonal = backend.xp.arange(len(metric))
    metric[diagonal, diagonal] += _RIDGE
    try:
        root = backend.inverse_factor(metric)
    except NotPositiveDefiniteError:
        raise ConvergenceError(
            "The fitting basis is singular. Give another auxbasis, or use exact integrals."
        ) from None
    root *= scale
    return root


@dataclass(frozen=True)
class Cut:
    """The directions of a metric that its `inverse_root` leaves out."""

    directions: Array  # [j, function]
    #: m_i - m_j, for the eigenvalues of the root's rows i and of these directions.
    spacings: Array

    @classmethod
    def of(cls, metric: Array, scale: Array, rank: int, backend: Backend) -> "Cut":
        values, vectors = backend.eigh(metric)
        count = len(metric) - rank
        return cls(vectors[:, :count].T * scale, values[count:][::-1, None] - values[:count])


def root_adjoint(root: Array, products: Array, cut: Cut | None) -> Array:
    """Return what multiplies (dP|Q) in dE, for L = W R and the `products` of B = dE/dL with L and the cut's rows of R.

    The functions W χ must stay orthonormal. They do so by turning least, dW = -(W dχ|W χ) W. A symmetric rule would
    turn the weak ones very fast, and magnify any error of B. The cut mixes each row with the dropped directions.
    """
    by_metric = -root.T @ products[:, : len(root)] @ root
    if cut is not None:
        mixing = root.T @ (products[:, len(root) :] / cut.spacings) @ cut.directions
        by_metric += mixing + mixing.T
    return by_metric
