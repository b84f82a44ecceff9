"""Converged references, for the benchmarks of the correlation step alone."""

from dataclasses import dataclass

from pyscf import gto

from rsrpa_gpu.backend.base import Backend
from rsrpa_gpu.correlation.space import Correlation
from rsrpa_gpu.engine.correlate import Correlator
from rsrpa_gpu.errors import RsrpaError
from rsrpa_gpu.integrals.base import Integrals
from rsrpa_gpu.methods import METHODS
from rsrpa_gpu.methods.models import MODELS
from rsrpa_gpu.reference.convergence import Convergence, set_criteria
from rsrpa_gpu.reference.cpu import mean_field
from rsrpa_gpu.reference.orbitals import Reference, read_orbitals
from rsrpa_gpu.runtime.memory import default_budget
from rsrpa_gpu.settings import Settings
from rsrpa_gpu.system.core import valence_core
from rsrpa_gpu.system.molecule import from_pyscf


@dataclass
class Case:
    integrals: Integrals
    reference: Reference

    @classmethod
    def converged(cls, mol: gto.Mole, name: str = "RSH") -> "Case":
        kind = METHODS[name.lower()].reference
        mf = mean_field(mol, kind, Settings(), bool(mol.spin))
        mf.max_memory = default_budget() / 1e6
        set_criteria(mf, 1e-6, bool(mol.spin))
        Convergence(mf, mf.kernel, kind.exchange, False).run()
        reference, _ = read_orbitals(mf, mf.e_tot, kind.interaction).split_core(valence_core(from_pyscf(mol)), None)
        integrals = mf.two_electron_integrals()
        integrals.keep_only(kind.interaction)
        return cls(integrals, reference)

    def solve(self, name: str, solver: str, backend: Backend, tol: float = 1e-6) -> Correlation:
        """Do the whole correlation step: the transformation to orbitals, the assembly and the solver."""
        (model,) = (model for model in MODELS if model.name == name)
        correlator = Correlator(self.integrals, backend, Settings(solver=solver), default_budget(), [])
        result = correlator.energies(self.reference, [model], tol)[model]
        if isinstance(result, RsrpaError):
            raise result
        return result
