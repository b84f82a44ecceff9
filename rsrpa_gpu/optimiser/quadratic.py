"""The quadratic model of a surface at one geometry: a guessed Hessian, corrected by the gradients seen so far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from .contacts import overall_motions
from .coordinates import Coordinates

#: Where the curvature seen is negative or tiny, the model's falls to this part, so steps grow by its inverse.
_DAMPING = 0.25
#: In Eh/bohr². It keeps a direction in which nothing holds the atoms from taking over the step.
_SOFTEST = 1e-9


@dataclass(frozen=True, eq=False)
class Sample:
    positions: np.ndarray
    energy: float
    #: Without the net force and torque. The grid leaves a small torque, which no step could remove.
    gradient: np.ndarray

    @classmethod
    def of(cls, positions: np.ndarray, energy: float, gradient: np.ndarray) -> "Sample":
        overall = overall_motions(positions)
        return cls(positions, energy, gradient - (overall @ (gradient.ravel() @ overall)).reshape(-1, 3))

    @property
    def largest_force(self) -> float:
        return float(np.linalg.norm(self.gradient, axis=1).max())


#: Two samples, whose difference tells the curvature between them.
Secant = tuple[Sample, Sample]


def _updated(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update, with Powell's damping, which keeps the matrix positive definite."""
    foreseen = hessian @ step
    modelled, seen = step @ foreseen, step @ change
    if not modelled > 0:
        return hessian
    if seen < _DAMPING * modelled:
        trusted = (1 - _DAMPING) * modelled / (modelled - seen)
        change = trusted * change + (1 - trusted) * foreseen
    return np.asarray(hessian + np.outer(change, change) / (step @ change) - np.outer(foreseen, foreseen) / modelled)


class Quadratic:
    """Steps are Cartesian displacements that neither move nor turn the whole, and are taken along curves of q."""

    def __init__(self, centre: Sample, coordinates: Coordinates, secants: Sequence[Secant]) -> None:
        self.centre, self._coordinates = centre, coordinates
        hessian = coordinates.model_hessian(centre.positions)
        for before, after in secants:
            first, second = (coordinates.gradient(sample.positions, sample.gradient) for sample in (before, after))
            hessian = _updated(hessian, coordinates.difference(after.positions, before.positions), second - first)
        free = scipy.linalg.null_space(overall_motions(centre.positions).T)
        in_q = coordinates.derivatives(centre.positions) @ free
        curvatures, modes = np.linalg.eigh(in_q.T @ hessian @ in_q)
        self._curvatures, self._modes = curvatures.clip(_SOFTEST), free @ modes
        self._slopes = centre.gradient.ravel() @ self._modes

    def step(self, radius: float = np.inf) -> np.ndarray:
        """Return the displacement to the model's lowest point within a radius."""

        def excess(shift: float) -> float:
            return float(np.linalg.norm(self._slopes / (self._curvatures + shift)) - radius)

        shift = brentq(excess, 0, np.linalg.norm(self._slopes) / radius, xtol=1e-14) if excess(0) > 0 else 0.0
        return np.reshape(self._modes @ (-self._slopes / (self._curvatures + shift)), (-1, 3))

    def gain(self, step: np.ndarray) -> float:
        """Return how far the energy should fall."""
        along = step.ravel() @ self._modes
        return float(-along @ (self._slopes + self._curvatures * along / 2))

    def positions(self, step: np.ndarray) -> np.ndarray:
        start = self.centre.positions
        return self._coordinates.moved(start, self._coordinates.derivatives(start) @ step.ravel())
