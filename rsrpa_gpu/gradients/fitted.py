"""Derivatives of fitted integrals, with L = W R for the raw integrals R = (P|pq) and WᵀW = M⁺ of the metric M.

Given B = dE/dL, the energy changes by WᵀB·dR + Y·dM. Where no direction of the metric is cut, Y = -½ Wᵀ B Lᵀ W.
Between a kept direction i and a dropped one j, the derivative of the cut inverse adds

    Y_ij = ½ B_i·R_j / (√m_i (m_i - m_j))        for the eigenvalues m
"""

from collections.abc import Callable

import numpy as np
from pyscf import gto
from pyscf.gto.moleintor import getints3c, make_cintopt, make_loc

from ..integrals.evaluator import BLOCK_BYTES
from ..integrals.metric import attenuated, scaled_metric
from ..integrals.pairs import AllPairs
from ..integrals.three_centre import ThreeCentre
from ..runtime.progress import counted
from ..runtime.threads import parallel_map, slices


def _by_atom(mol: gto.Mole, by_function: np.ndarray) -> np.ndarray:
    gradient = np.zeros((mol.natm, 3))
    np.add.at(gradient, np.repeat(mol._bas[:, gto.ATOM_OF], np.diff(mol.ao_loc)), by_function)
    return gradient


def fitted_gradient(
    mol: gto.Mole, auxmol: gto.Mole, omega: float, by_integrals: Callable[[slice], np.ndarray], by_metric: np.ndarray
) -> np.ndarray:
    """Return the gradient, from dE/dR [P, p, q] for a range of fitting functions, and the symmetric dE/dM.

    An integral does not change if its three centres move together, so only p is differentiated.
    """
    name, starts = mol._add_suffix("int3c2e_ip1"), auxmol.ao_loc
    ranged = attenuated(mol, omega)
    tables = gto.conc_env(ranged._atm, ranged._bas, ranged._env, auxmol._atm, auxmol._bas, auxmol._env)
    shared = {"cintopt": make_cintopt(*tables, name), "ao_loc": make_loc(tables[1], name)}

    def part(shells: slice) -> tuple[np.ndarray, np.ndarray]:
        window = 0, mol.nbas, 0, mol.nbas, mol.nbas + shells.start, mol.nbas + shells.stop
        integrals = getints3c(name, *tables, window, comp=3, **shared).transpose(0, 3, 2, 1)  # [x, P, q, p]
        terms = np.einsum("xPqp,Pqp->xPp", integrals, by_integrals(slice(starts[shells.start], starts[shells.stop])))
        return -2 * terms.sum(axis=1).T, 2 * terms.sum(axis=2).T

    pieces = slices(auxmol.nbas, BLOCK_BYTES * auxmol.nbas // (3 * 8 * mol.nao**2 * auxmol.nao))
    by_orbital, by_fitting = zip(*counted(parallel_map(part, pieces), "derivative integrals", len(pieces)))
    metric = -2 * np.einsum("xPQ,PQ->Px", attenuated(auxmol, omega).intor("int2c2e_ip1"), by_metric)
    on_fitting = _by_atom(auxmol, np.vstack(by_fitting) + metric)
    # The centres beyond the atoms lie midway between them.
    return (
        _by_atom(mol, np.sum(by_orbital, axis=0))
        + on_fitting[: mol.natm]
        + on_fitting[mol.natm :].sum(axis=0) / mol.natm
    )


def cut_derivative(mol: gto.Mole, auxmol: gto.Mole, omega: float, root: np.ndarray, folded: np.ndarray) -> np.ndarray:
    """Return the part of dE/dM between kept and dropped directions. `folded` is B, as `Pairs.fold` gives it."""
    metric, scale = scaled_metric(auxmol, omega)
    values, vectors = (array[..., : len(metric) - len(root)] for array in np.linalg.eigh(metric))
    dropped, kept = vectors.T * scale, 1 / ((root / scale) ** 2).sum(axis=1)
    integrals = ThreeCentre(mol, auxmol, omega, AllPairs(mol))
    parts = parallel_map(
        lambda k: folded[:, integrals.blocks[k][0]] @ (dropped @ integrals.block(k)).T, range(len(integrals.blocks))
    )
    half = root.T @ (sum(parts) / (2 * (kept[:, None] - values))) @ dropped
    return np.asarray(half + half.T)
