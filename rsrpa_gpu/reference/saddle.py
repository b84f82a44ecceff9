"""Whether an SCF has ended on a saddle point, and the way down from it.

For a real rotation x[a, i] of occupied into virtual orbitals, the energy's curvature is that of

    (A+B) x = (ε_a - ε_i) x + C_vᵀ G[δD] C_o        δD = n (C_v x C_oᵀ + transpose)

with the reference's own response G and occupation n. This runs on PySCF's objects, on the host.
"""

import numpy as np
import scipy.linalg
from pyscf import lib, scf

from .orbitals import read_orbitals

#: A curvature (Eh) above this is flat: the grid alone bends the turning of a degenerate shell by 1e-4.
_FLAT = -1e-3
#: The angle, in radians, by which the orbitals are turned off a saddle point.
_STEP = 0.6


def lowest_rotation(mf: scf.hf.SCF, triplet: bool = False) -> list[np.ndarray] | None:
    """Return a rotation, per spin, along which the energy falls, or None if there is none.

    With `triplet`, a closed shell's α and β orbitals turn in opposite ways.
    """
    spins = read_orbitals(mf, mf.e_tot, 0.0).spins
    gaps = [spin.virtual.energies[:, None] - spin.occupied.energies for spin in spins]
    diagonal, occupation = np.concatenate([gap.ravel() for gap in gaps]), 2 / len(spins)
    if not diagonal.size:
        return None
    response = mf.gen_response(hermi=1, **({"singlet": False} if triplet else {}))

    def unpacked(vector: np.ndarray) -> list[np.ndarray]:
        return [part.reshape(gap.shape) for part, gap in zip(np.split(vector, [gaps[0].size]), gaps)]

    def product(vector: np.ndarray) -> np.ndarray:
        halves = np.array(
            [s.virtual.coefficients @ x @ s.occupied.coefficients.T for s, x in zip(spins, unpacked(vector))]
        )
        change = occupation * (halves + halves.swapaxes(1, 2))
        fields = np.reshape(response(change if len(spins) == 2 else change[0]), change.shape)
        parts = [
            (s.virtual.coefficients.T @ field @ s.occupied.coefficients).ravel() for s, field in zip(spins, fields)
        ]
        return diagonal * vector + np.concatenate(parts)

    # The way down often breaks a symmetry. Random vectors, weighted towards small gaps, have every symmetry.
    weights = 1 / (diagonal - diagonal.min() + 0.05)
    start = np.random.default_rng(0).standard_normal((min(3, diagonal.size), diagonal.size)) * weights**2
    curvature, vector = lib.davidson(
        product, list(start), lambda residual, *_: residual * weights, tol=1e-5, max_space=30, verbose=0
    )
    return unpacked(vector) if curvature < _FLAT else None


def rotated(mf: scf.hf.SCF, rotations: list[np.ndarray]) -> np.ndarray:
    """Return the orbitals after a step along a `lowest_rotation`."""
    turned = []
    for x, coefficients, occupations in zip(
        rotations, *(np.array(a, ndmin=n) for a, n in ((mf.mo_coeff, 3), (mf.mo_occ, 2)))
    ):
        generator = np.zeros((len(occupations),) * 2)
        generator[np.ix_(occupations < 0.5, occupations > 0.5)] = _STEP * x
        turned.append(coefficients @ scipy.linalg.expm(generator - generator.T))
    return np.reshape(turned, np.shape(mf.mo_coeff))
