"""The kernels of the quadrature: weights, screening, the functions' values and densities."""

from itertools import permutations

import cupy
import numpy as np
from pyscf import gto
from scipy.spatial.distance import cdist

from .pointers import at, integers


def becke_weights(weights, points, atoms, adjustments, owners, count, atom_count, scheme):
    atoms = at(atoms, 3, atom_count).T
    distances, cells = cdist(atoms, at(points, 3, count).T), np.ones((atom_count, count))
    for i, j in permutations(range(atom_count), 2):
        step = (distances[i] - distances[j]) / np.linalg.norm(atoms[i] - atoms[j])
        if adjustments:
            step += at(adjustments, atom_count, atom_count)[i, j] * (step**2 - 1)
        for _ in range(3):
            step = step * (3 - step**2) / 2
        cells[i] *= (1 - step) / 2
    at(weights, count)[:] *= cells[integers(owners, count), np.arange(count)] / cells.sum(axis=0)


def nearest_atoms(stream, out, atoms, points, atom_count, count):
    integers(out, count)[:] = cdist(at(atoms, 3, atom_count).T, at(points, 3, count).T).argmin(axis=0)


def screen_shells(stream, mask, log_cutoff, points, count, block_size, atm, atom_count, bas, shell_count, env):
    """Keep a shell on a block if its radial part is above the cutoff anywhere there."""
    starts, atm = np.arange(0, count, block_size), integers(atm, atom_count, gto.ATM_SLOTS)
    mask, points = at(mask, len(starts), shell_count, dtype=np.int8), at(points, 3, count).T
    for number, shell in enumerate(integers(bas, shell_count, gto.BAS_SLOTS).tolist()):
        centre = at(env + 8 * int(atm[shell[gto.ATOM_OF], gto.PTR_COORD]), 1, 3)
        exponents, weights = (at(env + 8 * shell[slot], shell[gto.NPRIM_OF]) for slot in (gto.PTR_EXP, gto.PTR_COEFF))
        distances = cdist(centre, points)[0]
        radial = weights @ np.exp(-np.outer(exponents, distances**2).clip(0, 300)) * distances ** shell[gto.ANG_OF]
        mask[:, number] = np.logical_or.reduceat(np.abs(radial) > np.exp(log_cutoff), starts)


def _molecule(bas, envs, kept, cartesian):
    mol, bas = gto.Mole(), integers(bas, envs.nbas, gto.BAS_SLOTS)
    env = at(envs.env, (bas[:, gto.PTR_COEFF] + bas[:, gto.NPRIM_OF]).max())
    mol._env = np.concatenate([env, at(envs.atom_coordx, 3, envs.natm).T.ravel()])
    mol._atm = np.zeros((envs.natm, gto.ATM_SLOTS), np.int32)
    mol._atm[:, gto.PTR_COORD] = len(env) + 3 * np.arange(envs.natm)
    mol._bas, mol.cart, mol._built = bas[kept], cartesian, True
    return mol


def function_values(
    stream, out, order, cartesian, points, count, kept, starts, functions, edges, groups, kept_edges, bas, envs
):
    if functions:
        mol = _molecule(bas, envs, integers(kept, integers(kept_edges, groups + 1)[-1]), cartesian)
        values = mol.eval_gto(f"GTOval_{'cart' if cartesian else 'sph'}_deriv{order}", at(points, 3, count).T)
        values = values.reshape(-1, count, functions).swapaxes(1, 2)
        at(out, *values.shape)[:] = values
        cupy.count("device", cupy.INTEGRAL * values[0].size)


def contract_rho(stream, rho, bra, ket, count, functions):
    at(rho, count)[:] = np.einsum("np,np->p", at(bra, functions, count), at(ket, functions, count))


def contract_rho_gga(stream, rho, bra, ket, count, functions):
    bra, ket, rho = at(bra, 4, functions, count), at(ket, 4, functions, count), at(rho, 4, count)
    rho[:] = np.einsum("xnp,np->xp", bra, ket[0])
    rho[1:] += np.einsum("xnp,np->xp", ket[1:], bra[0])


def scale_values(out, values, fields, count, functions, components, is_real):
    values, fields = at(values, components, functions, count), at(fields, components, count)
    at(out, functions, count)[:] = np.einsum("xnp,xp->np", values, fields)


FUNCTIONS = {
    "GDFTbecke_partition_weights": becke_weights,
    "GDFTgroup_grids": nearest_atoms,
    "GDFTscreen_index": screen_shells,
    "GDFTeval_gto": function_values,
    "GDFTcontract_rho": contract_rho,
    "GDFTcontract_rho_gga": contract_rho_gga,
    "GDFTscale_ao": scale_values,
}
