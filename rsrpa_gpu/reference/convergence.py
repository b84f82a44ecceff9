"""Driving an SCF to convergence, on either device."""

import logging
from typing import Any

from pyscf import scf

from ..errors import ConvergenceError

log = logging.getLogger(__name__)

#: An orbital gradient that has stopped falling is accepted below these values. Rounding sets the first.
#: The second is for an open shell, which if degenerate drifts on the grid without end.
_STALLED_GRADIENT = {False: 1e-7, True: 1e-5}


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


def converge(mf: Any, guess: Any = None) -> list[str]:
    """Run the SCF with DIIS, and if that fails with a second-order solver. Return notes for the user."""
    mf.kernel(dm0=guess)
    if mf.converged:
        return []
    log.info("  the SCF did not converge with DIIS; retrying with the second-order solver")
    sturdy = mf.newton()
    # Its line search cannot resolve smaller changes, so DIIS does the last digits.
    sturdy.conv_tol, sturdy.conv_tol_grad = max(mf.conv_tol, 1e-9), max(mf.conv_tol_grad or 0, 1e-5)
    sturdy.check_convergence = None
    sturdy.kernel(mf.mo_coeff, mf.mo_occ)
    if not sturdy.converged:
        raise ConvergenceError(
            "The SCF did not converge, neither with DIIS nor with the second-order solver. Check the "
            "geometry, charge and spin, or converge a mean-field object yourself and pass it to the library."
        )
    density = sturdy.make_rdm1()
    mf.kernel(dm0=density)
    if mf.converged and mf.e_tot < sturdy.e_tot + 1e-7:
        return ["The SCF did not converge with DIIS alone, and was converged with the second-order solver."]
    for name in ("mo_coeff", "mo_energy", "mo_occ", "e_tot", "converged"):
        setattr(mf, name, getattr(sturdy, name))
    return [
        f"The SCF needed the second-order solver, and reached an orbital gradient of {sturdy.conv_tol_grad:g} only."
    ]
