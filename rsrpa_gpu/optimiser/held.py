"""What a search must keep: the values of some coordinates, and the shapes of some fragments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..errors import ConvergenceError
from ..numerics.svd import thin_svd
from ..system.constraints import Coordinate
from .contacts import overall_motions, rigid_motions

#: In bohr or radians: the error that is left in a held value, and the step of its numerical derivative.
TOLERANCE, _STEP = 1e-9, 1e-5
#: Constraints whose derivatives are dependent within this count once.
DEPENDENT = 1e-6
#: Within this of 180 degrees, an angle is held straight. That takes two conditions, and not one.
_STRAIGHT = 1e-3


def _errors(coordinate: Coordinate, target: float, positions: np.ndarray) -> np.ndarray:
    if coordinate.kind == "angle" and target > math.pi - _STRAIGHT:
        lines = np.diff(coordinate.points(positions), axis=0)
        first, second = lines / np.linalg.norm(lines, axis=1, keepdims=True)
        return np.asarray(np.cross(first, second) if first @ second > 0.5 else second - first)
    error = coordinate.value(positions) - target
    return np.array([math.remainder(error, math.tau) if coordinate.kind == "dihedral" else error])


def _linearised(coordinate: Coordinate, target: float, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    errors = _errors(coordinate, target, positions)
    rows = np.zeros((len(errors), *positions.shape))
    for atom, axis in ((atom, axis) for atom in set().union(*coordinate.groups) for axis in range(3)):
        shift = np.zeros(positions.shape)
        shift[atom, axis] = _STEP
        ahead, behind = (_errors(coordinate, target, positions + sign * shift) for sign in (1, -1))
        rows[:, atom, axis] = (ahead - behind) / (2 * _STEP)
    return errors, rows.reshape(len(errors), -1)


def superimposed(shape: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return a shape, moved and turned to lie as close as it can to the positions."""
    centred, centre = shape - shape.mean(axis=0), positions.mean(axis=0)
    left, _, right = np.linalg.svd(centred.T @ (positions - centre))
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return np.asarray(centred @ left @ right + centre)


@dataclass(frozen=True)
class Shape:
    atoms: list[int]
    positions: np.ndarray

    def linearised(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The conditions are the fragment's motions that are not those of a rigid body."""
        own = positions[self.atoms]
        fitted = superimposed(self.positions, own)
        inner = scipy.linalg.null_space(overall_motions(fitted).T).T
        rows = np.zeros((len(inner), *positions.shape))
        rows[:, self.atoms] = inner.reshape(len(inner), len(own), 3)
        return inner @ (own - fitted).ravel(), rows.reshape(len(inner), positions.size)


@dataclass(frozen=True)
class Held:
    values: Sequence[tuple[Coordinate, float]] = ()
    shapes: Sequence[Shape] = ()

    def __bool__(self) -> bool:
        return bool(self.values or self.shapes)

    def linearised(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each condition is from being met, and its derivatives [condition, coordinate]."""
        parts = [(np.zeros(0), np.zeros((0, positions.size)))]
        parts += [_linearised(coordinate, target, positions) for coordinate, target in self.values]
        parts += [shape.linearised(positions) for shape in self.shapes]
        errors, rows = zip(*parts)
        return np.concatenate(errors), np.concatenate(rows)

    def free(self, positions: np.ndarray) -> np.ndarray:
        """Return orthonormal columns for the motions that keep the conditions, and change more than the frame."""
        rows, overall = self.linearised(positions)[1], overall_motions(positions)
        if len(rows):
            overall = overall @ _unchanging(rows @ overall)
        return _unchanging(np.vstack([rows, overall.T]))

    def among_free(self, positions: np.ndarray, molecules: np.ndarray) -> np.ndarray:
        """Return the `free` motions in which each of the `molecules`, by the atoms' numbers, moves as a whole."""
        each = np.hstack([rigid_motions(positions, molecules == number) for number in np.unique(molecules)])
        free = self.free(positions)
        return np.asarray(each @ _unchanging(each - free @ (free.T @ each)))

    def restored(self, positions: np.ndarray) -> np.ndarray:
        """Return the nearest positions that meet the conditions, from some that nearly do."""
        for _ in range(50):
            errors, rows = self.linearised(positions)
            if np.abs(errors).max(initial=0) < TOLERANCE:
                return positions
            positions = positions - np.linalg.lstsq(rows, errors, rcond=DEPENDENT)[0].reshape(-1, 3)
        raise ConvergenceError("The constraints could not be kept during a step. Hold fewer coordinates, or others.")


def _unchanging(matrix: np.ndarray) -> np.ndarray:
    """Return orthonormal columns for the null space of a matrix whose elements are of order one."""
    _, sizes, rows = thin_svd(np.vstack([matrix, np.zeros((matrix.shape[1],) * 2)]))
    return np.asarray(rows[sizes < 10 * DEPENDENT].T)


NOTHING = Held()
