"""A cheap test of whether a closed shell may be on a saddle point, which spares most of them the full one.

Ways down lead from the highest occupied orbitals into antibonding ones: the part of a minimal basis that the
occupied orbitals leave. Rare gases have none. Among those few orbitals we build the triplets' Hessian

    D - J - X

It lies below that of the singlets, which adds the Coulomb repulsion, so it warns of both kinds.
"""

from functools import cache

import numpy as np
from pyscf import gto

from ..integrals.base import Integrals
from ..methods.interactions import Interaction
from ..numerics.svd import thin_svd
from ..system.geometry import DUMMY
from ..system.molecule import Atom, Molecule, from_pyscf
from ..system.shells import Shells, plain
from .orbitals import Orbitals, SpinOrbitals

#: How many orbitals are taken on either side of the gap.
_FRONTIER = 10
#: Long-range exchange does not close a wider gap (Eh) between occupied and antibonding orbitals, such as water's.
_WIDE_GAP = 0.62
#: What a functional's kernel takes off, to within 0.04 Eh for N2, C2, O2, O3, BN, Cr2 and benzene.
_FUNCTIONAL = 0.11


@cache
def minimal_shells(element: str) -> Shells:
    """Those of PySCF's first guess, which lacks a few heavy elements."""
    try:
        return plain(gto.basis.load("minao", element))
    except RuntimeError:
        return []


def _antibonding(mol: gto.Mole, virtual: Orbitals) -> Orbitals:
    atoms = [atom for atom in from_pyscf(mol).atoms if not atom.ghost and minimal_shells(atom.element)]
    if not atoms:
        return virtual[:0]
    centres = tuple(Atom(DUMMY, atom.position, True, minimal_shells(atom.element), []) for atom in atoms)
    minimal = Molecule(centres, cartesian=bool(mol.cart)).to_pyscf()
    values, vectors = np.linalg.eigh(minimal.intor("int1e_ovlp"))
    orthonormal = vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])
    overlaps = virtual.coefficients.T @ gto.intor_cross("int1e_ovlp", mol, minimal) @ orthonormal
    combinations, shares, _ = thin_svd(overlaps)
    within = combinations[:, shares**2 > 0.5]
    energies, rotation = np.linalg.eigh(within.T * virtual.energies @ within)
    return Orbitals(virtual.coefficients @ within @ rotation, energies, np.zeros(len(energies), dtype=int))


def lowest_triplet(mol: gto.Mole, spin: SpinOrbitals, integrals: Integrals, interaction: Interaction | None) -> float:
    """Estimate the lowest eigenvalue, or return infinity if it is plainly high.

    `interaction` is that of the reference's exact exchange, if it has any.
    """
    if not len(spin.occupied) or not len(spin.virtual):
        return np.inf
    occupied, empty = spin.occupied[-_FRONTIER:], _antibonding(mol, spin.virtual)[:_FRONTIER]
    gaps = empty.energies - occupied.energies[:, None]
    if not gaps.size or (interaction and interaction.is_smooth and gaps.min() > _WIDE_GAP):
        return np.inf
    if interaction is None:
        return float(gaps.min()) - _FUNCTIONAL
    block = integrals.orbital_integrals(np.hstack([occupied.coefficients, empty.coefficients]), interaction)
    o, v = slice(len(occupied)), slice(len(occupied), None)
    exchange = np.einsum("ijab->iajb", block[o, o, v, v]) + np.einsum("ibja->iajb", block[o, v, o, v])
    lowest = float(np.linalg.eigvalsh(np.diag(gaps.ravel()) - exchange.reshape(gaps.size, -1))[0])
    return lowest - (1 - interaction.short_range) * _FUNCTIONAL
