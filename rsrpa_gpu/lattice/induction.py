"""The energy of the dipoles that molecules induce in each other, to all orders.

    p = α (F + T p)        E = -½ p·F

F is the field of the other molecules' multipoles, and T that of a dipole. The sites of one molecule do not polarise
each other, since their α are those of the whole molecule's response. As clouds of charge overlap, the
fields are those of erf(sharpness r) / r.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs, gmres

from ..errors import InstabilityError
from ..runtime.threads import slices
from .coulomb import Coulomb
from .kernel import FOR_FIELDS
from .packing import Packing
from .sites import Sites

#: In bohr, beyond the molecules' width: how far the damping reaches, and where pairs become a continuum.
_DAMPED_REACH, _PAIR_REACH = 11.0, 28.0
#: More dipoles than this are found by iteration, whose cost grows only with their square.
_LARGEST_DENSE = 300
_WITHOUT_BOUND = (
    "The model's dipoles polarise each other without bound, as in a crystal that is close to a metal. Check the cell, "
    "or use --many-body 2."
)


def _feedback(coulomb: Coulomb) -> np.ndarray:
    """Return α T. It takes the place of T, the one large array of the model."""
    rows = coulomb.dipole_fields.reshape(len(coulomb.sites), 3, -1)
    for block in slices(len(rows), 64):
        rows[block] = coulomb.sites.polarisabilities[block] @ rows[block]
    return rows.reshape(rows.shape[-1], -1)


def _strongest(feedback: np.ndarray) -> float:
    """Return the largest real part of an eigenvalue."""
    if len(feedback) <= _LARGEST_DENSE:
        return float(np.linalg.eigvals(feedback).real.max())
    start = np.random.default_rng(0).normal(size=len(feedback))
    return float(eigs(feedback, 1, which="LR", v0=start, tol=1e-3, return_eigenvectors=False)[0].real)


def _energy(coulomb: Coulomb, feedback: np.ndarray) -> float:
    fields = coulomb.fields()
    direct = (coulomb.sites.polarisabilities @ fields[:, :, None]).ravel()
    if len(feedback) <= _LARGEST_DENSE:
        dipoles = np.linalg.solve(np.eye(len(direct)) - feedback, direct)
    else:
        system = LinearOperator(feedback.shape, lambda trial: trial - feedback @ trial, dtype=float)
        dipoles, has_failed = gmres(system, direct, rtol=1e-12, restart=100, maxiter=10)
        if has_failed:
            raise InstabilityError(_WITHOUT_BOUND)
    return float(-fields.ravel() @ dipoles / 2)


def of_cluster(molecules: Sequence[Sites], sharpness: float) -> float:
    coulomb = Coulomb.in_cluster(molecules, FOR_FIELDS, sharpness)
    return _energy(coulomb, _feedback(coulomb))


def of_crystal(molecules: Sequence[Sites], vectors: np.ndarray, sharpness: float) -> float:
    """Return the energy per molecule."""
    coulomb = Coulomb.in_crystal(molecules, vectors, FOR_FIELDS, sharpness)
    feedback = _feedback(coulomb)
    if _strongest(feedback) >= 1:
        raise InstabilityError(_WITHOUT_BOUND)
    return _energy(coulomb, feedback) / len(molecules)


def _of_pairs(molecules: Sequence[Sites], packing: Packing, sharpness: float, inner: float, outer: float) -> float:
    """Return the energy per molecule of the dimers whose centres are between two distances."""
    total = 0.0
    for index, share in packing.shares.items():
        for place in packing.around(index, outer):
            if np.linalg.norm(packing.at(place).centre - packing.molecules[index].centre) > inner:
                other = molecules[place.molecule].shifted(place.shift)
                total += share / 2 * of_cluster([molecules[index], other], sharpness)
    return total


def of_near_pairs(molecules: Sequence[Sites], packing: Packing, sharpness: float) -> float:
    """Return the part of the crystal's energy, per molecule, that its damped dimers have by themselves."""
    return _of_pairs(molecules, packing, sharpness, -1.0, _DAMPED_REACH + packing.widest)


def of_far_pairs(molecules: Sequence[Sites], packing: Packing) -> float:
    """Return that of all other dimers.

    Far off, a dipole μ makes a field whose mean F Fᵀ over all directions is (3 μ² + μ μᵀ) / (5 r⁶).
    """
    reach = _PAIR_REACH + packing.widest
    listed = _of_pairs(molecules, packing, np.inf, _DAMPED_REACH + packing.widest, reach)
    dipoles = np.array([molecule.total_dipole for molecule in molecules])
    mean_squares = (3 * (dipoles**2).sum() * np.eye(3) + dipoles.T @ dipoles) / 5
    alpha = Sites.joined(molecules).polarisabilities.sum(axis=0) / len(molecules)
    return listed - float(np.vdot(alpha, mean_squares)) / 2 * 4 * np.pi / (3 * reach**3 * packing.volume)
