"""Driving an SCF to a minimum, on either device."""

import copy
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from pyscf import scf

from ..backend.base import Array
from ..errors import ConvergenceError
from ..methods.interactions import Interaction
from ..runtime.progress import Progress
from ..runtime.threads import serial_blas
from . import cpu, gpu, saddle, valence
from .orbitals import on_host, read_orbitals
from .protocol import MeanField

log = logging.getLogger(__name__)

#: An orbital gradient that has stopped falling is accepted below these values. Rounding sets the first.
#: The second is for an open shell, which if degenerate drifts on the grid without end.
_STALLED_GRADIENT = {False: 1e-7, True: 1e-5}
#: An empty orbital may lie this far (Eh) below an occupied one, which is the blur of a degenerate pair.
_INVERSION = 1e-4
_MAX_DESCENTS = 8
#: A descent counts if it gains this much, in Eh.
_LOWER = 1e-7
#: Gaps below these, with and without long-range exchange, give cause to test for a saddle point. Ca2 has 0.18
#: and 0.06, and N2 at 4 angstrom 0.13 and 0.001.
_SMALL_GAP, _SMALL_KOHN_SHAM_GAP = 0.15, 0.03
#: So do more cycles than this to a gradient of 1e-4, where ten are usual.
_SLOW_CYCLES, _SLOW_GRADIENT = 25, 1e-4
#: So does an estimate of the lowest triplet below the first of these, in up to this many functions, where the test
#: takes seconds. Below the second it does at any size: a way down within the singlets begins about there.
_SOFT_TRIPLET, _LOW_TRIPLET, _FEW_FUNCTIONS = 0.01, -0.1, 150
#: The angle, in radians, by which the orbitals are turned off a saddle point.
_STEP = 0.6
#: A soft turn counts if it gains this much, in Eh. Less is the grid's preference for some directions.
_LOWER_WHEN_TURNED = 2e-6
_RESULTS = ("mo_coeff", "mo_energy", "mo_occ", "e_tot", "converged")


@dataclass
class Criteria:
    """PySCF's test of convergence. It asks for an orbital gradient: the correlation energy is of first order in it.

    The energy has no say unless the user tightens `conv_tol`. In a nearly dependent basis its noise is 5e-9.
    """

    floor: float
    default_conv_tol: float
    history: list[float] = field(default_factory=list)
    progress: Progress = field(default_factory=lambda: Progress("SCF"))

    def __call__(self, state: dict[str, Any]) -> bool:
        cycle = state["cycle"] if "cycle" in state else state["imacro"]  # the second-order solver's name for it
        self.history = history = [*self.history[:cycle], state["norm_gorb"]]
        self._report(cycle, state["conv_tol_grad"])
        if len(history) > 4 and min(history[-3:]) > min(history[:-3]) / 2 and history[-1] < self.floor:
            return True
        tightened = state["conv_tol"] < self.default_conv_tol
        settled = not tightened or abs(state["e_tot"] - state["last_hf_e"]) < state["conv_tol"]
        return bool(settled and history[-1] < state["conv_tol_grad"])

    def _report(self, cycle: int, target: float) -> None:
        """The gradient falls by about the same factor in each cycle."""
        self.progress = self.progress if cycle else Progress("SCF")
        first, last = (np.log(max(gradient, 1e-300) / target) for gradient in (self.history[0], self.history[-1]))
        self.progress.report(1 - last / max(first, 1), f"cycle {cycle + 1}, orbital gradient {self.history[-1]:.1e}")


def set_criteria(mf: MeanField, gradient: float, unrestricted: bool) -> None:
    floor = _STALLED_GRADIENT[unrestricted]
    mf.conv_tol, mf.max_cycle = 1e-8 if unrestricted else 1e-9, 80
    if isinstance(mf, scf.hf.SCF):
        mf.conv_tol_grad, mf.check_convergence, mf.conv_check = gradient, Criteria(floor, mf.conv_tol), False
    else:  # gpu4pyscf goes by the two tolerances alone, so the energy's must stay above the noise
        mf.conv_tol_grad = max(gradient, _STALLED_GRADIENT[False])
        mf.conv_tol = max(mf.conv_tol, mf.conv_tol_grad / 100)


def _inversion(mf: MeanField) -> tuple[float, int, int, int]:
    """Return how far the lowest empty orbital lies below the highest occupied one, their spin, and the two."""
    worst = -np.inf, 0, 0, 0
    levels, occupations = np.atleast_2d(on_host(mf.mo_energy), on_host(mf.mo_occ))
    for spin, (energies, filled) in enumerate(zip(levels, occupations > 0.5)):
        occupied, empty = np.where(filled, energies, -np.inf), np.where(filled, np.inf, energies)
        worst = max(worst, (float(occupied.max() - empty.min()), spin, int(occupied.argmax()), int(empty.argmin())))
    return worst


def _is_unrestricted(mf: MeanField) -> bool:
    return on_host(mf.mo_occ).ndim == 2


def _settled(mf: MeanField) -> bool:
    """The gradient also vanishes in excited states, such as H+ H- for stretched H2. Their levels are inverted."""
    return bool(mf.converged) and _inversion(mf)[0] < _INVERSION


def _second_order(mf: MeanField, coefficients: Array, occupations: Array) -> MeanField:
    sturdy = mf.newton()
    # Its line search cannot resolve smaller changes, so DIIS does the last digits.
    sturdy.conv_tol, sturdy.conv_tol_grad = max(mf.conv_tol, 1e-9), max(mf.conv_tol_grad or 0, 1e-5)
    sturdy.check_convergence = None
    with serial_blas():
        sturdy.kernel(coefficients, occupations)
    return sturdy


def _leave_inversions(mf: MeanField) -> MeanField:
    """Run the second-order solver, and leave each saddle point with inverted levels by mixing the two orbitals."""
    best = _second_order(mf, mf.mo_coeff, mf.mo_occ)
    for _ in range(_MAX_DESCENTS):
        depth, spin, i, a = _inversion(best)
        if depth < _INVERSION:
            break
        mixed = copy.deepcopy(best.mo_coeff)
        c = mixed[spin] if _is_unrestricted(best) else mixed
        c[:, i], c[:, a] = (c[:, i] + c[:, a]) * 0.5**0.5, (c[:, i] - c[:, a]) * 0.5**0.5
        trial = _second_order(mf, mixed, best.mo_occ)
        if not trial.e_tot < best.e_tot - _LOWER:
            break
        best = trial
    return best


@dataclass
class Convergence:
    """Converges `mf`, which holds the result, and gathers notes for the user."""

    mf: MeanField
    #: Runs DIIS on `mf` from a density matrix, or from PySCF's guess for None.
    iterate: Callable[[Array], object]
    #: That of the reference's exact exchange, if it has any.
    exchange: Interaction | None
    #: Whether the geometry alone gives cause to test for a saddle point.
    broken_bond: bool
    #: For an object on the device, makes the same SCF on the host, which tests for saddle points.
    host_twin: Callable[[], MeanField] | None = None
    #: Why the SCF must keep to the state of its first density, even on a saddle point. None lets it go down.
    reason_to_stay: str | None = None
    #: Whether it only starts a large molecule's SCF, and so needs as much cause for a test as that does.
    is_start: bool = False
    notes: list[str] = field(default_factory=list)
    #: Whether it has been led down from a saddle point, and whether it has been left on one.
    descended: bool = False
    stayed: bool = False

    def run(self, guess: Array = None) -> list[str]:
        """Run DIIS, and `finish`."""
        self._iterate_patiently(guess)
        return self.finish()

    def finish(self) -> list[str]:
        """If the SCF has failed, run a second-order solver. Then test an open shell, or a closed one with cause."""
        mf = self.mf
        history = getattr(getattr(mf, "check_convergence", None), "history", [])
        slow = sum(gradient > _SLOW_GRADIENT for gradient in history) > _SLOW_CYCLES or not _settled(mf)
        if not _settled(mf):
            self._retry()
        if _is_unrestricted(mf) or slow or self.broken_bond or self._is_soft():
            self._leave_saddle_points()
        if not _settled(mf):
            self.notes.append(
                f"An empty orbital lies {_inversion(mf)[0]:.1e} Eh below an occupied one, so the SCF may have "
                "found an excited state. Check the charge and spin."
            )
        return self.notes

    def _iterate_patiently(self, guess: Array) -> None:
        mf = self.mf
        self.iterate(guess)
        if self.host_twin and not mf.converged and _is_unrestricted(mf):  # gpu4pyscf cannot see that it has stalled
            mf.conv_tol_grad = max(mf.conv_tol_grad or 0, _STALLED_GRADIENT[True])
            mf.conv_tol = max(mf.conv_tol, mf.conv_tol_grad / 100)
            self.iterate(mf.make_rdm1())

    def _is_soft(self) -> bool:
        """Say whether a closed shell's orbitals give cause for the test."""
        mf = self.mf
        if -_inversion(mf)[0] < (_SMALL_KOHN_SHAM_GAP if self.exchange is None else _SMALL_GAP):
            return True
        owner = mf if isinstance(mf, cpu.SharedIntegrals | gpu.DeviceJK) else self._on_host()
        integrals = cast(cpu.SharedIntegrals, owner).two_electron_integrals()
        triplet = valence.lowest_triplet(mf.mol, read_orbitals(mf).spins[0], integrals, self.exchange)
        return triplet < (_SOFT_TRIPLET if mf.mol.nao <= _FEW_FUNCTIONS and not self.is_start else _LOW_TRIPLET)

    def _retry(self) -> None:
        log.info("  the SCF did not converge with DIIS; retrying with the second-order solver")
        sturdy = _leave_inversions(self.mf)
        if not sturdy.converged:
            self.mf.converged = False
            raise ConvergenceError(
                "The SCF did not converge, neither with DIIS nor with the second-order solver. Check the "
                "geometry, charge and spin, or converge a mean-field object yourself and pass it to the library."
            )
        self.notes.append("The SCF did not converge with DIIS alone, and was converged with the second-order solver.")
        self._polish(sturdy)

    def _polish(self, sturdy: MeanField) -> None:
        """Let DIIS do the last digits, unless it leaves the second-order solver's solution."""
        self._take(sturdy)
        self._iterate_patiently(self.mf.make_rdm1())
        if not (_settled(self.mf) and self.mf.e_tot < sturdy.e_tot + _LOWER):
            self._take(sturdy)
            self.notes.append(f"The SCF reached an orbital gradient of {sturdy.conv_tol_grad:g} only.")

    def _take(self, other: MeanField) -> None:
        for name in _RESULTS:
            value = getattr(other, name)
            moves = self.host_twin and name.startswith("mo_") and isinstance(other, scf.hf.SCF)
            setattr(self.mf, name, gpu.to_device(np.array(value)) if moves else value)

    def _on_host(self) -> MeanField:
        if self.host_twin is None:
            return self.mf
        twin = self.host_twin()
        for name in _RESULTS:
            setattr(twin, name, on_host(getattr(self.mf, name)) if name.startswith("mo_") else getattr(self.mf, name))
        return twin

    def _softest_mode(self, triplet: bool = False) -> saddle.Mode:
        host = self._on_host()
        with cast(cpu.SharedIntegrals, host).rough_response(), serial_blas():
            return saddle.softest_mode(host, triplet)

    def _leave_saddle_points(self) -> None:
        log.info("  testing the SCF for a saddle point")
        start, mode = self.mf.e_tot, self._softest_mode()
        for _ in range(0 if self.reason_to_stay else _MAX_DESCENTS):
            if not (self._descend(mode) if mode.curvature < saddle.STEEP else self._turn(mode)):
                break
            self.descended, mode = True, self._softest_mode()
        if self.descended:
            gain = start - self.mf.e_tot
            self.notes.append(
                f"The SCF ended on a saddle point at {start:.6f} Eh, and was followed {gain:.1e} Eh downhill."
            )
        if mode.curvature < saddle.STEEP:
            self.stayed = True
            reason = self.reason_to_stay or "No way down was found. Check the charge and spin."
            self.notes.append(f"The SCF is on a saddle point, so a lower state exists. {reason}")
        elif not _is_unrestricted(self.mf) and self._softest_mode(triplet=True).curvature < saddle.STEEP:
            self.notes.append(
                "The restricted SCF is unstable towards an unrestricted one of lower energy, which is no pure "
                "singlet and was not followed. For a broken bond, give open-shell fragments and spin 0."
            )

    def _descend(self, mode: saddle.Mode) -> bool:
        """Step off the saddle point, and minimise from there. DIIS alone could climb back."""
        host = self._on_host()
        for angle in (_STEP, _STEP / 3):
            trial = _second_order(host, mode.turned(host, angle), host.mo_occ)
            if trial.converged and trial.e_tot < host.e_tot - _LOWER:
                self._polish(trial)
                return True
        return False

    def _turn(self, mode: saddle.Mode) -> bool:
        """A soft mode has its minimum a quarter turn away. Go there, and keep the result if it is lower."""
        if mode.curvature > saddle.SOFT or mode.is_free:
            return False
        host, before = self._on_host(), {name: getattr(self.mf, name) for name in _RESULTS}
        self._iterate_patiently(np.asarray(cast(Any, host).make_rdm1(mode.turned(host, np.pi / 2), host.mo_occ)))
        if _settled(self.mf) and self.mf.e_tot < before["e_tot"] - _LOWER_WHEN_TURNED:
            return True
        for name, value in before.items():
            setattr(self.mf, name, value)
        return False
