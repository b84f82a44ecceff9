"""The Kohn-Sham potential at two levels, on the arrays of either side.

    V = J - (spins/2) K + V_xc

| term | rough                                                                  | exact                  |
|------|------------------------------------------------------------------------|------------------------|
| J    | for a large molecule, that of the free atoms, and the rest from a grid | the fitted one         |
| K    | the leading factors                                                    | all of them            |
| V_xc | a coarse grid                                                          | the fine grid          |

A density may hold several molecules in one basis, such as a complex and its fragments. One pass over the integrals or
over a grid then serves them all.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from pyscf import gto

from ..backend.base import Array, Backend
from ..integrals.base import Integrals
from ..integrals.clouds import Clouds
from ..integrals.exchange import FittedExchange
from ..integrals.fitted import FittedIntegrals
from ..integrals.operators import Density
from ..methods.interactions import Interaction
from .coarse import CoarsePotential
from .grid_coulomb import CoarseGrid
from .xc import Functional, Potential

#: Maps each set of orbitals C to a product V C.
OnOrbitals = Callable[[Sequence[Array]], list[Array]]


@dataclass(frozen=True)
class FunctionalLevels:
    """A functional, and the grids that an SCF has for it."""

    functional: Functional
    on_fine_grid: Callable[[Density], Potential]
    #: None if the SCF iterates on the fine grid.
    coarse: CoarseGrid | None


@dataclass(frozen=True)
class Terms:
    """The terms of the potential at one density."""

    density: Density
    coulomb: Array  # J [part, p, q]
    exchange: Array  # K [set, p, q]
    functional: Potential
    backend: Backend

    def potentials(self) -> Iterator[Array]:
        """Yield the Coulomb, the exchange and the functional's potential, each as [set, p, q]."""
        spins = [own.stop - own.start for own in self.density.parts]
        yield self.coulomb[self.backend.to_device(np.repeat(range(len(spins)), spins))]
        yield self.exchange * self.backend.to_device(np.repeat(spins, spins) / -2)[:, None, None]
        yield self.functional.matrices

    def total(self) -> Array:
        total, *others = self.potentials()
        for term in others:
            total += term
        return total

    def traces(self, potentials: Iterator[Array], matrices: Array) -> np.ndarray:
        """Return tr[V D] [term, part] for some potentials V."""
        sums = [term[own].ravel() @ matrices[own].ravel() for term in potentials for own in self.density.parts]
        return self.backend.to_host(self.backend.xp.stack(sums)).reshape(-1, len(self.density.parts))

    def energies(self) -> np.ndarray:
        """Return the energies [term, part] of the three `potentials`."""
        energies = self.traces(self.potentials(), self.density.matrices) / 2
        energies[2] = self.functional.energies
        return energies


class KohnShamPotential:
    """Gives the terms for the densities of some molecules, in turn.

    An SCF that needs few whole matrices can have `exact_exchange` in all of them.
    """

    def __init__(
        self,
        integrals: Integrals,
        exchange: Interaction | None,
        levels: FunctionalLevels,
        mols: Sequence[gto.Mole],
        exact_exchange: bool = False,
    ) -> None:
        self.backend, self._levels = integrals.backend, levels
        self._coulomb = integrals.coulomb_operator()
        self._exchange = integrals.exchange_operator(exchange) if exchange else None
        self.has_rough_exchange = self._exchange is not None and self._exchange.has_rough and not exact_exchange
        self._coarse: CoarsePotential | None = None
        #: The J of the free atoms, if the grid gives the rest.
        self._of_clouds: Array = None
        if levels.coarse and (auxmol := integrals.rough_fitting_basis()):
            clouds = Clouds(mols)
            on_points = self.backend.to_device(clouds.at(self.backend.to_host(levels.coarse.points)))
            self._coarse = CoarsePotential(levels.coarse, levels.functional, levels.coarse.coulomb(auxmol), on_points)
            self._of_clouds = cast(FittedIntegrals, integrals).coulomb_of(clouds.auxmol, clouds.coefficients)
        elif levels.coarse:
            self._coarse = CoarsePotential(levels.coarse, levels.functional)

    @property
    def has_rough(self) -> bool:
        return self._coarse is not None or self.has_rough_exchange

    def _exact_coulomb(self, density: Density) -> Array:
        totals = [density.matrices[spins].sum(axis=0) for spins in density.parts]
        return self._coulomb(Density(self.backend.xp.stack(totals)))

    def rough(self, density: Density) -> Terms:
        """The part of J that comes from the grid is in the functional's term."""
        coulomb = self._exact_coulomb(density) if self._of_clouds is None else self._of_clouds
        if self._exchange is None:
            exchange = 0 * density.matrices
        else:
            exchange = self._exchange.rough(density) if self.has_rough_exchange else self._exchange(density)
        functional = (self._coarse or self._levels.on_fine_grid)(density)
        return Terms(density, coulomb, exchange, functional, self.backend)

    def with_exact_exchange(self, rough: Terms) -> Terms:
        if self._exchange is None or not self.has_rough_exchange:
            return rough
        return replace(rough, exchange=self._exchange.refined(rough.density, rough.exchange))

    def exact(self, rough: Terms) -> Terms:
        terms = self.with_exact_exchange(rough)
        if self._of_clouds is not None:
            terms = replace(terms, coulomb=self._exact_coulomb(rough.density))
        if self._coarse:
            terms = replace(terms, functional=self._levels.on_fine_grid(rough.density))
        return terms

    def change_near(self, density: Density) -> OnOrbitals:
        """Return the map C -> (V[C Cᵀ] - V[density]) C of the rough level, for the density that `rough` had last.

        It makes no matrix, and needs the whole rough level of a large molecule.
        """
        assert self._coarse and self._of_clouds is not None and isinstance(self._exchange, FittedExchange)
        coarse, of_exchange = self._coarse, self._exchange.change_near(density.orbitals)
        weights = np.repeat(density.spins, density.spins) / 2

        def change_on(orbitals: Sequence[Array]) -> list[Array]:
            terms = zip(coarse.change_on(orbitals), weights.tolist(), of_exchange(orbitals))
            return [local - weight * exchange for local, weight, exchange in terms]

        return change_on
