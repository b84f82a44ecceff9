"""The sizes of a large molecule's integrals, for its plan. Where counting would take long, they are estimated."""

from itertools import product

import numpy as np
from pyscf import gto
from scipy.spatial import KDTree

from ..methods.interactions import Interaction
from ..system.shells import shell_subset
from .metric import attenuated_rank
from .screening import SMALLEST_BOUND, significant_shells

#: Up to these numbers of orbital and of fitting functions, counting takes a few seconds.
_COUNTED_FUNCTIONS, _COUNTED_FITTING = 3000, 8000
#: The fitting functions of two pieces from the middle of a larger molecule.
_SAMPLES = 2500, 5000
#: The polynomials of two distant functions raise their overlap by about this much.
_POLYNOMIALS = 1e3


def factor_count(auxmol: gto.Mole, interaction: Interaction) -> int:
    """Return the rank of the attenuated metric.

    For a larger molecule it grows on as it does between two pieces. That errs on the high side, since each further
    function adds less.
    """
    if auxmol.nao <= _COUNTED_FITTING:
        return attenuated_rank(auxmol, interaction)
    places = auxmol.atom_coords()[auxmol._bas[:, gto.ATOM_OF]]
    outwards = np.argsort(np.linalg.norm(places - places.mean(axis=0), axis=1), kind="stable")
    functions = np.cumsum(np.diff(auxmol.ao_loc)[outwards])
    small, big = (shell_subset(auxmol, np.sort(outwards[functions <= size])) for size in _SAMPLES)
    rank = attenuated_rank(big, interaction)
    slope = (rank - attenuated_rank(small, interaction)) / (big.nao_nr() - small.nao_nr())
    return int(rank + slope * (auxmol.nao - big.nao_nr()))


def pair_count(mol: gto.Mole, light: bool) -> int:
    """Return the number of `ScreenedPairs`. The overlaps of the smoothest Gaussians tell it to about a tenth."""
    if mol.nao <= _COUNTED_FUNCTIONS:
        sizes = np.diff(mol.ao_loc).astype(np.int64)
        return int(sizes @ significant_shells(mol, light) @ sizes) + 1
    exponents = np.array([mol.bas_exp(shell).min() for shell in range(mol.nbas)])
    places, sizes = mol.atom_coords()[mol._bas[:, gto.ATOM_OF]], np.diff(mol.ao_loc).astype(float)
    kinds = {value: (KDTree(places[exponents == value]), sizes[exponents == value]) for value in np.unique(exponents)}
    ordered_pairs = 0.0
    for (a, (first, first_sizes)), (b, (second, second_sizes)) in product(kinds.items(), repeat=2):
        reach = np.sqrt(-np.log(SMALLEST_BOUND / _POLYNOMIALS) * (a + b) / (a * b))
        ordered_pairs += first.count_neighbors(second, reach, weights=(first_sizes, second_sizes))
    return int(ordered_pairs + sizes @ sizes) // 2
