"""Converged references and their excitation spaces, for the benchmarks of the correlation step alone."""

from dataclasses import dataclass, replace

import numpy as np
from pyscf import gto

from rsrpa_gpu.backend.base import Backend
from rsrpa_gpu.backend.host import NumpyBackend
from rsrpa_gpu.correlation.space import Correlation
from rsrpa_gpu.engine.correlate import Correlator
from rsrpa_gpu.errors import RsrpaError
from rsrpa_gpu.integrals.base import Integrals
from rsrpa_gpu.reference.adoption import interaction_range
from rsrpa_gpu.reference.convergence import Convergence, set_criteria
from rsrpa_gpu.reference.cpu import mean_field
from rsrpa_gpu.reference.orbitals import Reference, excitation_space, read_orbitals
from rsrpa_gpu.runtime.memory import default_budget
from rsrpa_gpu.settings import Settings
from rsrpa_gpu.system.core import valence_core
from rsrpa_gpu.system.molecule import from_pyscf
from rsrpa_gpu.system.symmetry import generators


@dataclass
class Case:
    integrals: Integrals
    reference: Reference

    @classmethod
    def converged(cls, mol: gto.Mole, kind: str = "RSH") -> "Case":
        mf = mean_field(mol, kind, Settings(), bool(mol.spin))
        mf.max_memory = default_budget() / 1e6
        set_criteria(mf, 1e-6, bool(mol.spin))
        Convergence(mf, mf.kernel, True, False).run()
        reference = read_orbitals(mf, mf.e_tot, interaction_range(mf)).split_core(valence_core(from_pyscf(mol)), None)[
            0
        ]
        integrals = mf.two_electron_integrals()
        integrals.keep_only(reference.omega)
        return cls(integrals, reference)

    @property
    def size(self) -> int:
        return sum(len(spin.occupied) * len(spin.virtual) for spin in self.reference.spins)

    def with_symmetry(self) -> "Case":
        mol = self.integrals.mol
        return replace(
            self, reference=self.reference.with_symmetry(generators(from_pyscf(mol)), mol.intor("int1e_ovlp"))
        )

    def solve(self, model: str, solver: str, backend: Backend, tol: float = 1e-6) -> Correlation:
        """Do the whole correlation step: the transformation to orbitals, the assembly and the solver."""
        correlator = Correlator(self.integrals, backend, Settings(solver=solver), default_budget(), [])
        result = correlator.energies(self.reference, [model], tol)[model]
        if isinstance(result, RsrpaError):
            raise result
        return result

    def printed_matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
        """Return what the printed formula starts from, for a closed shell."""
        space = excitation_space(self.reference, self.integrals, NumpyBackend())
        assert space is not None
        occupied, virtual = space.channels[0].pair_factors
        o, v, n = occupied.shape[1], virtual.shape[1], space.size
        direct = space.factors @ space.factors.T
        coulomb = np.tensordot(occupied, virtual, (0, 0)).transpose(0, 2, 1, 3).reshape(n, n)
        return space.gaps, direct, coulomb, direct.reshape(o, v, o, v).transpose(0, 3, 2, 1).reshape(n, n), 2
