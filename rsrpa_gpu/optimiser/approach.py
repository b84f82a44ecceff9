"""Taking a geometry to given values of its constraints, at the least cost in a model's energy."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .coordinates import Coordinates, breakdown_named
from .held import DEPENDENT, Held

#: In bohr: the furthest that an atom goes in one step, and an error that is left to `Held.restored`.
_STRIDE, _CLOSE = 0.2, 1e-4
#: In bohr.
_SHAKE = 0.05
#: The errors must shrink within so many steps.
_PATIENCE = 15
#: In Eh/bohr². It stands in for the stiffness of what costs nothing, such as moving the whole.
_LEAST_STIFFNESS = 1e-5


def _approached(held: Held, symbols: Sequence[str], positions: np.ndarray) -> np.ndarray | None:
    coordinates, sizes = None, [np.inf] * _PATIENCE
    while True:
        errors, rows = held.linearised(positions)
        if np.abs(errors).max(initial=0) < _CLOSE:
            return held.restored(positions)
        sizes.append(float(np.linalg.norm(errors)))
        if not sizes[-1] < 0.99 * min(sizes[:-_PATIENCE]):
            return None
        if coordinates is None or not coordinates.serves(positions):
            coordinates = Coordinates(symbols, positions)
        in_q = coordinates.derivatives(positions)
        stiffness = in_q.T @ coordinates.model_hessian(positions) @ in_q + _LEAST_STIFFNESS * np.eye(positions.size)
        yielding = np.linalg.solve(stiffness, rows.T)
        step = -yielding @ np.linalg.lstsq(rows @ yielding, errors, rcond=DEPENDENT**2)[0]
        if (longest := np.linalg.norm(step.reshape(-1, 3), axis=1).max()) < _CLOSE / 100:
            return None
        positions = coordinates.moved(positions, in_q @ step * min(1, _STRIDE / longest))


def meeting(held: Held, symbols: Sequence[str], positions: np.ndarray) -> np.ndarray:
    """Return positions that meet the conditions. Molecules move and turn as a whole rather than bend.

    From a straight or a flat geometry no direction leads to a bent one to first order, so the second try is shaken.
    """
    shaken = positions + np.random.default_rng(0).uniform(-_SHAKE, _SHAKE, positions.shape)
    with breakdown_named():
        for start in (positions, shaken):
            if (found := _approached(held, symbols, start)) is not None:
                return found
    raise InputError(
        "No geometry near this one meets all the constraints. Check that they do not contradict each other."
    )
