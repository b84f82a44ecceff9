"""What the SCF and the correlation step ask of the two-electron integrals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..backend.host import HOST
from .factors import Factors

#: The coefficients of one spin channel: correlated occupied orbitals, and virtual ones.
OrbitalPair = tuple[np.ndarray, np.ndarray]


class Integrals(ABC):
    """Integrals over one set of functions, shared by a complex and its fragments.

    `omega` selects the interaction erf(omega r)/r, and 0 stands for 1/r.
    """

    #: Whether an SCF should iterate on the rough J and the leading K. If not, those are the exact ones.
    is_large = False
    #: The side that holds the factors, and the one that made them.
    backend: Backend = HOST
    device = "cpu"

    def __init__(self, mol: gto.Mole, memory: float) -> None:
        self.mol = mol
        #: Bytes that stored integrals may take.
        self.memory = memory

    @abstractmethod
    def coulomb(self, densities: np.ndarray, omega: float = 0.0) -> np.ndarray:
        """Return J for a stack of density matrices."""

    @abstractmethod
    def exchange(self, densities: np.ndarray, omega: float, orbitals: Sequence[np.ndarray] | None) -> np.ndarray:
        """Return K for a stack of density matrices. If given, each is C Cᵀ of its `orbitals` C."""

    def rough_coulomb(self, density: np.ndarray) -> np.ndarray:
        return self.coulomb(density[None])[0]

    def leading_exchange(self, densities: np.ndarray, omega: float, orbitals: Sequence[np.ndarray]) -> np.ndarray:
        return self.exchange(densities, omega, orbitals)

    def trailing_exchange(self, omega: float, orbitals: Sequence[np.ndarray]) -> np.ndarray:
        """Return what `leading_exchange` leaves out."""
        return np.zeros((len(orbitals), self.mol.nao, self.mol.nao))

    def strong_factors(self, omega: float) -> int | None:
        """Return how many of the leading factors are enough for a term of third order, or None for all."""
        return None

    @abstractmethod
    def factors(self, omega: float) -> Factors:
        """Return L such that (pq|rs) = Σ_P L[P, pq] L[P, rs]."""

    def orbital_integrals(self, orbitals: np.ndarray, omega: float) -> np.ndarray:
        """Return (pq|rs) among a few orbitals, on the host, as exactly as the `strong_factors` give it."""
        factors = self.factors(omega).leading(self.strong_factors(omega)).transform(orbitals, orbitals, HOST)
        return np.tensordot(factors, factors, (0, 0))

    @abstractmethod
    def excitation_factors(self, channels: Sequence[OrbitalPair], omega: float, backend: Backend) -> Array:
        """Return V[ia, P], the channels stacked, such that (ia|jb) = Σ_P V[ia, P] V[jb, P]."""

    @abstractmethod
    def pair_factors(self, channel: OrbitalPair, omega: float, backend: Backend) -> tuple[Array, Array]:
        """Return O[q, i, j] and U[q, a, b] such that (ij|ab) = Σ_q O[q, i, j] U[q, a, b]."""

    @abstractmethod
    def prepare(self, omega: float, memory: float) -> None:
        """Make what the correlation step needs, keeping no more than `memory` bytes of it."""

    def take_over(self, other: "Integrals") -> None:  # noqa: B027  (optional)
        """Adopt what is of use from earlier integrals over the same functions."""

    @abstractmethod
    def keep_only(self, omega: float) -> None:
        """Free what the correlation step does not need."""
