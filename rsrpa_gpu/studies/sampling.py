"""Which distances a curve needs next.

Distances lie on a geometric lattice, step k at start × ratio^k, that does not depend on the methods, so a
store serves every later request. A curve gets its wall, its tail, and every step around σ and each minimum.
"""

import numpy as np

from .constants import NOISE, local_minima

FIRST_STEPS = (-2, -1, 0, 1, 2, 3, 6, 10)
_INNERMOST, _OUTERMOST = -30, 18


def wanted_steps(known: dict[int, float]) -> set[int]:
    """Return the steps to add to a curve whose energies are `known` at some."""
    steps = sorted(known)
    e = np.array([known[step] for step in steps])
    wanted = set()
    rise, next_rise = (e[0] - e[1]) / (steps[1] - steps[0]), (e[1] - e[2]) / (steps[2] - steps[1])
    # The wall is repulsive and ever steeper. Anything else may hide a well further in.
    if not (e[0] > 0 and rise > 1.3 * abs(next_rise)):
        wanted.add(steps[0] - (1 if e[0] > 0 or rise > 0 else 2))
    if e[-1] > NOISE or e[-1] < 0.25 * e.min() < -NOISE:
        wanted.add(steps[-1] + 4)
    for k in local_minima(e):
        gaps = [(steps[k] + steps[side]) // 2 for side in (k - 1, k + 1) if abs(steps[side] - steps[k]) > 1]
        wanted.update(gaps or range(steps[k] - 2, steps[k] + 3))
    for k in np.flatnonzero((e[:-1] > 0) & (e[1:] < -NOISE)).tolist():
        wanted.add((steps[k] + steps[k + 1]) // 2)
    return {step for step in wanted if _INNERMOST <= step <= _OUTERMOST} - set(steps)
