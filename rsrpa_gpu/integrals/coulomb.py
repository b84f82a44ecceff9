"""J on the host, with its integrals stored or made again.

    J = Σ_P d_P (P|pq)        d = (P|Q)⁻¹ b        b_Q = Σ_pq (Q|pq) D_pq

Each of the two sums is a pass over the integrals. The SCF of a large molecule takes only one or two such J, and
between them has a rough one from its grid (reference/grid_coulomb.py).
"""

from abc import abstractmethod

import numpy as np

from ..backend.base import Array
from ..system.symmetry import Orbits
from .evaluator import Evaluator
from .factors import Factors
from .operators import Density, Operator
from .three_centre import ThreeCentre


class FittedCoulomb(Operator):
    @property
    @abstractmethod
    def evaluator(self) -> Evaluator:
        """That of its fitting functions."""

    @abstractmethod
    def fit(self, matrices: Array) -> Array:
        """Return d of each matrix."""

    def adjoint(self, density: Array, by_result: Array, orbits: Orbits | None = None) -> np.ndarray:
        """Return the gradient [atom, 3] of tr[by_result J[density]]."""
        evaluator, xp = self.evaluator, self.evaluator.backend.xp
        coefficients = self.fit(xp.stack([density, by_result]))
        if orbits:  # the fit's rounding has no symmetry, and cancels only among all pairs
            backend = evaluator.backend
            coefficients = backend.to_device(orbits.symmetric_part(evaluator.auxmol, backend.to_host(coefficients)))
        folded, swapped = evaluator.pairs.fold(xp.stack([by_result, density])), xp.stack(list(coefficients)[::-1])
        gradient = evaluator.adjoint(coefficients, lambda columns: folded[:, columns], orbits)
        return gradient + evaluator.metric_adjoint(-coefficients.T @ swapped)


class StoredCoulomb(FittedCoulomb):
    def __init__(self, factors: Factors) -> None:
        self._factors = factors

    @property
    def evaluator(self) -> Evaluator:
        return self._factors.evaluator

    def fit(self, matrices: Array) -> Array:
        return self._factors.project(matrices) @ self.evaluator.root

    def __call__(self, density: Density) -> Array:
        return self._factors.pairs.unpack(self._factors.combine(self._factors.project(density.matrices)))


class DirectCoulomb(FittedCoulomb):
    """It asks its evaluator for the integrals in each pass."""

    def __init__(self, integrals: ThreeCentre) -> None:
        self._integrals = integrals

    @property
    def evaluator(self) -> Evaluator:
        return self._integrals

    def fit(self, matrices: np.ndarray) -> np.ndarray:
        root = self._integrals.root
        return np.asarray(self._integrals.projections(matrices) @ root.T @ root)

    def __call__(self, density: Density) -> Array:
        return self._integrals.potentials(self.fit(density.matrices))
