"""The adapter to gpu4pyscf's screened two- and three-centre integrals, which stay on the device."""

from itertools import pairwise

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..backend.check import checking
from ..backend.device import CupyBackend
from .pairs import DevicePairs
from .sample import Cross, check_metric


def segmented(mol: gto.Mole) -> gto.Mole:
    """Return the same functions with one contraction to a shell. gpu4pyscf's evaluator handles no others."""
    counts = mol._bas[:, gto.NCTR_OF]
    copy = mol.copy(deep=False)
    copy._bas = shells = np.repeat(mol._bas, counts, axis=0)
    shells[:, gto.PTR_COEFF] += np.concatenate(list(map(np.arange, counts))) * shells[:, gto.NPRIM_OF]
    shells[:, gto.NCTR_OF] = 1
    return copy


class DeviceThreeCentre:
    """(P|pq) in blocks of pairs. P runs over gpu4pyscf's own Cartesian functions, until `folded` undoes that.

    A sample of the blocks is checked against the host when the last of them is first made.
    """

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, omega: float, backend: CupyBackend) -> None:
        from gpu4pyscf.df import int3c2e_bdiv

        xp, self._auxmol, self._omega, self._backend = backend.xp, auxmol, omega, backend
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
        self._unchecked = set(range(len(self.columns)))
        with checking(backend):
            self._sample = Cross(mol, auxmol, omega, self.pairs, self._coefficients, backend)

    def metric(self) -> Array:
        from gpu4pyscf.df import int3c2e_bdiv

        metric = int3c2e_bdiv.int2c2e(self._auxmol, omega=self._omega)
        with checking(self._backend):
            check_metric(metric, self._auxmol, self._omega, self._backend)
        return metric

    def folded(self, root: Array) -> Array:
        """Return a matrix that acts on the fitting functions as one that acts on the rows of a block."""
        return root @ self._coefficients.T

    def block(self, number: int) -> Array:
        block = self._evaluate(shl_pair_batch_id=number).T
        if number in self._unchecked:
            with checking(self._backend):
                self._sample.take(self.columns[number], block)
                if len(self._unchecked) == 1:
                    self._sample.check()
            self._unchecked.remove(number)
        return block
