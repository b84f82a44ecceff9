"""What made a reference's orbitals, and the grids on which its functional is differentiated."""

from dataclasses import dataclass

import numpy as np
from pyscf import gto

from ..integrals.fitted import FittedIntegrals
from ..reference.grids import AtomicGrids
from ..reference.levels import Grids
from ..system.symmetry import AxialAverage
from .functional import FunctionalGradient, KernelOnGrid, SecondDerivatives


@dataclass(frozen=True)
class Hamiltonian:
    mol: gto.Mole
    integrals: FittedIntegrals
    omega: float  # of the exchange, and of the correlation
    has_exchange: bool
    functional: SecondDerivatives | None = None
    grids: Grids | None = None

    def axial_average(self, densities: np.ndarray) -> AxialAverage | None:
        """Return the average about the z axis if it leaves these densities, so that a half plane can integrate them."""
        average = self.grids.average if self.grids else None
        return average if average and average.leaves(densities) else None

    def kernels(self, densities: np.ndarray) -> tuple[KernelOnGrid | None, KernelOnGrid | None]:
        """Return the functional's kernel, and one that is cheaper to iterate on."""
        if not (self.grids and self.functional):
            return None, None
        if average := self.axial_average(densities):
            return (kernel := KernelOnGrid(self.grids.half_plane, self.functional, densities, average)), kernel
        kernel = KernelOnGrid(self.grids.fine, self.functional, densities)
        # A degenerate open shell would turn to follow the coarse grid.
        return kernel, KernelOnGrid(self.grids.coarse, self.functional, densities) if len(densities) == 1 else kernel

    def functional_gradient(self, densities: np.ndarray, relaxed: np.ndarray, weight: float) -> np.ndarray:
        if not (self.grids and self.functional):
            return np.zeros((self.mol.natm, 3))
        average, axial = self.axial_average(densities), self.grids.average is not None
        grids = AtomicGrids.of(self.grids.mol, self.grids.level, axial, revolved=axial and not average)
        relaxed = average(relaxed) if average else relaxed
        gradient = FunctionalGradient(self.mol, grids, self.functional, densities, relaxed, weight)()
        return gradient * (0, 0, 1) if average else gradient
