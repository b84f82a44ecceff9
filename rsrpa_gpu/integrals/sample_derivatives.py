"""The check of the device's derivative integrals against libcint's, on the cross that sample.py describes."""

from collections.abc import Callable

import numpy as np
from pyscf import gto

from ..backend.agreement import require_agreement, require_finite
from ..backend.base import Array
from ..backend.device import CupyBackend
from ..methods.interactions import Interaction
from ..system.shells import functions_in, shell_subset
from .metric import integrals_of, unit_scale
from .pairs import AllPairs
from .sample import TOLERANCE, class_pairs, class_shells
from .three_centre import ThreeCentre

#: Maps functions, fitting functions, w and D to the gradient of Σ w[P] D[p, q] (P|pq).
Adjoint = Callable[[gto.Mole, gto.Mole, np.ndarray, np.ndarray], np.ndarray]


def host_adjoint(
    mol: gto.Mole, auxmol: gto.Mole, interaction: Interaction, weights: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    evaluator = ThreeCentre(mol, auxmol, interaction, AllPairs(mol))
    folded = evaluator.pairs.fold(matrix[None])
    return evaluator.adjoint(weights[None], lambda columns: folded[:, columns])


def check_adjoint(mol: gto.Mole, auxmol: gto.Mole, interaction: Interaction, adjoint: Adjoint) -> None:
    """The device's own code runs on each arm of the cross, with a random weight on every integral."""
    what = f"derivatives of the three-centre integrals of {interaction}"
    rng = np.random.default_rng(0)
    few_pairs = shell_subset(mol, np.unique(class_pairs(mol))), auxmol
    one_function = mol, shell_subset(auxmol, class_shells(auxmol)[:1])
    for orbital, fitting in (few_pairs, one_function):
        # A point charge has no Coulomb norm to speak of.
        weights = rng.uniform(-1, 1, fitting.nao_nr()) * unit_scale(fitting).clip(0.1)
        matrix = rng.uniform(-1, 1, (orbital.nao_nr(),) * 2)
        expected = host_adjoint(orbital, fitting, interaction, weights, matrix)
        tolerance = TOLERANCE * (weights.size * matrix.size) ** 0.5
        require_agreement(what, adjoint(orbital, fitting, weights, matrix), expected, tolerance)


def check_metric_slopes(slopes: Array, auxmol: gto.Mole, interaction: Interaction, backend: CupyBackend) -> None:
    """Compare (∇P|Q) for a P of each angular momentum."""
    what, shells, scale = "derivatives of the metric of the fitting basis", class_shells(auxmol), unit_scale(auxmol)
    functions = functions_in(auxmol, shells)
    windows = [(shell, shell + 1, 0, auxmol.nbas) for shell in shells]
    rows = [integrals_of(auxmol, interaction, "int2c2e_ip1", shls_slice=window) for window in windows]
    require_finite(what, slopes, backend)
    found = backend.to_host(slopes[:, backend.to_device(functions)])
    require_agreement(what, found, np.concatenate(rows, axis=1), TOLERANCE / np.outer(scale[functions], scale))
