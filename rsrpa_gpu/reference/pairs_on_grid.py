"""J of a truncated space from a grid, for factors that are made again for each use.

    J[iα, jβ] = Σ_g w_g v_ij(g) u_iα(g) u_jβ(g)

The long-range potential v_ij of two local orbitals is smooth, so the sum is as accurate as that for an overlap. It
needs the factors only once, and its cost hardly depends on the basis.
"""

from dataclasses import dataclass

import numpy as np

from ..backend.base import Array
from ..integrals.local import LocalIntegrals, Overlapping
from ..integrals.metric import attenuated
from ..runtime.progress import counted
from ..runtime.threads import consecutive, parallel_map, slices
from .grid_coulomb import potentials_at
from .grids import standard_points
from .xc import function_values, single_precision

LEVEL = 1
POINTS = 2048


@dataclass(frozen=True)
class PairsOnGrid(LocalIntegrals):
    """For a smooth interaction alone."""

    def coulomb(
        self, rotation: np.ndarray, virtuals: list[Array], negligible: float, room: float, dtype: type
    ) -> Array:
        mol, factors = self.integrals.mol, self.integrals.factors(self.interaction).strong()
        auxmol, root = attenuated(factors.evaluator.auxmol, self.interaction.mu), factors.evaluator.root[: factors.rows]
        pairs = Overlapping.of(factors, self.occupied @ rotation, negligible)
        by_factor = single_precision(pairs.weights)
        natural = single_precision(np.hstack(virtuals).T)
        ranges = consecutive(block.shape[1] for block in virtuals)
        places = [(ranges[i], ranges[j]) for i, j in zip(pairs.first, pairs.second)]
        points, weights = standard_points(mol, LEVEL)

        def blocks_on(block: slice) -> list[np.ndarray]:
            kept, values = function_values(mol, points[block], 0)
            orbitals = natural @ single_precision(self.virtual[kept].T @ values[0])
            potentials = by_factor @ single_precision(root @ potentials_at(auxmol, points[block]).T)
            potentials *= single_precision(weights[block])
            return [(orbitals[i] * potential) @ orbitals[j].T for (i, j), potential in zip(places, potentials)]

        sums = [np.zeros((i.stop - i.start, j.stop - j.start)) for i, j in places]
        pieces = slices(len(weights), POINTS)
        for terms in counted(parallel_map(blocks_on, pieces), "Coulomb pairs", len(pieces)):
            for total, term in zip(sums, terms):
                total += term
        result: np.ndarray = np.zeros((len(natural),) * 2, dtype)
        for (i, j), total in zip(places, sums):
            result[i, j], result[j, i] = total, total.T
        return result
