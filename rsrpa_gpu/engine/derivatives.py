"""The gradient and dipole of one part of a job, from its converged reference."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyscf import gto

from ..correlation.space import Correlation
from ..errors import ConvergenceError
from ..gradients import one_electron
from ..gradients.hamiltonian import Hamiltonian
from ..gradients.lagrangian import Lagrangian
from ..integrals.fitted import FittedIntegrals
from ..methods import Method
from ..reference.functionals import xc_code
from ..reference.levels import Grids
from ..reference.numint import FastNumInt
from ..settings import Settings
from ..system.molecule import Molecule
from .correlate import Correlator
from .mean_fields import Converged
from .records import Derivatives

log = logging.getLogger(__name__)


@dataclass
class Differentiator:
    """Holds what the SCFs of a job had."""

    integrals: FittedIntegrals
    grids: Grids
    settings: Settings

    def _hamiltonian(self, mol: gto.Mole, kind: str, omega: float) -> Hamiltonian:
        if kind == "HF":
            return Hamiltonian(mol, self.integrals, omega, True)
        code = xc_code(kind, self.settings.xc, self.settings.mu)
        functional = partial(FastNumInt().eval_xc_eff, code, deriv=2, xctype="GGA")
        return Hamiltonian(mol, self.integrals, omega, kind == "RSH", functional, self.grids)

    def __call__(
        self, method: Method, molecule: Molecule, part: Converged, correlator: Correlator
    ) -> tuple[Correlation, Derivatives]:
        mol, result, densities = molecule.to_pyscf(), Correlation(0.0, "none"), None
        if not molecule.electrons:
            dipole = one_electron.dipole(mol, np.zeros((mol.nao, mol.nao)))
            return result, Derivatives(one_electron.repulsion_gradient(mol).tolist(), dipole.tolist())
        if method.model:
            result, densities = correlator.densities(part.reference, method.model, self.settings.tol)
        log.info("  %s gradient of %s", method.name, molecule.formula)
        hamiltonian = self._hamiltonian(mol, method.reference, part.reference.omega)
        lagrangian = Lagrangian(
            hamiltonian, part.reference, part.cores, method.reference == "PBE" and bool(method.model)
        )
        gradient, dipole = lagrangian.derivatives(densities)
        if not np.isfinite([*gradient, dipole]).all() or not np.isfinite(result.energy):
            raise ConvergenceError(
                f"The {method.name} gradient is not finite, as when the frozen core splits a shell. Check --frozen."
            )
        return result, Derivatives(gradient.tolist(), dipole.tolist())
