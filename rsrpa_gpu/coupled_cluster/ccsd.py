"""CCSD(T) by PySCF's solver on the CPU, fed with the reference's orbital energies and our factors."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto, lib, scf
from pyscf.cc import ccsd, ccsd_t, uccsd, uccsd_t

from ..correlation.space import Correlation, require_gap
from ..errors import ConvergenceError
from ..numerics.pulay import ScaledDIIS
from ..units import MEGABYTE
from .blas import correct_processor
from .ladder import Ladder
from .restart import Restart, Shapes

log = logging.getLogger(__name__)

_MAX_CYCLES = 120
#: No iteration recovers from an amplitude of this size, and a few more cycles would overflow.
_DIVERGED = 1e10
#: That of a second attempt, in Eh. It changes the path, not the solution.
_LEVEL_SHIFT = 0.5
_LARGE_AMPLITUDE = 0.5


@dataclass(frozen=True)
class ActiveOrbitals:
    """The correlated orbitals of one spin: occupied first, and the virtuals sorted by irrep."""

    occupied: int
    energies: np.ndarray
    irreps: np.ndarray
    factors: np.ndarray  # L[P, p, q]
    coefficients: np.ndarray  # in Löwdin's functions

    @property
    def shapes(self) -> Shapes:
        return self.coefficients[:, : self.occupied], self.coefficients[:, self.occupied :]

    @property
    def gaps(self) -> np.ndarray:
        return (self.energies[self.occupied :] - self.energies[: self.occupied, None]).ravel()

    def block(self, kinds: str) -> np.ndarray:
        parts = {"o": slice(self.occupied), "v": slice(self.occupied, None)}
        return self.factors[:, parts[kinds[0]], parts[kinds[1]]]


def required_bytes(occupied: int, virtual: int, rank: int, unrestricted: bool) -> float:
    """Return the memory without any stored ladder integrals. The ovvv block and its copies dominate."""
    amplitudes, orbitals = (occupied * virtual) ** 2, occupied + virtual
    closed_shell = 40 * amplitudes + 3 * occupied * virtual**3 + 2.5 * rank * orbitals**2
    return 8 * closed_shell * (3 if unrestricted else 1) + 200 * MEGABYTE


def _integrals(spins: Sequence[ActiveOrbitals], name: str) -> np.ndarray:
    """Return a block such as 'ovOV', capitals standing for β. The last pair of ovvv is packed."""
    left, right = (spins[pair.isupper()].block(pair.lower()) for pair in (name[:2], name[2:]))
    if name.lower() == "ovvv":
        right = lib.pack_tril(np.ascontiguousarray(right))
    return np.tensordot(left, right, (0, 0))


def _contraction(left: ActiveOrbitals, right: ActiveOrbitals, memory: float) -> Callable[..., np.ndarray]:
    first = left.block("vv")
    irreps = left.irreps[left.occupied :], right.irreps[right.occupied :]
    ladder = Ladder(first, first if right is left else right.block("vv"), irreps, memory)
    return lambda solver, amplitudes, *args, **kwargs: ladder(amplitudes)


def _solver(spins: Sequence[ActiveOrbitals], memory: float) -> tuple[Any, Any]:
    """Return PySCF's solver and integral container, for a model whose basis is the orbitals themselves."""
    size, restricted = len(spins[0].energies), len(spins) == 1
    model = gto.M(verbose=0, parse_arg=False)
    model.nelectron, model.spin = (spins[0].occupied + spins[-1].occupied, spins[0].occupied - spins[-1].occupied)
    mf = (scf.hf.RHF if restricted else scf.uhf.UHF)(model)
    mf.get_ovlp = lambda *args: np.eye(size)
    occupations = np.array([np.arange(size) < spin.occupied for spin in spins], dtype=float)
    eris: Any = (ccsd if restricted else uccsd)._ChemistsERIs(model)
    names = ["oooo", "ovoo", "ovov", "oovv", "ovvo", "ovvv"]
    if restricted:
        mf.mo_coeff, mf.mo_occ = np.eye(size), 2 * occupations[0]
        eris.nocc, eris.mo_energy, eris.fock = (spins[0].occupied, spins[0].energies, np.diag(spins[0].energies))
        eris._contract_vvvv_t2 = _contraction(spins[0], spins[0], memory)
    else:
        mf.mo_coeff, mf.mo_occ = np.array([np.eye(size)] * 2), occupations
        eris.nocc, eris.mo_energy = tuple(s.occupied for s in spins), tuple(s.energies for s in spins)
        eris.focka, eris.fockb = eris.fock = tuple(map(np.diag, eris.mo_energy))
        eris._contract_vvvv_t2 = _contraction(spins[0], spins[0], memory / 4)
        eris._contract_VVVV_t2 = _contraction(spins[1], spins[1], memory / 4)
        eris._contract_vvVV_t2 = _contraction(spins[0], spins[1], memory / 2)
        names = [a + b for n in names for a in (n[:2], n[:2].upper()) for b in (n[2:], n[2:].upper())]
    eris.mo_coeff = mf.mo_coeff
    for name in names:
        setattr(eris, name, _integrals(spins, name))
    solver = (ccsd.CCSD if restricted else uccsd.UCCSD)(mf)
    solver.get_e_hf = lambda *args, **kwargs: 0.0
    solver.incore_complete, solver.async_io = True, False
    return solver, eris


def _largest(solver: Any, t1: Any, t2: Any) -> float:
    return float(np.abs(solver.amplitudes_to_vector(t1, t2)).max(initial=0))


def _stop_if_diverged(cycle: dict[str, Any]) -> None:
    if not _largest(cycle["mycc"], cycle["t1new"], cycle["t2new"]) < _DIVERGED:
        raise FloatingPointError


def _is_excited(eris: Any, t1: Any, t2: Any) -> bool:
    """On the root of an excited state, a pair of opposite spins has large amplitudes and a positive energy."""
    singles, doubles, coupling = (t1, t2[1], eris.ovOV) if isinstance(t2, tuple) else ((t1, t1), t2, eris.ovov)
    cluster = doubles + np.einsum("ia,jb->ijab", *singles)
    large = np.linalg.norm(cluster, axis=(2, 3)) > _LARGE_AMPLITUDE
    return bool((np.einsum("ijab,iajb->ij", cluster, coupling)[large] > 0).any())


def _iterate(solver: Any, eris: Any, threshold: float, start: Any, shift: float = 0.0) -> tuple[float, Any, Any] | None:
    """Return the energy and the amplitudes, if `start` leads to the ground state."""
    solver.level_shift, solver.diis = shift, ScaledDIIS(solver, incore=True)
    with suppress(FloatingPointError):
        converged, energy, t1, t2 = ccsd.kernel(
            solver,
            eris,
            *start,
            max_cycle=_MAX_CYCLES,
            tol=threshold,
            tolnormt=min(1e-6, 1e3 * max(threshold, 1e-13)),
            verbose=0,
            callback=_stop_if_diverged,
        )
        log.debug("    CCSD: %d cycles", solver.cycles)
        if converged and not _is_excited(eris, t1, t2):
            return energy, t1, t2
    return None


def _amplitudes(solver: Any, eris: Any, threshold: float, first_order: Any, notes: list[str]) -> tuple[float, Any, Any]:
    """Solve the CCSD equations. With a small gap, the MP2 guess overshoots, to an excited root or to none."""
    if solved := _iterate(solver, eris, threshold, first_order):
        return solved
    zeros = solver.vector_to_amplitudes(np.zeros(solver.vector_size()))
    if solved := _iterate(solver, eris, threshold, zeros, _LEVEL_SHIFT):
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
    if spins[0].occupied + spins[-1].occupied < 2:
        return Correlation(0.0, "pyscf")
    require_gap(np.concatenate([spin.gaps for spin in spins]))
    correct_processor()
    solver, eris = _solver(spins, 0.7 * memory)
    solver.max_memory = lib.current_memory()[0] + (0.3 * memory) / MEGABYTE + 200
    threshold = float(np.clip(tol, 1e-14, 1e-8))
    shapes, first_order = [spin.shapes for spin in spins], solver.get_init_guess(eris)
    start = restart.start(shapes, first_order) if restart else None
    solved = _iterate(solver, eris, threshold, start) if start else None
    # With large amplitudes there are several roots, and the last geometry must not choose among them.
    if solved is None or _largest(solver, *solved[1:]) > _LARGE_AMPLITUDE:
        solved = _amplitudes(solver, eris, threshold, first_order, notes)
    energy, t1, t2 = solved
    if restart:
        restart.keep(shapes, (t1, t2), first_order)
    del first_order, start
    eris._contract_vvvv_t2 = eris._contract_VVVV_t2 = eris._contract_vvVV_t2 = None
    if spins[0].occupied + spins[-1].occupied > 2:
        if _largest(solver, t1, t2) > _LARGE_AMPLITUDE:
            notes.append(f"A CCSD amplitude exceeds {_LARGE_AMPLITUDE}, as in a broken bond, so (T) is unreliable.")
        energy += _triples(solver, eris, t1, t2, spins)
    return Correlation(float(energy), "pyscf", threshold)


def _triples(solver: Any, eris: Any, t1: Any, t2: Any, spins: Sequence[ActiveOrbitals]) -> float:
    if len(spins) == 2:
        return float(uccsd_t.kernel(solver, eris, t1, t2, verbose=0))
    # PySCF labels the orbitals by their overlap with these columns, and skips the triples that vanish.
    irreps, model = spins[0].irreps, solver.mol
    model.symmetry, model.groupname, model.irrep_id = True, "D2h", np.unique(irreps).tolist()
    model.symm_orb = [np.eye(len(irreps))[:, irreps == irrep] for irrep in model.irrep_id]
    return float(ccsd_t.kernel(solver, eris, t1, t2, verbose=0))
