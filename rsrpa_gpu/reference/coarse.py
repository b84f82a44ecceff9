"""The local part of the rough potential, on the coarse grid: the functional, and what J has beyond that of the atoms.

Each matrix is made as a change from the last one. A nearly dependent basis magnifies the rounding of a matrix a
millionfold, and that of a change vanishes as the SCF converges.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.base import Array
from ..integrals.operators import Density
from ..runtime.threads import consecutive
from .grid_coulomb import GridCoulomb
from .xc import Functional, Potential, Quadrature, functional_fields


@dataclass(frozen=True)
class _State:
    """A density of each part on the points, and its potentials there."""

    totals: Array  # ρ [part, point]
    hartree: Array  # [part, point]
    fields: Array  # [set, 4, point]


class CoarsePotential:
    """It is given the densities of some SCFs in turn.

    With a `coulomb`, it includes the potential of each part's density less its `clouds` [part, point].
    """

    def __init__(
        self, grid: Quadrature, functional: Functional, coulomb: GridCoulomb | None = None, clouds: Array = 0.0
    ) -> None:
        self._grid, self._functional, self._coulomb = grid, functional, coulomb
        self._last = _State(clouds, 0.0, 0.0)
        self._matrices: Array = 0.0
        self._parts: list[slice] = []

    def _density(self, orbitals: Sequence[Array], amplitudes: dict[int, Array] | None = None) -> Array:
        """Return ρ and ∇ρ [set, 4, point]. Put the orbitals' values and gradients on each block into `amplitudes`."""
        grid, xp = self._grid, self._grid.backend.xp
        stacked = grid.rounded(xp.concatenate(orbitals, axis=1))
        sets = consecutive(own.shape[1] for own in orbitals)
        rho = xp.empty((len(sets), 4, len(grid.weights)))

        def density_on(block: slice, kept: np.ndarray, values: Array) -> None:
            own = stacked[grid.rows(kept)].T @ values
            rho[..., block] = grid.density(own, sets)
            if amplitudes is not None:
                amplitudes[block.start] = own

        grid.each_block(density_on)
        return rho

    def _state(self, rho: Array) -> tuple[_State, Array]:
        """Return the state at a density, and its energy per volume [part, point]."""
        backend, last = self._grid.backend, self._last
        energies, fields = functional_fields(self._functional, rho, self._parts, backend)
        totals = backend.xp.stack([rho[spins, 0].sum(axis=0) for spins in self._parts])
        hartree = last.hartree
        if self._coulomb:
            hartree = hartree + self._coulomb.potentials(totals - last.totals)
            energies += totals * hartree / 2
            for spins, own in zip(self._parts, hartree):
                fields[spins, 0] += own
        return _State(totals, hartree, fields * self._grid.weights), energies

    def __call__(self, density: Density) -> Potential:
        grid, self._parts = self._grid, density.parts
        rho = self._density(density.orbitals)
        state, energies = self._state(rho)
        change, self._last = state.fields - self._last.fields, state
        self._matrices = self._matrices + grid.matrices(lambda block, *_: change[..., block], len(change))
        return grid.potential(grid.backend.xp.concatenate([rho[:, 0], energies]), self._matrices)

    def change_on(self, orbitals: Sequence[Array]) -> list[Array]:
        """Return (V[C Cᵀ] - V[the last density]) C for each set of orbitals C, without any matrix."""
        grid, backend = self._grid, self._grid.backend
        amplitudes: dict[int, Array] = {}
        state, _ = self._state(self._density(orbitals, amplitudes))
        scale, change = grid.scaled(state.fields - self._last.fields)
        sets, shape = (
            consecutive(own.shape[1] for own in orbitals),
            (len(orbitals[0]), sum(c.shape[1] for c in orbitals)),
        )

        def share(blocks: list[slice]) -> Array:
            total = backend.xp.zeros(shape)
            for block in blocks:
                kept, values = grid.functions(block)
                partners = amplitudes.pop(block.start)
                for own, field in zip(sets, change[:, :, None, block]):
                    with_values = backend.summed_product(field, partners[:, own], axis=-3)
                    partners[1:, own] = field[1:] * partners[0, own]
                    partners[0, own] = with_values
                total[grid.rows(kept)] += (values @ partners.swapaxes(1, 2)).sum(axis=0)
            return total

        products = scale * sum(backend.map(share, grid.groups))
        return [products[:, own] for own in sets]
