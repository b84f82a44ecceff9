"""The sizes of a large molecule's integrals, for its plan. Where counting would take long, they are estimated."""

from itertools import product

import numpy as np
from pyscf import gto
from scipy.spatial import KDTree

from ..system.shells import shell_subset
from .metric import attenuated_rank
from .pairs import SMALLEST_BOUND, ScreenedPairs

#: Up to these numbers of orbital and of fitting functions, counting takes a few seconds.
_COUNTED_FUNCTIONS, _COUNTED_FITTING = 1600, 6000
#: The fitting functions of the piece that stands for a larger molecule.
_SAMPLE = 3000


def factor_count(auxmol: gto.Mole, omega: float) -> int:
    """Return the rank of the attenuated metric. That of the molecule's middle, scaled up, errs on the high side."""
    if auxmol.nao <= _COUNTED_FITTING:
        return attenuated_rank(auxmol, omega)
    places = auxmol.atom_coords()[auxmol._bas[:, gto.ATOM_OF]]
    outwards = np.argsort(np.linalg.norm(places - places.mean(axis=0), axis=1), kind="stable")
    sample = shell_subset(auxmol, np.sort(outwards[np.cumsum(np.diff(auxmol.ao_loc)[outwards]) <= _SAMPLE]))
    return int(attenuated_rank(sample, omega) / sample.nao_nr() * auxmol.nao)


def pair_count(mol: gto.Mole) -> int:
    """Return the number of `ScreenedPairs`. The overlaps of the smoothest Gaussians tell it to a few per cent."""
    if mol.nao <= _COUNTED_FUNCTIONS:
        return ScreenedPairs(mol).count
    exponents = np.array([mol.bas_exp(shell).min() for shell in range(mol.nbas)])
    places, sizes = mol.atom_coords()[mol._bas[:, gto.ATOM_OF]], np.diff(mol.ao_loc).astype(float)
    kinds = {value: (KDTree(places[exponents == value]), sizes[exponents == value]) for value in np.unique(exponents)}
    ordered_pairs = 0.0
    for (a, (first, first_sizes)), (b, (second, second_sizes)) in product(kinds.items(), repeat=2):
        reach = np.sqrt(-np.log(SMALLEST_BOUND) * (a + b) / (a * b))
        ordered_pairs += first.count_neighbors(second, reach, weights=(first_sizes, second_sizes))
    return int(ordered_pairs + sizes @ sizes) // 2
