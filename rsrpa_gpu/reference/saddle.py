"""Whether an SCF has ended on a saddle point, and the way down from it.

For a real rotation x[a, i] of occupied into virtual orbitals, the energy's curvature is that of

    (A+B) x = (ε_a - ε_i) x + C_vᵀ G[δD] C_o        δD = n (C_v x C_oᵀ + transpose)

with the reference's own response G and occupation n.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from pyscf import gto, lib, scf

from ..numerics.svd import thin_svd
from . import gpu
from .orbitals import SpinOrbitals, on_host, read_orbitals
from .protocol import MeanField

#: A curvature (Eh) below this is a way down for certain.
STEEP = -1e-3
#: Up to this one it may be: the open shell of an atom turns so softly beside another. A coarse grid bends a turn
#: that costs nothing by as much, so only the energy can tell.
SOFT = -2e-5
#: The random vectors from which the search starts.
_STARTS = 3


@dataclass(frozen=True)
class Mode:
    """The softest rotation, as x[a, i] of each spin and of unit norm."""

    curvature: float
    rotations: list[np.ndarray]
    #: Whether it only turns an atom, or a linear molecule about its axis, which costs nothing.
    is_free: bool = False

    def turned(self, mf: scf.hf.SCF, angle: float) -> np.ndarray:
        """Return the orbitals after a turn by this many radians."""
        orbitals, spins = [], zip(np.array(mf.mo_coeff, ndmin=3), np.array(mf.mo_energy, ndmin=2))
        for x, (coefficients, energies), filling in zip(self.rotations, spins, np.array(mf.mo_occ, ndmin=2)):
            order = np.argsort(energies, kind="stable")  # as `read_orbitals` has them
            generator = np.zeros((len(order),) * 2)
            generator[np.ix_(order[filling[order] < 0.5], order[filling[order] > 0.5])] = angle * x
            orbitals.append(coefficients @ scipy.linalg.expm(generator - generator.T))
        return np.reshape(orbitals, np.shape(mf.mo_coeff))


def _free_turns(mol: gto.Mole, spins: Sequence[SpinOrbitals]) -> np.ndarray:
    """Return, as orthonormal rows, the x of the rotations in space that leave every centre where it is."""
    centre = mol.atom_coords().mean(axis=0)
    offsets = mol.atom_coords() - centre
    moments, axes = np.linalg.eigh(np.sum(offsets**2) * np.eye(3) - offsets.T @ offsets)
    with mol.with_common_origin(centre):
        generators = np.tensordot(axes[:, moments < 1e-8].T, mol.intor("int1e_cg_irxp"), 1)
    blocks = [s.virtual.coefficients.T @ generators @ s.occupied.coefficients for s in spins]
    rows = np.hstack([block.reshape(len(block), block.shape[1] * block.shape[2]) for block in blocks])
    _, norms, directions = thin_svd(rows)
    return np.asarray(directions[norms > 0.1])


def softest_mode(mf: MeanField, triplet: bool = False) -> Mode:
    """With `triplet`, a closed shell's α and β orbitals turn in opposite ways."""
    spins = read_orbitals(mf).spins
    gaps = [spin.virtual.energies[:, None] - spin.occupied.energies for spin in spins]
    diagonal, occupation = np.concatenate([gap.ravel() for gap in gaps]), 2 / len(spins)
    if not diagonal.size:
        return Mode(np.inf, gaps)
    response = mf.gen_response(hermi=1, **({"singlet": False} if triplet else {}))
    to_its_side = np.asarray if isinstance(mf, scf.hf.SCF) else gpu.to_device

    def unpacked(vector: np.ndarray) -> list[np.ndarray]:
        return [part.reshape(gap.shape) for part, gap in zip(np.split(vector, [gaps[0].size]), gaps)]

    def product(vector: np.ndarray) -> np.ndarray:
        halves = [s.virtual.coefficients @ x @ s.occupied.coefficients.T for s, x in zip(spins, unpacked(vector))]
        change = occupation * np.array([half + half.T for half in halves])
        fields = on_host(response(to_its_side(change if len(spins) == 2 else change[0]))).reshape(change.shape)
        parts = [s.virtual.coefficients.T @ field @ s.occupied.coefficients for s, field in zip(spins, fields)]
        return diagonal * vector + np.concatenate([part.ravel() for part in parts])

    # The way down often breaks a symmetry. Random vectors, weighted towards small gaps, have every symmetry.
    weights = 1 / (diagonal - diagonal.min() + 0.3)
    start = np.random.default_rng(0).standard_normal((min(_STARTS, diagonal.size), diagonal.size)) * weights**4
    curvature, vector = lib.davidson(
        product, list(start), lambda residual, *_: residual * weights, tol=2e-6, max_space=40, max_cycle=100, verbose=0
    )
    free = _free_turns(mf.mol, spins)
    return Mode(float(curvature), unpacked(vector), is_free=bool(np.sum((free @ vector) ** 2) > 0.9))
