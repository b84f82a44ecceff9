"""J and K as operators on densities, at the two levels that an SCF iterates on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.base import Array, Backend


@dataclass(frozen=True)
class Density:
    """A stack of matrices, such as one per spin. Each is C Cᵀ of its `orbitals` C, if those are known."""

    matrices: Array
    orbitals: Sequence[Array] = ()

    @classmethod
    def of(cls, dm: Array, backend: Backend) -> "Density":
        """Read density matrices of PySCF or gpu4pyscf. They have orbitals if they are positive semidefinite."""
        xp, size = backend.xp, np.shape(dm)[-1]
        matrices = xp.asarray(dm).reshape(-1, size, size)
        if getattr(dm, "mo_coeff", None) is not None and float(xp.asarray(dm.mo_occ).min()) >= 0:
            occupations = xp.atleast_2d(xp.asarray(dm.mo_occ))
            coefficients = xp.asarray(dm.mo_coeff).reshape(len(occupations), size, -1)
        elif float(abs(matrices - matrices.swapaxes(1, 2)).max()) < 1e-12:
            occupations, coefficients = backend.eigh(matrices)
        else:
            return cls(matrices)
        numbers = backend.to_host(occupations)
        if numbers.min() < -1e-10 or len(numbers) != len(matrices):
            return cls(matrices)
        filled = (backend.to_device(np.flatnonzero(row > 1e-12)) for row in numbers)
        return cls(matrices, [c[:, k] * xp.sqrt(n[k]) for c, n, k in zip(coefficients, occupations, filled)])

    def on(self, backend: Backend) -> "Density":
        return Density(backend.to_device(self.matrices), [backend.to_device(c) for c in self.orbitals])


class Operator(ABC):
    """A linear map from each matrix of a density to a potential. Both are on the side of the integrals."""

    #: Whether `rough` is another map, and a cheaper one.
    has_rough = False

    @abstractmethod
    def __call__(self, density: Density) -> Array: ...

    def rough(self, density: Density) -> Array:
        """Return potentials whose response to a change of the density is right to about a thousandth."""
        return self(density)

    def refined(self, density: Density, rough: Array) -> Array:
        """Return the exact potentials, given the rough ones."""
        return self(density) if self.has_rough else rough
