"""The Kohn-Sham potential at two levels, on the arrays of either side.

    V = J - (spins/2) K + V_xc

The rough level has a coarse grid, and whatever rough level the integrals have for J and for K.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..backend.base import Array, Backend
from ..integrals.base import Integrals
from ..integrals.operators import Density
from .xc import Potential


class FunctionalLevels(Protocol):
    """The functional, for the densities of one SCF in turn."""

    #: Whether `rough` is on a coarser grid than `exact`.
    has_rough: bool

    def rough(self, density: Density) -> Potential: ...

    def exact(self, density: Density) -> Potential: ...


@dataclass(frozen=True)
class Terms:
    """The terms of the potential at one density."""

    density: Density
    coulomb: Array  # J [1, p, q]
    exchange: Array  # K [spin, p, q]
    functional: Potential
    backend: Backend

    def potentials(self) -> Array:
        """Return the Coulomb, exchange and functional potentials, as [3, spin, p, q]."""
        xp, exchange = self.backend.xp, -len(self.exchange) / 2 * self.exchange
        return xp.stack([xp.broadcast_to(self.coulomb, exchange.shape), exchange, self.functional.matrices])

    def energies(self) -> np.ndarray:
        """Return the energies of the three `potentials`."""
        traces = (self.potentials()[:2] * self.density.matrices).sum(axis=(1, 2, 3))
        return np.array([*self.backend.to_host(traces) / 2, self.functional.energy])


class KohnShamPotential:
    """Gives the terms for the densities of one SCF, in turn. Without an `omega` there is no exchange."""

    def __init__(self, integrals: Integrals, omega: float, functional: FunctionalLevels) -> None:
        self.backend, self._functional = integrals.backend, functional
        self._coulomb = integrals.coulomb_operator()
        self._exchange = integrals.exchange_operator(omega) if omega else None
        self._last: Terms | None = None

    @property
    def has_rough(self) -> bool:
        return self._functional.has_rough or self._coulomb.has_rough or self.has_rough_exchange

    @property
    def has_rough_exchange(self) -> bool:
        return self._exchange is not None and self._exchange.has_rough

    def _rough_coulomb(self, density: Density) -> Array:
        """A rough J may be rounded. Taken as a change from the last one, its noise vanishes as the SCF converges."""
        if self._last is None or not self._coulomb.has_rough:
            return self._coulomb.rough(_total(density.matrices))
        return self._last.coulomb + self._coulomb.rough(_total(density.matrices - self._last.density.matrices))

    def rough(self, density: Density) -> Terms:
        exchange = self._exchange.rough(density) if self._exchange else 0 * density.matrices
        density = replace(density, matrices=density.matrices.copy())
        self._last = Terms(
            density, self._rough_coulomb(density), exchange, self._functional.rough(density), self.backend
        )
        return self._last

    def with_exact_exchange(self, rough: Terms) -> Terms:
        if self._exchange is None:
            return rough
        return replace(rough, exchange=self._exchange.refined(rough.density, rough.exchange))

    def exact(self, rough: Terms) -> Terms:
        coulomb = self._coulomb.refined(_total(rough.density.matrices), rough.coulomb)
        functional = self._functional.exact(rough.density) if self._functional.has_rough else rough.functional
        return replace(self.with_exact_exchange(rough), coulomb=coulomb, functional=functional)


def _total(matrices: Array) -> Density:
    return Density(matrices.sum(axis=0, keepdims=True))
