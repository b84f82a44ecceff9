"""The metric (P|Q) of a fitting basis, its inverse root, and the adjoint of that."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from pyscf import gto

from ..backend.base import Array, Backend, NotPositiveDefiniteError
from ..backend.host import HOST
from ..errors import ConvergenceError
from ..methods.interactions import Interaction

#: Directions whose attenuated norm² is below this part of their Coulomb norm² are dropped.
LONG_RANGE_THRESHOLD = 1e-7
#: Added to the unit diagonal of the Coulomb metric. Unlike pivoting, it keeps the molecule's symmetry.
_RIDGE = 1e-11


def attenuated(mol: gto.Mole, omega: float) -> gto.Mole:
    """Return a copy whose integrals are those of one of an interaction's `terms`."""
    copy = mol.copy(deep=False)
    copy._env = mol._env.copy()
    copy.omega = omega
    return copy


def integrals_of(mol: gto.Mole, interaction: Interaction, name: str, **options: object) -> np.ndarray:
    """Return what `mol.intor` would, in an interaction."""
    return interaction.summed(lambda omega: attenuated(mol, omega).intor(name, **options))


def unit_scale(auxmol: gto.Mole) -> np.ndarray:
    """Return the factors that give each function unit Coulomb norm."""
    shapes = np.delete(auxmol._bas, gto.ATOM_OF, axis=1)  # atoms of one kind share their exponents
    _, firsts, kinds = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
    norms = [auxmol.intor_by_shell("int2c2e", (shell, shell)).diagonal() for shell in firsts]
    return np.asarray(np.concatenate([norms[kind] for kind in kinds.ravel()]) ** -0.5)


def scaled_metric(auxmol: gto.Mole, interaction: Interaction) -> tuple[np.ndarray, np.ndarray]:
    """Return (P|Q) between functions of unit Coulomb norm, and the factors that give them that norm."""
    metric = integrals_of(auxmol, interaction, "int2c2e", hermi=1)
    scale = unit_scale(auxmol) if interaction.is_smooth else metric.diagonal() ** -0.5
    metric *= scale
    metric *= scale[:, None]
    return metric, scale


def _cut(interaction: Interaction) -> float:
    return min(LONG_RANGE_THRESHOLD, interaction.mu / 1000)  # for a tiny mu, the leading directions stay


def attenuated_rank(auxmol: gto.Mole, interaction: Interaction) -> int:
    """Return the number of directions that `inverse_root` keeps, at a tenth of its cost.

    By Sylvester's law, it is the number of positive pivots of the metric less the cut.
    """
    metric = scaled_metric(auxmol, interaction)[0]
    metric[np.diag_indices_from(metric)] -= _cut(interaction)
    factor, pivots, _ = scipy.linalg.lapack.dsytrf(metric, lwork=64 * len(metric), overwrite_a=1)
    return int(((pivots > 0) & (factor.diagonal() > 0)).sum() + (pivots < 0).sum() // 2)  # a 2×2 pivot has both signs


def inverse_root(metric: Array, scale: Array, interaction: Interaction, backend: Backend = HOST) -> Array:
    """Return W, of shape (rank, functions), such that WᵀW inverts a `scaled_metric`, which is overwritten.

    That of a smooth interaction is nearly singular, so its rank is cut. Its strongest directions come first.
    """
    if interaction.is_smooth:
        values, vectors = backend.eigh(metric)
        first = int((backend.to_host(values) <= _cut(interaction)).sum())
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
