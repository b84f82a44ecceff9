"""The one-electron parts of a gradient, and the dipole."""

from collections.abc import Sequence

import numpy as np
from pyscf import gto, scf


def core_gradient(mol: gto.Mole, density: np.ndarray) -> np.ndarray:
    """Return the derivative of tr[density h], with any core potentials."""
    derivative = scf.hf.RHF(mol).set(chkfile=None).nuc_grad_method().hcore_generator(mol)
    return np.array([np.tensordot(derivative(atom), density) for atom in range(mol.natm)])


def repulsion_gradient(mol: gto.Mole) -> np.ndarray:
    bonds, products = mol.atom_coords()[:, None] - mol.atom_coords(), np.outer(*[mol.atom_charges()] * 2)
    cubes = np.linalg.norm(bonds, axis=2) ** 3
    return np.asarray(-np.einsum("ij,ijx->ix", products / np.where(cubes > 0, cubes, np.inf), bonds))


def overlap_gradient(mol: gto.Mole, orbitals: Sequence[np.ndarray], derivatives: Sequence[np.ndarray]) -> np.ndarray:
    """Return what the orbitals C add by staying orthonormal, from G = dE/dC of each spin.

    An iterative solver leaves CᵀG slightly unsymmetric, which counts in proportion to how fast the orbitals turn.
    Symmetric orthogonalisation turns those of a nearly dependent basis very fast, so they follow dC = -C <φ|dφ>,
    which turns them least. They also stay clear of the combinations that were left out, which move with the overlap.
    """
    weighted, slopes = sum(c @ (g.T @ c) @ c.T for c, g in zip(orbitals, derivatives)), mol.intor("int1e_ipovlp")
    if count := mol.nao - orbitals[0].shape[1]:
        values, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
        dropped, kept = vectors[:, :count], vectors[:, count:]
        turning = sum((dropped.T @ g) @ (c.T @ kept) for c, g in zip(orbitals, derivatives))
        half = dropped @ (turning / (values[count:] - values[:count, None])) @ kept.T
        weighted = weighted - half - half.T
    by_function = np.einsum("xpq,pq->px", slopes, weighted)
    gradient = np.array([by_function[start:stop].sum(axis=0) for start, stop in mol.aoslice_by_atom()[:, 2:]])
    return np.asarray(gradient - gradient.mean(axis=0))  # a net force is the solver's error alone


def dipole(mol: gto.Mole, density: np.ndarray) -> np.ndarray:
    with mol.with_common_origin((0, 0, 0)):
        return np.asarray(mol.atom_charges() @ mol.atom_coords() - np.tensordot(mol.intor("int1e_r"), density))
