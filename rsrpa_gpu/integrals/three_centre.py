"""The three-centre integrals (P|pq) from libcint, a block of function pairs at a time."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from pyscf import gto
from pyscf.gto.moleintor import getints3c, make_cintopt

from ..threads import parallel_map, thread_count
from .factors import BLOCK_BYTES
from .metric import attenuated


def for_each_block(mol: gto.Mole, auxmol: gto.Mole, omega: float, consume: Callable[[int, np.ndarray], None]) -> None:
    """Call consume(first pair, block[P, pair]), from several threads, for all pairs p ≥ q."""
    mol = attenuated(mol, omega)
    name = mol._add_suffix("int3c2e")
    atm, bas, env = gto.conc_env(mol._atm, mol._bas, mol._env, auxmol._atm, auxmol._bas, auxmol._env)
    optimiser = make_cintopt(atm, bas, env, name)
    starts = mol.ao_loc_nr().astype(np.int64)
    columns = starts * (starts + 1) // 2

    def build(shells: tuple[int, int]) -> None:
        window = (*shells, 0, shells[1], mol.nbas, mol.nbas + auxmol.nbas)
        consume(int(columns[shells[0]]), getints3c(name, atm, bas, env, window, aosym="s2ij", cintopt=optimiser).T)

    width = max(1, min(BLOCK_BYTES // (8 * auxmol.nao), columns[-1] // (4 * thread_count())))
    edges = [*np.unique(columns[:-1] // width, return_index=True)[1].tolist(), mol.nbas]
    list(parallel_map(build, pairwise(edges)))
