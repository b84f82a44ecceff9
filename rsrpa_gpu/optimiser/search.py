"""A quasi-Newton search within a trust radius.

On a flat surface small forces prove little. So the search ends only where the step to the model's minimum is short
too, and where no motion of the molecules against each other is left untried that might lead further down.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy.spatial.distance import pdist

from ..errors import ConvergenceError
from .coordinates import Coordinates, breakdown_named
from .held import NOTHING, Held
from .quadratic import Quadratic, Sample, Secant, learned_hessian

#: The trust radius, in bohr: at first, and its bounds.
_FIRST_RADIUS, _LEAST_RADIUS, _LARGEST_RADIUS = 0.6, 2e-3, 2.5
#: No step shortens a distance by more than this part, so none runs from the tail of a curve into its wall.
_APPROACH = 0.2
#: At the end no atom is further from the model's minimum (bohr) than this many times the force that is allowed.
STEP_PER_FORCE = 700
#: Or the energy could fall by less than this part of that force times that step: 1e-9 Eh by default.
FLAT = 0.04
#: In Eh, that of energies in the whole space.
ENERGY_NOISE = 3e-7
#: In Eh. A step that changes the energy by less counts as neither up nor down.
_LEAST_GAIN = 3e-9
#: Molecules that are this many times further apart than their van der Waals radii reach are not in a well.
APART = 1.6
#: So many times further than that, and than at the start, they will not come back.
_FLOWN = 2.0
#: In bohr. A longer step gives the mean curvature along it, and not that at its end.
_LOCAL = 0.15
#: The length of a trial of the curvature (bohr), how many are made at most, and the step off a saddle point.
_PROBE, _MOST_PROBES, _ESCAPE = 0.05, 12, 0.7
#: In Eh/bohr². A lower curvature may be negative but for the gradients' noise.
_POSITIVE = 1e-6


class Values(Protocol):
    @property
    def energy(self) -> float: ...

    @property
    def gradient(self) -> np.ndarray: ...


Evaluate = Callable[[np.ndarray], Values]


def longest(step: np.ndarray) -> float:
    return float(np.linalg.norm(step, axis=1).max())


class _Search:
    def __init__(self, evaluate: Evaluate, symbols: Sequence[str], start: np.ndarray, held: Held, noise: float) -> None:
        self._evaluate, self._symbols, self._held, self._noise = evaluate, symbols, held, noise
        self._coordinates = Coordinates(symbols, start)
        self._secants: list[Secant] = []
        self._radius = _FIRST_RADIUS
        self._best = self._sample(start)

    def _sample(self, positions: np.ndarray) -> Sample:
        values = self._evaluate(positions)
        self._last = Sample.of(positions, values.energy, values.gradient, self._held)
        return self._last

    def _model(self) -> Quadratic:
        if not self._coordinates.serves(self._best.positions):
            self._coordinates = Coordinates(self._symbols, self._best.positions)
        hessian = learned_hessian(self._best.positions, self._coordinates, self._secants)
        return Quadratic(self._best, self._coordinates, hessian, self._held)

    def _try(self, model: Quadratic, step: np.ndarray) -> Sample:
        trial = self._sample(model.positions(step))
        self._secants.append((model.centre, trial))
        return trial

    def _gain(self, before: Sample, after: Sample) -> float:
        """Return how far the energy has fallen. Within its noise, the gradients tell that better."""
        if abs(before.energy - after.energy) >= self._noise:
            return before.energy - after.energy
        path = self._coordinates.difference(after.positions, before.positions)
        return float(-path @ sum(self._coordinates.gradient(s.positions, s.gradient) for s in (before, after)) / 2)

    def _advance(self, model: Quadratic) -> None:
        """Take a step, keep it if it leads down, and set the radius by how well the model has foreseen it."""
        centre, step = model.centre, model.step(self._radius)
        while (pdist(centre.positions + step) / pdist(centre.positions)).min() < 1 - _APPROACH:
            step = model.step(0.8 * float(np.linalg.norm(step)))
        trial, length = self._try(model, step), float(np.linalg.norm(step))
        gain = self._gain(centre, trial)
        quality = gain / model.gain(step) if model.gain(step) > 0 else 1.0
        if quality < 0.2:
            self._radius = max(_LEAST_RADIUS, length / 2)
        elif quality > 0.6:
            self._radius = min(_LARGEST_RADIUS, max(self._radius, 2 * length))
        if gain > -_LEAST_GAIN or length < 2 * _LEAST_RADIUS:
            self._best = trial

    def _untried_motions(self) -> np.ndarray:
        """Return the motions of whole molecules in which no step near here has gone, as symmetry may have forbidden."""
        positions, molecules = self._best.positions, self._coordinates.contacts.molecules
        motions = self._held.among_free(positions, molecules)
        near = (pair for pair in self._secants if longest(pair[0].positions - positions) < 1.0)
        steps = np.reshape([after.positions - before.positions for before, after in near], (-1, positions.size))
        if not motions.size:
            return np.zeros((0, *positions.shape))
        reach, combinations = np.linalg.eigh((steps @ motions).T @ (steps @ motions))
        untried = motions @ combinations[:, reach < (_PROBE / 5) ** 2]
        softest_first = np.linalg.eigh(untried.T @ self._coordinates.contacts.hessian(positions) @ untried)[1]
        return (untried @ softest_first).T.reshape(-1, *positions.shape)[:_MOST_PROBES]

    def _probe(self, model: Quadratic) -> None:
        """Measure the curvature of the untried motions. If it is negative, step off the saddle point."""
        motions, centre = self._untried_motions(), self._best
        if not len(motions):
            return
        changes = [self._try(model, _PROBE * motion).gradient - centre.gradient for motion in motions]
        hessian = np.einsum("iax,jax->ij", motions, changes) / _PROBE
        curvatures, modes = np.linalg.eigh((hessian + hessian.T) / 2)
        if curvatures[0] > _POSITIVE:
            return
        for length in (_ESCAPE, _ESCAPE / 3):
            trial = self._try(model, length * np.tensordot(modes[:, 0], motions, 1))
            if (
                self._gain(centre, trial) if self._noise > ENERGY_NOISE else centre.energy - trial.energy
            ) > _LEAST_GAIN:
                self._best, self._radius = trial, _FIRST_RADIUS
                return

    def _gap(self) -> float:
        """Molecules that a constraint holds apart have not drifted there."""
        return 0.0 if self._held.values else self._coordinates.contacts.widest_gap(self._best.positions)

    def run(self, force: float) -> None:
        near = STEP_PER_FORCE * force
        probed_at = np.inf  # the energy at which the untried motions were last probed
        first_gap = self._gap()
        while True:
            model = self._model()
            if self._gap() > _FLOWN * max(first_gap, APART):
                raise ConvergenceError(
                    "The molecules fly far apart, as they repel each other. Check their charges, or start from an "
                    "orientation in which they attract."
                )
            newton = model.step()
            is_near, is_flat = longest(newton) < near, model.gain(newton) < FLAT * force * near
            is_local = not self._secants or longest(self._secants[-1][0].positions - self._best.positions) < _LOCAL
            if self._best.largest_force >= force or not (is_flat or (is_near and is_local)):
                self._advance(model)
            elif is_flat and self._gap() > APART:
                raise ConvergenceError(
                    "The molecules are far apart, and nothing draws them together. This method may not bind them, or "
                    "not in this orientation. Start from one in which they touch."
                )
            elif self._best.energy < probed_at - force * near - (self._noise - ENERGY_NOISE):
                probed_at = self._best.energy
                self._probe(model)
            elif self._last is self._best:
                return
            else:  # so that the last geometry is the answer, and not a probe
                self._best = self._try(model, model.step(near))


def minimise(
    evaluate: Evaluate,
    symbols: Sequence[str],
    start: np.ndarray,
    force: float,
    held: Held = NOTHING,
    noise: float = ENERGY_NOISE,
) -> None:
    """Call `evaluate` at one geometry after another. The last is a minimum, at which no force exceeds `force`.

    The `start` must meet what is `held`. No step is judged by a change of the energy below its `noise`.
    """
    with breakdown_named():
        _Search(evaluate, symbols, start, held, noise).run(force)
