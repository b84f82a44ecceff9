"""The Coulomb potentials of spherical fitting functions at points, on the device. One primitive has

    v(r) = (2π/α) F_l(α r²) S_lm(r)        F_l(x) = γ(l + ½, x) / (2 x^(l + ½))

with the solid harmonic S_lm and the lower incomplete gamma function γ.
"""

import math

import numpy as np
import scipy.linalg
from pyscf import gto

from ..backend.base import Array, Backend

#: F_l is constant below this argument.
_SMALLEST = 1e-14


def _boys(momentum: int, x: Array, backend: Backend) -> Array:
    from cupyx.scipy.special import gammainc

    order = momentum + 0.5
    x = backend.xp.maximum(x, _SMALLEST)
    return math.gamma(order) / 2 * gammainc(order, x) / x**order


def _solid_harmonics(momentum: int, offsets: Array, backend: Backend) -> Array:
    """Return S_lm [point, atom, m] for `offsets` [point, atom, 3], with PySCF's order and norm."""
    powers = [(x, y, momentum - x - y) for x in range(momentum, -1, -1) for y in range(momentum - x, -1, -1)]
    monomials = (offsets[:, :, None] ** backend.to_device(np.array(powers, dtype=float))).prod(axis=3)
    return monomials @ backend.to_device(gto.cart2sph(momentum))


def device_potentials(auxmol: gto.Mole, points: Array, backend: Backend) -> Array:
    """Return v_P [point, P]."""
    to_device = backend.to_device
    offsets = points[:, None] - to_device(auxmol.atom_coords())
    squares = (offsets * offsets).sum(axis=2)
    potentials = backend.xp.empty((len(points), auxmol.nao))
    momenta, atoms = auxmol._bas[:, gto.ANG_OF], auxmol._bas[:, gto.ATOM_OF]
    for momentum in np.unique(momenta).tolist():
        shells = np.flatnonzero(momenta == momentum)
        exponents = to_device(np.concatenate([auxmol.bas_exp(shell) for shell in shells]))
        contractions = to_device(scipy.linalg.block_diag(*map(auxmol._libcint_ctr_coeff, shells)))
        of_primitives = to_device(np.repeat(atoms[shells], auxmol._bas[shells, gto.NPRIM_OF]))
        of_contractions = to_device(np.repeat(atoms[shells], auxmol._bas[shells, gto.NCTR_OF]))
        radial = (
            2 * np.pi / exponents * _boys(momentum, exponents * squares[:, of_primitives], backend)
        ) @ contractions
        values = radial[..., None] * _solid_harmonics(momentum, offsets, backend)[:, of_contractions]
        functions = np.flatnonzero(np.repeat(momenta, np.diff(auxmol.ao_loc)) == momentum)
        potentials[:, to_device(functions)] = values.reshape(len(points), -1)
    return potentials
