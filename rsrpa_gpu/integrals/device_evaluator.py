"""The adapter to gpu4pyscf's screened two- and three-centre integrals, which stay on the device."""

from itertools import pairwise

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..backend.check import checking
from ..backend.device import CupyBackend
from .evaluator import Evaluator
from .metric import inverse_root, unit_scale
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


def device_root(auxmol: gto.Mole, omega: float, backend: CupyBackend) -> Array:
    """Return the `inverse_root` of the metric, of which a sample is checked."""
    from gpu4pyscf.df import int3c2e_bdiv

    metric, scale = int3c2e_bdiv.int2c2e(auxmol, omega=omega), backend.to_device(unit_scale(auxmol))
    with checking(backend):
        check_metric(metric, auxmol, omega, backend)
    return inverse_root(metric * scale * scale[:, None], scale, omega, backend)


class DeviceThreeCentre(Evaluator):
    """(P|pq) in blocks of pairs. The rows are gpu4pyscf's own Cartesian functions.

    A sample of the blocks is checked against the host when the last of them is first made.
    """

    backend: CupyBackend

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, omega: float, backend: CupyBackend) -> None:
        from gpu4pyscf.df import int3c2e_bdiv

        self.mol, self.auxmol, self.omega, self.backend = mol, auxmol, omega, backend
        xp = backend.xp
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

    def make_root(self) -> Array:
        return device_root(self.auxmol, self.omega, self.backend)

    def on_rows(self, matrix: Array) -> Array:
        return matrix @ self._coefficients.T

    def block(self, number: int) -> Array:
        block = self._evaluate(shl_pair_batch_id=number).T
        if number in self._unchecked:
            with checking(self.backend):
                self._sample.take(self.columns[number], block)
                if len(self._unchecked) == 1:
                    self._sample.check()
            self._unchecked.remove(number)
        return block
