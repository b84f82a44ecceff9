"""What CCSD(T) is given: the correlated orbitals, with the factors of their interaction."""

from dataclasses import dataclass

import numpy as np

from .restart import Shapes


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
