"""The three-centre integrals (P|pq) from libcint, a block of function pairs at a time."""

import numpy as np
from pyscf import gto
from pyscf.gto.moleintor import getints3c, make_cintopt, make_loc

from ..backend.host import HOST
from ..runtime.scratch import ScratchFile
from ..runtime.threads import consecutive, thread_count
from .evaluator import BLOCK_BYTES, Evaluator
from .metric import attenuated, inverse_root, scaled_metric
from .pairs import HostPairs, Window

#: A narrower block than this slows the product with the metric, and its writing to scratch.
NARROWEST = 768


class ThreeCentre(Evaluator):
    backend = HOST
    pairs: HostPairs

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, omega: float, pairs: HostPairs) -> None:
        self.mol, self.auxmol, self.omega, self.pairs = mol, auxmol, omega, pairs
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
        self.columns = [columns for columns, _ in self.blocks]

    def make_root(self) -> np.ndarray:
        return inverse_root(*scaled_metric(self.auxmol, self.omega), self.omega)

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
        columns, windows = self.blocks[number]
        parts = [self._window(window).reshape(self._rows, -1) for window in windows]
        missing = columns.stop - columns.start - sum(part.shape[1] for part in parts)  # the column of zeros
        return parts[0] if len(parts) == 1 and not missing else np.hstack([*parts, np.zeros((self._rows, missing))])


class CachedThreeCentre(ThreeCentre):
    """Those of 1/r, for several passes. The costliest `scratch` bytes are kept in a file, and the rest made again."""

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole, pairs: HostPairs, scratch: float) -> None:
        super().__init__(mol, auxmol, 0.0, pairs)
        self._widths = np.array([columns.stop - columns.start for columns in self.columns])
        order = np.argsort(-self.costs() / self._widths, kind="stable")
        places = zip(order.tolist(), consecutive((8 * int(auxmol.nao) * self._widths[order]).tolist()))
        #: The bytes of the file that each cached block has.
        self.places = {number: place for number, place in places if place.stop <= scratch}
        self._file = ScratchFile(max((place.stop for place in self.places.values()), default=0))
        self._written: set[int] = set()

    def block(self, number: int) -> np.ndarray:
        if number in self._written:
            return self._file.read(self.places[number].start, np.empty((self._rows, self._widths[number])))
        block = super().block(number)
        if number in self.places:
            self._file.write(self.places[number].start, block)
            self._written.add(number)
        return block
