"""What the SCF and the correlation step ask of the two-electron integrals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..backend.host import HOST
from ..methods.interactions import COULOMB, Interaction
from .factors import Factors
from .operators import Density, Operator

#: The coefficients of one spin channel: correlated occupied orbitals, and virtual ones.
OrbitalPair = tuple[np.ndarray, np.ndarray]


class Integrals(ABC):
    """Integrals over one set of functions, shared by a complex and its fragments."""

    mol: gto.Mole
    #: The side on which the operators work.
    backend: Backend = HOST
    #: The side that made the integrals.
    device = "cpu"

    def take_over(self, earlier: "Integrals") -> None:  # noqa: B027  (optional)
        """Adopt what is of use from earlier integrals over the same functions."""

    def prepare(self, interaction: Interaction) -> None:  # noqa: B027  (optional)
        """Make now what both the SCF and the correlation step will need."""

    # For the SCF.

    @abstractmethod
    def coulomb_operator(self, interaction: Interaction = COULOMB) -> Operator: ...

    @abstractmethod
    def exchange_operator(self, interaction: Interaction) -> Operator: ...

    def rough_fitting_basis(self) -> gto.Mole | None:
        """Return the functions in which a grid should fit changes of the density, if J is too costly for each cycle."""
        return None

    def coulomb(self, densities: np.ndarray, interaction: Interaction = COULOMB) -> np.ndarray:
        """Return J for a stack of density matrices on the host."""
        return self.backend.to_host(self.coulomb_operator(interaction)(Density(densities).on(self.backend)))

    def exchange(
        self,
        densities: np.ndarray,
        interaction: Interaction,
        orbitals: Sequence[np.ndarray] | None,
        at_hand: bool = False,
    ) -> np.ndarray:
        """Return K likewise, or that of the factors `at_hand`. If given, each matrix is C Cᵀ of its `orbitals` C."""
        operator = self.exchange_operator(interaction)
        operator = operator.at_hand() if at_hand else operator
        return self.backend.to_host(operator(Density(densities, orbitals or ()).on(self.backend)))

    @abstractmethod
    def keep_only(self, interaction: Interaction) -> None:
        """Free what the correlation step does not need."""

    # For the correlation step.

    @abstractmethod
    def factors(self, interaction: Interaction) -> Factors:
        """Return L such that (pq|rs) = Σ_P L[P, pq] L[P, rs]."""

    def remakes_factors(self) -> bool:
        """Say whether each use of all factors makes their integrals again."""
        return False

    @abstractmethod
    def orbital_integrals(self, orbitals: np.ndarray, interaction: Interaction) -> np.ndarray:
        """Return (pq|rs) among a few orbitals, on the host, to a thousandth."""

    @abstractmethod
    def excitation_factors(self, channels: Sequence[OrbitalPair], interaction: Interaction, backend: Backend) -> Array:
        """Return V[ia, P], the channels stacked, such that (ia|jb) = Σ_P V[ia, P] V[jb, P]."""

    @abstractmethod
    def pair_factors(self, channel: OrbitalPair, interaction: Interaction, backend: Backend) -> tuple[Array, Array]:
        """Return O[q, i, j] and U[q, a, b] such that (ij|ab) = Σ_q O[q, i, j] U[q, a, b]."""
