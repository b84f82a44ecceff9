"""Driving an SCF to convergence, on either device."""

import copy
import logging
from typing import Any

import numpy as np
from pyscf import scf

from ..errors import ConvergenceError
from .orbitals import on_host

log = logging.getLogger(__name__)

#: An orbital gradient that has stopped falling is accepted below these values. Rounding sets the first.
#: The second is for an open shell, which if degenerate drifts on the grid without end.
_STALLED_GRADIENT = {False: 1e-7, True: 1e-5}
#: An empty orbital may lie this far (Eh) below an occupied one, which is the blur of a degenerate pair.
_INVERSION = 1e-4
_MAX_DESCENTS = 6


def set_criteria(mf: Any, gradient: float) -> None:
    """Ask for an orbital gradient: the correlation energy is of first order in it."""
    floor, history = _STALLED_GRADIENT[bool(mf.mol.spin)], []
    mf.conv_tol, mf.conv_tol_grad = 1e-8 if mf.mol.spin else 1e-9, max(gradient, floor)
    mf.max_cycle, mf.chkfile = 80, None
    if getattr(mf, "_chkfile", None):
        mf._chkfile.close()  # a named temporary file, which a killed run would leave behind

    def converged(state: dict[str, Any]) -> bool:
        history.append(state["norm_gorb"])
        stalled = len(history) > 4 and min(history[-3:]) > min(history[:-3]) / 2
        return bool(history[-1] < (max(gradient, floor) if stalled else gradient))

    if isinstance(mf, scf.hf.SCF):  # gpu4pyscf goes by the two tolerances alone
        mf.check_convergence, mf.conv_check = converged, False


def _inversion(mf: Any) -> tuple[float, int, int, int]:
    """Return how far the lowest empty orbital lies below the highest occupied one, their spin, and the two."""
    worst = -np.inf, 0, 0, 0
    levels, occupations = np.atleast_2d(on_host(mf.mo_energy), on_host(mf.mo_occ))
    for spin, (energies, filled) in enumerate(zip(levels, occupations > 0.5)):
        occupied, empty = np.where(filled, energies, -np.inf), np.where(filled, np.inf, energies)
        worst = max(worst, (float(occupied.max() - empty.min()), spin, int(occupied.argmax()), int(empty.argmin())))
    return worst


def _settled(mf: Any) -> bool:
    """The gradient also vanishes in excited states, such as H+ H- for stretched H2. Their levels are inverted."""
    return bool(mf.converged) and _inversion(mf)[0] < _INVERSION


def _second_order(mf: Any, coefficients: Any, occupations: Any) -> Any:
    sturdy = mf.newton()
    # Its line search cannot resolve smaller changes, so DIIS does the last digits.
    sturdy.conv_tol, sturdy.conv_tol_grad = max(mf.conv_tol, 1e-9), max(mf.conv_tol_grad or 0, 1e-5)
    sturdy.check_convergence = None
    sturdy.kernel(coefficients, occupations)
    return sturdy


def _descend(mf: Any) -> Any:
    """Run the second-order solver, and leave each saddle point with inverted levels by mixing the two orbitals."""
    best = _second_order(mf, mf.mo_coeff, mf.mo_occ)
    for _ in range(_MAX_DESCENTS):
        depth, spin, i, a = _inversion(best)
        if depth < _INVERSION:
            break
        mixed = copy.deepcopy(best.mo_coeff)
        c = mixed[spin] if mf.mol.spin else mixed
        c[:, i], c[:, a] = (c[:, i] + c[:, a]) * 0.5**0.5, (c[:, i] - c[:, a]) * 0.5**0.5
        trial = _second_order(mf, mixed, best.mo_occ)
        if not trial.e_tot < best.e_tot - 1e-7:
            break
        best = trial
    return best


def converge(mf: Any, guess: Any = None) -> list[str]:
    """Run the SCF with DIIS, and if that fails with a second-order solver. Return notes for the user."""
    mf.kernel(dm0=guess)
    if _settled(mf):
        return []
    log.info("  the SCF did not converge with DIIS; retrying with the second-order solver")
    sturdy = _descend(mf)
    if not sturdy.converged:
        raise ConvergenceError(
            "The SCF did not converge, neither with DIIS nor with the second-order solver. Check the "
            "geometry, charge and spin, or converge a mean-field object yourself and pass it to the library."
        )
    density = sturdy.make_rdm1()
    mf.kernel(dm0=density)
    if _settled(mf) and mf.e_tot < sturdy.e_tot + 1e-7:
        return ["The SCF did not converge with DIIS alone, and was converged with the second-order solver."]
    for name in ("mo_coeff", "mo_energy", "mo_occ", "e_tot", "converged"):
        setattr(mf, name, getattr(sturdy, name))
    notes = [
        f"The SCF needed the second-order solver, and reached an orbital gradient of {sturdy.conv_tol_grad:g} only."
    ]
    if not _settled(mf):
        notes.append(
            f"An empty orbital lies {_inversion(mf)[0]:.1e} Eh below an occupied one, so the SCF may have "
            "found an excited state. Check the charge and spin."
        )
    return notes
