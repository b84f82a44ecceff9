"""The basis functions on points of a grid, from gpu4pyscf, for our own quadrature and for a count of electrons."""

from typing import Any

import numpy as np
from pyscf import dft, gto

from ..backend.agreement import require_agreement
from ..backend.base import Array
from ..backend.check import checking
from ..backend.device import CupyBackend
from ..integrals.sample import TOLERANCE
from ..runtime.threads import slices
from .xc import DEVICE_POINTS, function_values

#: Each atom has so many points of the sample, within so many bohr.
_SAMPLE_POINTS, _SAMPLE_REACH = 2, 0.6
#: The part of the electrons that gpu4pyscf's screening may lose.
_SCREENING = 1e-7
#: The part that a good grid misses at levels 0, 1 and above. The coronene dimer's misses 8e-5 at level 1.
_GOOD_GRID = 1e-3, 1.5e-4, 3e-5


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
        return self._all, (values if order else values.reshape(1, *values.shape[-2:]))[:, self._places]


def _counted_on_host(mol: gto.Mole, grids: Any, orbitals: np.ndarray) -> float:
    """Return the electrons of some orbitals on PySCF's own grid of the same size."""
    own = dft.Grids(grids.mol)
    own.level, own.atom_grid = grids.level, grids.atom_grid
    own.build()
    electrons = 0.0
    for block in slices(len(own.weights), DEVICE_POINTS):
        kept, values = function_values(mol, own.coords[block], 0)
        electrons += float(((orbitals[kept].T @ values[0]) ** 2).sum(axis=0) @ own.weights[block])
    return electrons


def check_electrons(mf: Any, orbitals: Array, electrons: float, backend: CupyBackend) -> None:
    """Check the electrons that gpu4pyscf's quadrature has found in some orbitals. Every point and function enters.

    They must be those of a sum without screening, and about their true number. If the grid misses that by more than
    a good one does, the host finds out whether its own grid does so too.
    """
    what, functions = "the electrons on the grid", DeviceFunctions(mf.mol, backend)
    with checking(backend):
        summed = backend.xp.zeros(())
        for block in slices(len(mf.grids.weights), DEVICE_POINTS):
            values = functions(mf.grids.coords[block], 0)[1][0]
            summed += ((orbitals.T @ values) ** 2).sum(axis=0) @ mf.grids.weights[block]
        unscreened, true = backend.to_host(backend.xp.stack([summed, (orbitals * (mf.get_ovlp() @ orbitals)).sum()]))
        require_agreement(what, electrons, unscreened, _SCREENING * true)
        usual = true * _GOOD_GRID[min(mf.grids.level, len(_GOOD_GRID) - 1)]
        if abs(electrons - true) > usual:
            on_host = _counted_on_host(mf.mol, mf.grids, backend.to_host(orbitals))
            require_agreement(what, electrons, true, 2 * abs(on_host - true) + usual)
