"""The basis functions on points of a grid, from gpu4pyscf, for our own quadrature on the device."""

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..backend.check import checking, require_agreement
from ..backend.device import CupyBackend
from ..integrals.sample import TOLERANCE
from .xc import function_values

#: Each atom has so many points of the sample, within so many bohr.
_SAMPLE_POINTS, _SAMPLE_REACH = 2, 0.6


class DeviceFunctions:
    """The `FunctionValues` of a molecule. None is left out. A sample is checked against the host."""

    def __init__(self, mol: gto.Mole, backend: CupyBackend) -> None:
        from gpu4pyscf.dft import numint

        self._evaluate, self._options = numint.eval_ao, numint._GDFTOpt.from_mol(mol)
        self._all = np.arange(mol.nao)
        # gpu4pyscf sorts the functions, and pads them with others that it numbers last.
        self._places = backend.to_device(np.argsort(self._options._ao_idx)[: mol.nao])
        offsets = np.random.default_rng(0).uniform(-1, 1, (_SAMPLE_POINTS, mol.natm, 3))
        points = (mol.atom_coords() + _SAMPLE_REACH * offsets).reshape(-1, 3)
        with checking(backend):
            found = backend.to_host(self(backend.to_device(points), 2)[1])
            expected = function_values(mol, points, 2, negligible=0)[1]
            tolerances = TOLERANCE * np.abs(expected).clip(1)
            require_agreement("the functions and their derivatives on a grid", found, expected, tolerances)

    def __call__(self, points: Array, order: int) -> tuple[np.ndarray, Array]:
        values = self._evaluate(self._options._sorted_mol, points, order, gdftopt=self._options, transpose=False)
        return self._all, values[:, self._places]
