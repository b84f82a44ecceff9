"""The derivatives of the Coulomb kernel between two sites.

They come from B_{n+1} = -B_n′ / r by the recursion of McMurchie and Davidson. For 1/r the B_n are
(2n - 1)!! / r^(2n + 1), and for erf(a r) / r the same times the incomplete gamma function P(n + ½, a²r²). So one
formula serves the bare kernel, the damped one, and Ewald's split.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import gammainc

from .sites import COMPONENTS, RANK

#: How often a derivative is by x, by y and by z.
Powers = tuple[int, ...]
#: The highest derivative that an energy needs, and that a field does.
FOR_ENERGY, FOR_FIELDS = 2 * RANK, RANK + 1
#: The powers of all derivatives, by rising degree.
_POWERS = sorted((p for p in product(range(FOR_ENERGY + 1), repeat=3) if sum(p) <= FOR_ENERGY), key=sum)
#: Which of them couples each two components of a multipole.
COUPLING = np.array([[_POWERS.index(tuple(first + second)) for second in COMPONENTS] for first in COMPONENTS])


def _powers_up_to(degree: int) -> list[Powers]:
    return [powers for powers in _POWERS if sum(powers) <= degree]


def radial(offsets: np.ndarray, sharpness: float, degree: int) -> np.ndarray:
    """Return B_n [n, pair] of erf(sharpness r) / r. They are finite at r = 0, unless the sharpness is infinite."""
    r, n = np.maximum(np.linalg.norm(offsets, axis=1), 1e-10), np.arange(degree + 1)[:, None]
    double_factorials = np.cumprod(abs(2 * n - 1), axis=0)
    return np.asarray(double_factorials / r ** (2 * n + 1) * gammainc(n + 0.5, (sharpness * r) ** 2))


def _lowered(powers: Powers, axis: int) -> Powers:
    return tuple(power - (index == axis) for index, power in enumerate(powers))


@cache
def _recursion(degree: int) -> list[tuple[int, int, int, int]]:
    """For each derivative but the first: an axis, its power less one, and the derivatives with one and two fewer."""
    steps = []
    for powers in _powers_up_to(degree)[1:]:
        axis = powers.index(max(powers))
        once = _lowered(powers, axis)
        twice = _lowered(once, axis) if once[axis] else once
        steps.append((axis, once[axis], _POWERS.index(once), _POWERS.index(twice)))
    return steps


def derivatives(offsets: np.ndarray, radial: np.ndarray) -> np.ndarray:
    """Return those of B₀ as [derivative, pair]. Those of B_n are found along with them, since ∂B_n/∂x = -x B_{n+1}."""
    found = [radial]
    for axis, power, once, twice in _recursion(len(radial) - 1):
        higher = found[once][1:]
        found.append(-offsets[:, axis] * higher - power * found[twice][1 : len(higher) + 1])
    return np.array([rows[0] for rows in found])
