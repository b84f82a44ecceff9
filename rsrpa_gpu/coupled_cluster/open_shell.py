"""The CCSD(T) of an open shell: PySCF's equations, fed with our orbital energies, integrals and ladder."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyscf import gto, lib, scf
from pyscf.cc import uccsd, uccsd_t

from ..units import MEGABYTE
from .blas import correct_processor
from .blocks import BlockedFactors, blocked
from .ladder import Ladder
from .orbitals import ActiveOrbitals


def _integrals(spins: Sequence[ActiveOrbitals], name: str) -> np.ndarray:
    """Return a block such as 'ovOV', capitals standing for β. The last pair of ovvv is packed."""
    left, right = (spins[pair.isupper()].block(pair.lower()) for pair in (name[:2], name[2:]))
    if name.lower() == "ovvv":
        right = lib.pack_tril(np.ascontiguousarray(right))
    return np.tensordot(left, right, (0, 0))


def _contraction(left: BlockedFactors, right: BlockedFactors, memory: float) -> Callable[..., np.ndarray]:
    ladder = Ladder(left, right, memory)
    return lambda solver, amplitudes, *args, **kwargs: ladder(amplitudes)


def _solver(spins: Sequence[ActiveOrbitals], memory: float) -> tuple[Any, Any]:
    """Return PySCF's solver and integral container, for a model whose basis is the orbitals themselves."""
    size, model = len(spins[0].energies), gto.M(verbose=0, parse_arg=False)
    model.nelectron, model.spin = spins[0].occupied + spins[1].occupied, spins[0].occupied - spins[1].occupied
    mf = scf.uhf.UHF(model)
    mf.get_ovlp = lambda *args: np.eye(size)
    mf.mo_occ = np.array([np.arange(size) < spin.occupied for spin in spins], dtype=float)
    eris: Any = uccsd._ChemistsERIs(model)
    eris.mo_coeff = mf.mo_coeff = np.array([np.eye(size)] * 2)
    eris.nocc, eris.mo_energy = tuple(s.occupied for s in spins), tuple(s.energies for s in spins)
    eris.focka, eris.fockb = eris.fock = tuple(map(np.diag, eris.mo_energy))
    alpha, beta = blocked([s.block("vv") for s in spins], [s.irreps[s.occupied :] for s in spins])
    eris._contract_vvvv_t2 = _contraction(alpha, alpha, memory / 4)
    eris._contract_VVVV_t2 = _contraction(beta, beta, memory / 4)
    eris._contract_vvVV_t2 = _contraction(alpha, beta, memory / 2)
    for kinds in ("oooo", "ovoo", "ovov", "oovv", "ovvo", "ovvv"):
        for name in (a + b for a in (kinds[:2], kinds[:2].upper()) for b in (kinds[2:], kinds[2:].upper())):
            setattr(eris, name, _integrals(spins, name))
    solver = uccsd.UCCSD(mf)
    solver.get_e_hf = lambda *args, **kwargs: 0.0
    solver.incore_complete, solver.async_io = True, False
    return solver, eris


class OpenShell:
    """A vector of amplitudes is PySCF's."""

    def __init__(self, spins: Sequence[ActiveOrbitals], memory: float) -> None:
        correct_processor()
        self._solver, self._eris = _solver(spins, 0.7 * memory)
        self._solver.max_memory = lib.current_memory()[0] + (0.3 * memory) / MEGABYTE + 200
        self.first_order = self.pack(*self._solver.get_init_guess(self._eris))

    def unpack(self, vector: np.ndarray) -> tuple[Any, Any]:
        singles, doubles = self._solver.vector_to_amplitudes(vector)
        return singles, doubles

    def pack(self, singles: Any, doubles: Any) -> np.ndarray:
        return np.asarray(self._solver.amplitudes_to_vector(singles, doubles))

    def energy(self, vector: np.ndarray) -> float:
        return float(self._solver.energy(*self.unpack(vector), self._eris))

    def step(self, vector: np.ndarray, shift: float) -> np.ndarray:
        self._solver.level_shift = shift
        return np.asarray(self.pack(*self._solver.update_amps(*self.unpack(vector), self._eris)) - vector)

    def triples(self, vector: np.ndarray) -> float:
        self._eris._contract_vvvv_t2 = self._eris._contract_VVVV_t2 = self._eris._contract_vvVV_t2 = None
        return float(uccsd_t.kernel(self._solver, self._eris, *self.unpack(vector), verbose=0))
