"""The adapter to gpu4pyscf's screened two- and three-centre integrals, which stay on the device."""

from itertools import pairwise

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..backend.device import CupyBackend
from .pairs import Pairs


def segmented(mol: gto.Mole) -> gto.Mole:
    """Return the same functions with one contraction to a shell. gpu4pyscf's evaluator handles no others."""
    counts = mol._bas[:, gto.NCTR_OF]
    copy = mol.copy(deep=False)
    copy._bas = shells = np.repeat(mol._bas, counts, axis=0)
    shells[:, gto.PTR_COEFF] += np.concatenate(list(map(np.arange, counts))) * shells[:, gto.NPRIM_OF]
    shells[:, gto.NCTR_OF] = 1
    return copy


class DevicePairs(Pairs):
    """Pairs (p, q) in any order, on the device. Those that are `mirrored` also stand for (q, p)."""

    def __init__(self, first: Array, second: Array, mirrored: Array, size: int, backend: CupyBackend) -> None:
        self._first, self._second, self._mirrored, self._backend = first, second, mirrored, backend
        self.count = len(first)
        self._columns = backend.xp.full((size, size), -1, dtype=np.int64)
        self._columns[second, first] = self._columns[first, second] = backend.xp.arange(self.count)

    def fold(self, densities: Array) -> Array:
        return densities[:, self._first, self._second] + densities[:, self._second, self._first] * self._mirrored

    def unpack(self, packed: Array, out: Array = None) -> Array:
        return self._backend.unpack(packed, self._columns)


class DeviceThreeCentre:
    """(P|pq) in blocks of pairs. P runs over gpu4pyscf's own Cartesian functions, until `folded` undoes that."""

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, omega: float, backend: CupyBackend) -> None:
        from gpu4pyscf.df import int3c2e_bdiv

        xp, self._auxmol, self._omega = backend.xp, auxmol, omega
        options = int3c2e_bdiv.Int3c2eOpt(segmented(mol), auxmol).build()
        coefficients = options.aux_coeff
        self._evaluate, order, offsets, _ = options.int3c2e_evaluator(
            ao_pair_batch_size=backend.batch_bytes // (8 * len(coefficients)),
            reorder_aux=True,
            cart=mol.cart,
            omega=omega,
        )
        self._coefficients = xp.empty_like(coefficients)
        self._coefficients[order] = coefficients
        self.columns = [slice(int(start), int(stop)) for start, stop in pairwise(offsets)]
        addresses, within_shells = options.pair_and_diag_indices(cart=mol.cart)
        mirrored = xp.ones(len(addresses))
        mirrored[within_shells] = 0
        self.pairs = DevicePairs(addresses // mol.nao, addresses % mol.nao, mirrored, mol.nao, backend)

    def metric(self) -> Array:
        from gpu4pyscf.df import int3c2e_bdiv

        return int3c2e_bdiv.int2c2e(self._auxmol, omega=self._omega)

    def folded(self, root: Array) -> Array:
        """Return a matrix that acts on the fitting functions as one that acts on the rows of a block."""
        return root @ self._coefficients.T

    def block(self, number: int) -> Array:
        return self._evaluate(shl_pair_batch_id=number).T
