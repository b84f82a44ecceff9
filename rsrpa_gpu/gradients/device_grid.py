"""The basis functions on a grid, and the functional's second derivatives, from gpu4pyscf."""

from functools import partial

import numpy as np
from pyscf import gto

from ..backend.base import Array
from ..backend.check import checking, require_agreement
from ..backend.device import CupyBackend
from ..integrals.sample import TOLERANCE
from ..reference.gpu import device_numint
from ..reference.xc import function_values
from ..runtime.threads import slices
from .functional import LEAST_POINTS, VALUES_IN_HAND, SecondDerivatives

#: Each atom has so many points of the sample, within so many bohr.
_SAMPLE_POINTS, _SAMPLE_REACH = 2, 0.6


def device_functional(code: str, backend: CupyBackend) -> SecondDerivatives:
    return partial(device_numint(backend).eval_xc_eff, code, deriv=2, xctype="GGA")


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
            found, expected = (
                backend.to_host(self(backend.to_device(points), 2)[1]),
                function_values(mol, points, 2, 0)[1],
            )
            require_agreement(
                "the functions' second derivatives", found, expected, TOLERANCE * np.abs(expected).clip(1)
            )

    def __call__(self, points: Array, order: int) -> tuple[np.ndarray, Array]:
        values = self._evaluate(self._options._sorted_mol, points, order, gdftopt=self._options, transpose=False)
        return self._all, values[:, self._places]


class DeviceGrid:
    """A `Grid` whose values are made again for each use."""

    def __init__(
        self, functions: DeviceFunctions, points: np.ndarray, weights: np.ndarray, size: int, backend: CupyBackend
    ) -> None:
        kept = np.abs(weights) > 1e-16
        self._functions, self._points = functions, backend.to_device(points[kept])
        self.weights = backend.to_device(weights[kept])
        self.groups = [slices(len(self.weights), max(LEAST_POINTS, backend.batch_bytes // (8 * VALUES_IN_HAND * size)))]

    def functions(self, block: slice) -> tuple[np.ndarray, Array]:
        return self._functions(self._points[block], 1)

    def rounded(self, array: Array) -> Array:
        return array
