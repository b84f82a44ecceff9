"""The gradient of a molecule's energy with fixed point charges, by its atoms and by the charges' own positions."""

import numpy as np
from pyscf import gto

from ..backend.host import HOST
from ..integrals.evaluator import BLOCK_BYTES
from ..runtime.threads import slices
from ..system.shells import by_atom, function_atoms
from ..system.surroundings import PointCharges


def charge_gradients(charges: PointCharges, mol: gto.Mole, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [atom, 3] and [charge, 3], at a fixed relaxed density."""
    values, positions = charges.charges, charges.positions
    separations = mol.atom_coords()[:, None] - positions
    products, cubes = np.outer(mol.atom_charges(), values), np.linalg.norm(separations, axis=2) ** 3
    on_nuclei = -(products / np.where(cubes > 0, cubes, np.inf))[..., None] * separations

    def of_electrons(some: slice) -> tuple[np.ndarray, np.ndarray]:
        """An integral stays the same if its functions and its charge move together."""
        slopes = mol.intor("int1e_grids_ip", grids=positions[some])
        by_function = 2 * values[some, None, None] * np.einsum("xkpq,pq->kpx", slopes, density)
        return by_function.sum(axis=0), -by_function.sum(axis=1)

    batches = slices(len(values), max(1, BLOCK_BYTES // (24 * mol.nao**2)))
    by_function, by_charge = np.zeros((mol.nao, 3)), []
    for on_functions, on_charges in HOST.map(of_electrons, batches):
        by_function += on_functions
        by_charge.append(on_charges)
    by_atoms = on_nuclei.sum(axis=1) + by_atom(by_function, function_atoms(mol), mol.natm)
    return by_atoms, np.concatenate(by_charge) - on_nuclei.sum(axis=0)
