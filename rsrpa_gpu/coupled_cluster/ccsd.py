"""CCSD(T) on the CPU: the iterations that lead either kind of equations to the ground state."""

import logging
from collections.abc import Sequence

import numpy as np

from ..correlation.space import Correlation, require_gap
from ..errors import ConvergenceError
from ..numerics.pulay import ScaledDIIS
from .closed_shell import ClosedShell
from .open_shell import OpenShell
from .orbitals import ActiveOrbitals
from .restart import Restart

log = logging.getLogger(__name__)

_MAX_CYCLES = 120
#: No iteration recovers from an amplitude of this size, and a few more cycles would overflow.
_DIVERGED = 1e10
#: That of a second attempt, in Eh. It changes the path, not the solution.
_LEVEL_SHIFT = 0.5
_LARGE_AMPLITUDE = 0.5
#: The steps from which Pulay's method extrapolates.
_HISTORY = 8

Equations = ClosedShell | OpenShell


def _largest(vector: np.ndarray) -> float:
    return float(np.abs(vector).max(initial=0))


def _is_excited(equations: Equations, spins: Sequence[ActiveOrbitals], vector: np.ndarray) -> bool:
    """On the root of an excited state, a pair of opposite spins has large amplitudes and a positive energy."""
    t1, t2 = equations.unpack(vector)
    singles, doubles = (t1, t2[1]) if len(spins) == 2 else ((t1, t1), t2)
    cluster, left, right = doubles + np.einsum("ia,jb->ijab", *singles), spins[0].block("ov"), spins[-1].block("ov")
    large = np.argwhere(np.linalg.norm(cluster, axis=(2, 3)) > _LARGE_AMPLITUDE)
    return any(np.vdot(cluster[i, j], left[:, i].T @ right[:, j]) > 0 for i, j in large)


def _iterate(
    equations: Equations, spins: Sequence[ActiveOrbitals], threshold: float, vector: np.ndarray, shift: float = 0.0
) -> np.ndarray | None:
    """Return the amplitudes, if `vector` leads to the ground state."""
    pulay, energy = ScaledDIIS(incore=True), equations.energy(vector)
    pulay.space = _HISTORY
    for cycle in range(1, _MAX_CYCLES + 1):
        step = equations.step(vector, shift)
        if not _largest(vector + step) < _DIVERGED:
            break
        vector = pulay.update(vector + step, step) if step.any() else vector
        before, energy = energy, equations.energy(vector)
        if abs(energy - before) < threshold and np.linalg.norm(step) < min(1e-6, 1e3 * max(threshold, 1e-13)):
            log.debug("    CCSD: %d cycles", cycle)
            return None if _is_excited(equations, spins, vector) else vector
    return None


def _amplitudes(
    equations: Equations, spins: Sequence[ActiveOrbitals], threshold: float, notes: list[str]
) -> np.ndarray:
    """Solve the CCSD equations. With a small gap, the MP2 guess overshoots, to an excited root or to none."""
    if (solved := _iterate(equations, spins, threshold, equations.first_order)) is not None:
        return solved
    if (solved := _iterate(equations, spins, threshold, 0 * equations.first_order, _LEVEL_SHIFT)) is not None:
        notes.append("CCSD missed the ground state at first, and was solved again with a level shift.")
        return solved
    raise ConvergenceError(
        "The CCSD amplitudes did not converge to the ground state, as happens with a small gap. "
        "Try RPA, or another spin."
    )


def ccsd_t_energy(
    spins: Sequence[ActiveOrbitals], tol: float, memory: float, notes: list[str], restart: Restart | None = None
) -> Correlation:
    """Return the CCSD(T) correlation energy. `memory` is what may be used beyond `required_bytes`."""
    if (electrons := spins[0].occupied + spins[-1].occupied) < 2:
        return Correlation(0.0, "pyscf")
    require_gap(np.concatenate([spin.gaps for spin in spins]))
    equations = OpenShell(spins, memory) if len(spins) == 2 else ClosedShell(spins[0], 0.9 * memory)
    threshold, shapes = float(np.clip(tol, 1e-14, 1e-8)), [spin.shapes for spin in spins]
    start = restart.start(shapes, equations.unpack(equations.first_order)) if restart else None
    solved = _iterate(equations, spins, threshold, equations.pack(*start)) if start else None
    del start
    # With large amplitudes there are several roots, and the last geometry must not choose among them.
    if solved is None or _largest(solved) > _LARGE_AMPLITUDE:
        solved = _amplitudes(equations, spins, threshold, notes)
    if restart:
        restart.keep(shapes, equations.unpack(solved - equations.first_order))
    energy = equations.energy(solved)
    if electrons > 2:
        if _largest(solved) > _LARGE_AMPLITUDE:
            notes.append(f"A CCSD amplitude exceeds {_LARGE_AMPLITUDE}, as in a broken bond, so (T) is unreliable.")
        energy += equations.triples(solved)
    return Correlation(energy, "pyscf", threshold)
