"""The search for a transition state: uphill along one mode, and downhill along all others.

The Hessian is measured once, from a gradient along each free motion. Bofill's update, J. Comput. Chem. 15, 1 (1994),
then keeps it up, since that allows a negative curvature.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import ConvergenceError
from .coordinates import Coordinates, breakdown_named
from .held import NOTHING, Held
from .quadratic import Quadratic, Sample
from .search import APART, FLAT, STEP_PER_FORCE, Evaluate, longest

#: The trust radius, in bohr: at first, and its bounds.
_FIRST_RADIUS, _LEAST_RADIUS, _LARGEST_RADIUS = 0.2, 0.01, 0.6
#: A probe of the curvature should raise the energy by this much (Eh), within these lengths (bohr).
_PROBE_ENERGY, _PROBE_RANGE = 5e-6, (0.004, 0.06)
#: In Eh/bohr². A higher curvature may be positive but for the gradients' noise.
_NEGATIVE = -1e-6


def _bofill(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """A mixture of the symmetric update of rank one and of Powell's."""
    miss, length = change - hessian @ step, step @ step
    if not (miss @ miss) * length > 0:
        return hessian
    along, scale = miss @ step, (miss @ miss) * length
    powell = (np.outer(miss, step) + np.outer(step, miss)) / length - along * np.outer(step, step) / length**2
    return np.asarray(hessian + along / scale * np.outer(miss, miss) + (1 - along**2 / scale) * powell)


class _Climb:
    def __init__(self, evaluate: Evaluate, symbols: Sequence[str], start: np.ndarray, held: Held) -> None:
        self._evaluate, self._symbols, self._held = evaluate, symbols, held
        self._coordinates, self._radius = Coordinates(symbols, start), _FIRST_RADIUS
        self._centre = self._sample(start)
        self._hessian = self._measured()
        self._followed: np.ndarray | None = None

    def _sample(self, positions: np.ndarray) -> Sample:
        values = self._evaluate(positions)
        return Sample.of(positions, values.energy, values.gradient, self._held)

    def _secant(self, trial: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return the changes of q and of the gradient by q, from the centre to a trial."""
        first, second = (self._coordinates.gradient(s.positions, s.gradient) for s in (self._centre, trial))
        return self._coordinates.difference(trial.positions, self._centre.positions), second - first

    def _measured(self) -> np.ndarray:
        """Return the Hessian in q, from probes along the modes of the model's."""
        centre = self._centre
        model = Quadratic(centre, self._coordinates, self._coordinates.model_hessian(centre.positions), self._held)
        if not len(model.curvatures):
            raise ConvergenceError("The constraints leave nothing to move in a search for a transition state.")
        lengths = np.sqrt(2 * _PROBE_ENERGY / np.abs(model.curvatures).clip(1e-9)).clip(*_PROBE_RANGE)
        trials = (self._sample(model.positions(length * mode)) for length, mode in zip(lengths, model.modes.T))
        steps, changes = (np.array(rows) for rows in zip(*map(self._secant, trials)))
        inverse, measured = np.linalg.pinv(steps), steps @ changes.T
        return np.asarray(inverse @ ((measured + measured.T) / 2) @ inverse.T)

    def _model(self) -> Quadratic:
        positions = self._centre.positions
        if not self._coordinates.serves(positions):
            old, self._coordinates = self._coordinates, Coordinates(self._symbols, positions)
            change = old.derivatives(positions) @ np.linalg.pinv(self._coordinates.derivatives(positions), rcond=1e-8)
            self._hessian = change.T @ self._hessian @ change
        return Quadratic(self._centre, self._coordinates, self._hessian, self._held)

    def _uphill(self, model: Quadratic) -> int:
        """Return the mode to climb: the lowest, unless that is a new one beside the one that was followed."""
        among = max(1, int((model.curvatures < 0).sum()))
        number = 0 if self._followed is None else int(np.abs(self._followed @ model.modes[:, :among]).argmax())
        self._followed = model.modes[:, number]
        return number

    def _advance(self, model: Quadratic, step: np.ndarray) -> None:
        """Take a step, and set the radius by how well the model has foreseen the gradient."""
        trial, length = self._sample(model.positions(step)), float(np.linalg.norm(step))
        moved, change = self._secant(trial)
        weights = model.modes.T @ self._coordinates.derivatives(self._centre.positions).T
        weights /= np.sqrt(np.abs(model.curvatures).clip(1e-5))[:, None]
        foreseen = float(np.linalg.norm(weights @ self._hessian @ moved))
        miss = np.linalg.norm(weights @ (change - self._hessian @ moved)) / max(foreseen, 1e-300)
        if miss > 1.5:
            self._radius = max(_LEAST_RADIUS, length / 2)
        elif miss < 0.7:
            self._radius = min(_LARGEST_RADIUS, max(self._radius, 1.5 * length))
        self._hessian, self._centre = _bofill(self._hessian, moved, change), trial

    def run(self, force: float) -> int:
        near, has_moved = STEP_PER_FORCE * force, False
        while True:
            model = self._model()
            number = self._uphill(model)
            if not self._held.values and self._coordinates.contacts.widest_gap(self._centre.positions) > APART:
                raise ConvergenceError(
                    "The molecules are far apart, with no transition state on the way. Start closer to one, as from "
                    "the top of a scan."
                )
            if model.curvatures[number] > _NEGATIVE:  # nothing marks the top yet, so the whole radius is taken
                upwards = np.copysign(self._radius, self._centre.gradient.ravel() @ model.modes[:, number])
                step = model.without(number).step(self._radius) + upwards * model.modes[:, number].reshape(-1, 3)
            else:
                mirrored = model.mirrored(number)
                newton, step = mirrored.step(), mirrored.step(self._radius)
                is_close = longest(newton) < near or mirrored.gain(newton) < FLAT * force * near
                if self._centre.largest_force < force and is_close and has_moved:  # the last geometry is no probe
                    return int((model.curvatures < _NEGATIVE).sum())
            self._advance(model, step)
            has_moved = True


def find_saddle(
    evaluate: Evaluate, symbols: Sequence[str], start: np.ndarray, force: float, held: Held = NOTHING
) -> int:
    """Call `evaluate` at one geometry after another. At the last, no force exceeds `force`.

    Return how many curvatures are negative there, by the updated Hessian. It is at least one.
    """
    with breakdown_named():
        return _Climb(evaluate, symbols, start, held).run(force)
