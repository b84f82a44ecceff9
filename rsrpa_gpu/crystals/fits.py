"""The model's two parameters, from the clusters that have been computed.

Each fit gives a table of the model's `Terms` for the clusters within any cutoff: a row for each cluster, and a last
one for the whole crystal. Distances are in angstrom.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from ..lattice.clusters import ROUNDING, Cluster
from ..lattice.model import SHARPNESS, Model
from ..units import BOHR_IN_ANGSTROM

_INDUCTION, _DISPERSION = 1, 2
#: The length of the last stretch of a cutoff, to whose clusters the model is fitted.
_FITTED_STRETCH = 2.0
#: In 1/bohr: the dampings at which the induction is computed. The fit stays between them.
SHARPNESSES = (0.4, 0.5, 0.6, 0.7)
#: A damping serves about as well as the best if its misfit is within this factor, or its value within this distance.
_AS_GOOD, _AS_CLOSE = 2.0, 0.02


class Weights:
    """Those of some clusters in the energy per molecule."""

    def __init__(self, clusters: Sequence[Cluster]) -> None:
        self.distances = np.array([cluster.distance * BOHR_IN_ANGSTROM for cluster in clusters])
        self._all = np.array([cluster.weight for cluster in clusters])

    def within(self, cutoff: float) -> np.ndarray:
        """Return them, with zero for the clusters beyond the cutoff."""
        return np.asarray(self._all * (self.distances <= cutoff + ROUNDING))

    def of_farthest(self, cutoff: float) -> np.ndarray:
        """Return those of the last stretch alone. Its clusters are most like those beyond, and overlap least."""
        weights = self.within(cutoff)
        return np.asarray(weights * (self.distances > self.distances[weights > 0].max(initial=0) - _FITTED_STRETCH))


class DispersionFit:
    """The strength that gives the farthest dimers' correlation energy, where their multipoles do not.

    The reference's part of the energy is not used. It has no dispersion, but has the repulsion and the grid's noise.
    """

    def __init__(self, dimers: Sequence[Cluster], correlation: np.ndarray, model: Model, reference: Model) -> None:
        self._weights = Weights(dimers)
        self._table = np.array([*map(model.of_cluster, dimers), model.all_pairs()])
        change = self._table[:-1] - np.array([reference.of_cluster(dimer) for dimer in dimers])
        self._unexplained = correlation - change[:, :_DISPERSION].sum(axis=1)

    def strength(self, cutoff: float) -> float:
        weights = self._weights.of_farthest(cutoff)
        unit = weights @ self._table[:-1, _DISPERSION]
        return float(weights @ self._unexplained / unit) if unit else 0.0

    def table(self, cutoff: float) -> np.ndarray:
        return np.asarray(self._table * (1, 1, self.strength(cutoff)))


class DampingFit:
    """The damping of the induction with which the model comes closest to the farthest trimers, by least squares.

    No one value suits all molecules, and what four and more bodies add to ice changes by 2 kJ/mol for each 0.05.
    """

    def __init__(self, trimers: Sequence[Cluster], energies: np.ndarray, model: Model, strength: float) -> None:
        self._weights, self._energies = Weights(trimers), energies
        tables = np.array(
            [[*(model.of_cluster(one, s) for one in trimers), model.beyond_pairs(s)] for s in SHARPNESSES]
        )
        self._table_at = CubicSpline(SHARPNESSES, tables * (1, 1, strength))

    def _misfit(self, sharpness: float, weights: np.ndarray) -> float:
        return float(weights @ (self._energies - self._table_at(sharpness)[:-1].sum(axis=1)) ** 2)

    def sharpness(self, cutoff: float) -> float:
        if not (weights := self._weights.of_farthest(cutoff)).any():
            return SHARPNESS
        bounds = SHARPNESSES[0], SHARPNESSES[-1]
        return float(minimize_scalar(self._misfit, bounds=bounds, args=(weights,), options={"xatol": 1e-7}).x)

    def table(self, cutoff: float) -> np.ndarray:
        return np.asarray(self._table_at(self.sharpness(cutoff)))

    def uncertainty(self, cutoff: float) -> float:
        """Return the most that the total changes among the dampings that serve about as well."""
        weights, best = self._weights.of_farthest(cutoff), self.sharpness(cutoff)
        allowed = _AS_GOOD * self._misfit(best, weights)
        trials = np.linspace(SHARPNESSES[0], SHARPNESSES[-1], 61)
        others = [best - _AS_CLOSE, best + _AS_CLOSE, *(s for s in trials if self._misfit(s, weights) <= allowed)]
        changes = (self._table_at(others) - self._table_at(best))[:, :, _INDUCTION]
        return float(np.abs(changes[:, -1] - changes[:, :-1] @ self._weights.within(cutoff)).max())
