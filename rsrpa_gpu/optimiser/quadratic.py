"""The quadratic model of a surface at one geometry: a guessed Hessian, corrected by the gradients seen so far."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .contacts import overall_motions
from .coordinates import Coordinates
from .held import Held

#: Where the curvature seen is negative or tiny, the model's falls to this part, so steps grow by its inverse.
_DAMPING = 0.25
#: In Eh/bohr². It keeps a direction in which nothing holds the atoms from taking over the step.
_SOFTEST = 1e-9


@dataclass(frozen=True, eq=False)
class Sample:
    positions: np.ndarray
    energy: float
    #: Without the forces of any constraints, and the net force and torque. The grid leaves a small torque, which no
    #: step could remove.
    gradient: np.ndarray

    @classmethod
    def of(cls, positions: np.ndarray, energy: float, gradient: np.ndarray, held: Held) -> "Sample":
        overall, free = overall_motions(positions), held.free(positions)
        inner = gradient.ravel() - overall @ (gradient.ravel() @ overall)
        return cls(positions, energy, (free @ (inner @ free)).reshape(-1, 3))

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


def learned_hessian(positions: np.ndarray, coordinates: Coordinates, secants: Sequence[Secant]) -> np.ndarray:
    """Return a positive Hessian in q: the model's, corrected by the secants."""
    hessian = coordinates.model_hessian(positions)
    for before, after in secants:
        first, second = (coordinates.gradient(sample.positions, sample.gradient) for sample in (before, after))
        hessian = _updated(hessian, coordinates.difference(after.positions, before.positions), second - first)
    return hessian


class Quadratic:
    """Steps are Cartesian displacements among the free motions, and are taken along curves of q."""

    def __init__(self, centre: Sample, coordinates: Coordinates, hessian: np.ndarray, held: Held) -> None:
        self.centre, self._coordinates, self._held = centre, coordinates, held
        free = held.free(centre.positions)
        in_q = coordinates.derivatives(centre.positions) @ free
        self.curvatures, modes = np.linalg.eigh(in_q.T @ hessian @ in_q)
        self.modes = free @ modes
        self._stiffness, self._slopes = np.abs(self.curvatures).clip(_SOFTEST), centre.gradient.ravel() @ self.modes

    def _with_slope(self, number: int, factor: float) -> "Quadratic":
        model = copy.copy(self)
        model._slopes = self._slopes * np.where(np.arange(len(self._slopes)) == number, factor, 1)
        return model

    def mirrored(self, number: int) -> "Quadratic":
        """Return the model whose minimum is at the maximum along one mode."""
        return self._with_slope(number, -1)

    def without(self, number: int) -> "Quadratic":
        """Return the model that takes no step along one mode."""
        return self._with_slope(number, 0)

    def step(self, radius: float = np.inf) -> np.ndarray:
        """Return the displacement to the model's lowest point within a radius."""

        def excess(shift: float) -> float:
            return float(np.linalg.norm(self._slopes / (self._stiffness + shift)) - radius)

        shift = brentq(excess, 0, np.linalg.norm(self._slopes) / radius, xtol=1e-14) if excess(0) > 0 else 0.0
        return np.reshape(self.modes @ (-self._slopes / (self._stiffness + shift)), (-1, 3))

    def gain(self, step: np.ndarray) -> float:
        """Return how far the energy should fall."""
        along = step.ravel() @ self.modes
        return float(-along @ (self._slopes + self._stiffness * along / 2))

    def positions(self, step: np.ndarray) -> np.ndarray:
        start = self.centre.positions
        return self._held.restored(self._coordinates.moved(start, self._coordinates.derivatives(start) @ step.ravel()))
