"""The three-centre integrals (P|pq) from libcint, a block of function pairs at a time."""

from collections.abc import Callable

import numpy as np
from pyscf import gto
from pyscf.gto.moleintor import getints3c, make_cintopt, make_loc

from ..progress import counted
from ..threads import parallel_map, thread_count
from .factors import BLOCK_BYTES
from .metric import attenuated
from .pairs import HostPairs, Window

#: A narrower block than this slows the product with the metric, and its writing to scratch.
NARROWEST = 768


class ThreeCentre:
    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, omega: float, pairs: HostPairs) -> None:
        mol = attenuated(mol, omega)
        self._name, self._symmetry, self._rows = mol._add_suffix("int3c2e"), pairs.symmetry, auxmol.nao
        self._tables = gto.conc_env(mol._atm, mol._bas, mol._env, auxmol._atm, auxmol._bas, auxmol._env)
        self._shared = {
            "cintopt": make_cintopt(*self._tables, self._name),
            "ao_loc": make_loc(self._tables[1], self._name),
        }
        self._fitting_shells = mol.nbas, mol.nbas + auxmol.nbas
        width = max(BLOCK_BYTES // (8 * auxmol.nao), NARROWEST * (pairs.symmetry == "s1"))
        self.blocks = pairs.blocks(max(1, min(width, pairs.count // (4 * thread_count()))))

    def costs(self) -> np.ndarray:
        """Return the relative time of each block. It goes by primitives, so contracted s shells cost most."""
        shells = self._tables[1]
        work = shells[:, gto.NPRIM_OF] * (shells[:, gto.ANG_OF] + 1.0)
        return np.array(
            [sum(work[a:b].sum() * work[c:d].sum() for a, b, c, d in windows) for _, windows in self.blocks]
        )

    def _window(self, window: Window) -> np.ndarray:
        shells = (*window, *self._fitting_shells)
        return np.asarray(getints3c(self._name, *self._tables, shells, aosym=self._symmetry, **self._shared).T)

    def block(self, number: int) -> np.ndarray:
        """Return one of the `blocks`, as [P, pair]."""
        columns, windows = self.blocks[number]
        parts = [self._window(window).reshape(self._rows, -1) for window in windows]
        missing = columns.stop - columns.start - sum(part.shape[1] for part in parts)  # the column of zeros
        return parts[0] if len(parts) == 1 and not missing else np.hstack([*parts, np.zeros((self._rows, missing))])

    def for_each(self, consume: Callable[[int, np.ndarray], None]) -> None:
        """Call consume(first pair, block), from several threads, for all blocks."""
        numbers = range(len(self.blocks))
        work = parallel_map(lambda number: consume(self.blocks[number][0].start, self.block(number)), numbers)
        list(counted(work, "integrals", len(numbers)))
