"""The one-electron parts of a gradient, and the dipole."""

from collections.abc import Sequence

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..integrals.evaluator import Evaluator
from ..system.shells import by_atom, function_atoms
from ..system.symmetry import Orbits

#: n. Löwdin's orthogonalisation is ½. A high power spares the nearly dependent combinations, and leaves a third of
#: that one's error in a truncated gradient.
_POWER = 4


def _moving_first(mol: gto.Mole, slopes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the gradient of Σ matrix[p, q] <p|O|q> in which only p moves, from the `slopes` <∇p|O|q>."""
    return by_atom(-np.einsum("xpq,pq->px", slopes, matrix), function_atoms(mol), mol.natm)


def core_gradient(mol: gto.Mole, density: Array, point_charges: Evaluator, orbits: Orbits | None = None) -> np.ndarray:
    """Return the derivative of tr[density h], with any core potentials."""
    backend, folded = point_charges.backend, point_charges.pairs.fold(density[None])
    charges, doubled = backend.to_device(-1.0 * mol.atom_charges()[None]), 2 * backend.to_host(density)
    gradient = point_charges.adjoint(charges, lambda columns: folded[:, columns], orbits)
    gradient += _moving_first(mol, mol.intor("int1e_ipkin"), doubled)
    for atom in np.unique(mol._ecpbas[:, gto.ATOM_OF]) if mol.has_ecp() else ():
        with mol.with_rinv_at_nucleus(atom):
            moved = _moving_first(mol, mol.intor("ECPscalar_iprinv"), doubled)
        gradient += moved
        gradient[atom] -= moved.sum(axis=0)
    return gradient


def repulsion_gradient(mol: gto.Mole) -> np.ndarray:
    bonds, products = mol.atom_coords()[:, None] - mol.atom_coords(), np.outer(*[mol.atom_charges()] * 2)
    cubes = np.linalg.norm(bonds, axis=2) ** 3
    return np.asarray(-np.einsum("ij,ijx->ix", products / np.where(cubes > 0, cubes, np.inf), bonds))


def overlap_gradient(
    mol: gto.Mole, orbitals: Sequence[Array], derivatives: Sequence[Array], backend: Backend, follow_atoms: bool
) -> np.ndarray:
    """Return what the orbitals C add by staying orthonormal, from G = dE/dC of each spin.

    An unsymmetric part of CᵀG counts in proportion to how fast the orbitals turn among themselves. An iterative solver
    leaves a small one, so they turn least, by dC = -C <φ|dφ>.

    Local orbitals and natural virtuals leave a larger one, and must `follow_atoms`. Their coefficients then change
    only with the overlap. Between two of its eigenvectors, with the eigenvalues s,

        dC[k] = -Σ_l s_k^(n-1) / (s_k^n + s_l^n) dS[k, l] C[l]

    keeps them orthonormal for any power n. Either way they stay clear of the combinations that were left out.
    """
    count, both = mol.nao - orbitals[0].shape[1], list(zip(orbitals, derivatives))
    weighted = 0 if follow_atoms else sum(c @ (g.T @ c) @ c.T for c, g in both)
    if count or follow_atoms:
        values, vectors = backend.eigh(backend.to_device(mol.intor("int1e_ovlp")))
        turning: Array = sum((vectors.T @ g) @ (c.T @ vectors[:, count:]) for c, g in both)
        kept = values[count:, None]
        turning[:count] /= values[:count, None] - values[count:]
        turning[count:] *= follow_atoms * kept ** (_POWER - 1) / (kept**_POWER + kept.T**_POWER)
        half = vectors @ turning @ vectors[:, count:].T
        weighted = weighted + half + half.T
    return _moving_first(mol, mol.intor("int1e_ipovlp"), -backend.to_host(weighted))


def dipole(mol: gto.Mole, density: np.ndarray) -> np.ndarray:
    with mol.with_common_origin((0, 0, 0)):
        return np.asarray(mol.atom_charges() @ mol.atom_coords() - np.tensordot(mol.intor("int1e_r"), density))
