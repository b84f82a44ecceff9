"""J and K as operators on densities, at the two levels that an SCF iterates on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.base import Array, Backend
from ..runtime.threads import consecutive


@dataclass(frozen=True)
class Density:
    """A stack of matrices, such as one per spin. Each is C Cᵀ of its `orbitals` C, if those are known."""

    matrices: Array
    orbitals: Sequence[Array] = ()
    #: If the stack holds several molecules in the same basis, the number of spins of each.
    spins: tuple[int, ...] = ()

    @property
    def parts(self) -> list[slice]:
        """The matrices of each molecule."""
        return consecutive(self.spins or [len(self.matrices)])

    @classmethod
    def of(cls, dm: Array, backend: Backend) -> "Density":
        """Read density matrices of PySCF or gpu4pyscf. They have orbitals if they are positive semidefinite."""
        xp, size = backend.xp, np.shape(dm)[-1]
        matrices = xp.asarray(dm).reshape(-1, size, size)
        is_tagged = getattr(dm, "mo_coeff", None) is not None
        numbers = np.atleast_2d(backend.to_host(xp.asarray(dm.mo_occ))) if is_tagged else None
        if numbers is not None and numbers.min() >= 0:
            coefficients = xp.asarray(dm.mo_coeff).reshape(len(numbers), size, -1)
        elif float(abs(matrices - matrices.swapaxes(1, 2)).max()) < 1e-12:
            occupations, coefficients = backend.eigh(matrices)
            numbers = backend.to_host(occupations)
        else:
            return cls(matrices)
        if numbers.min() < -1e-10 or len(numbers) != len(matrices):
            return cls(matrices)
        orbitals = []
        for own, row in zip(coefficients, numbers):
            filled = np.flatnonzero(row > 1e-12)
            orbitals.append(own[:, backend.to_device(filled)] * backend.to_device(np.sqrt(row[filled])))
        return cls(matrices, orbitals)

    def on(self, backend: Backend) -> "Density":
        return Density(backend.to_device(self.matrices), [backend.to_device(c) for c in self.orbitals], self.spins)


class Operator(ABC):
    """A linear map from each matrix of a density to a potential. Both are on the side of the integrals."""

    #: Whether `rough` is another map, and a cheaper one.
    has_rough = False

    @abstractmethod
    def __call__(self, density: Density) -> Array: ...

    def rough(self, density: Density) -> Array:
        """Return potentials whose response to a change of the density is right to about a thousandth."""
        return self(density)

    def at_hand(self) -> "Operator":
        """Return the operator, or its rough level if each use of it would make integrals again."""
        return self

    def refined(self, density: Density, rough: Array) -> Array:
        """Return the exact potentials, given the rough ones."""
        return self(density) if self.has_rough else rough
