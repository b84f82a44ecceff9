"""The functional's part of a gradient, on the arrays of either side, with the grid moving along with the atoms.

For the density u = (ρ, ∇ρ) of the reference and u′ of the relaxed correction, it is the derivative of

    ∫ e(u) + v(u)·u′        with v = de/du and f = dv/du
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.base import Array, Backend
from ..reference.grids import AtomicGrids
from ..reference.xc import FieldsOn, FunctionValues, LocalTerm, Quadrature
from ..runtime.progress import counted
from ..runtime.threads import slices
from .becke import BeckeCells

#: Maps densities and gradients on points to the energy per electron and its first and second derivatives.
SecondDerivatives = Callable[[Array], Sequence[Array]]
#: Where PySCF puts ∂x∂y of a function, by x and y.
_SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))
#: The fewest points that are worth a product, and the numbers that each function takes on one of them.
LEAST_POINTS, VALUES_IN_HAND = 384, 24


@dataclass(frozen=True)
class Functional:
    """A functional at the density of a reference."""

    evaluate: SecondDerivatives
    #: [spin, function, orbital], such that C Cᵀ is each spin's density matrix. Columns of zeros fill it up.
    orbitals: Array
    backend: Backend

    def density(self, values: Array, products: Array) -> Array:
        """Return u [spin, 4, point], from the functions and their products with each symmetric density matrix."""
        density = self.backend.summed_product(products[:, None], values[:4], axis=-2).astype(float, copy=False)
        density[:, 1:] *= 2
        return density

    def derivatives(self, density: Array) -> tuple[Array, Array, Array]:
        """Return e per volume, v [spin, 4, point] and f [spin and 4, spin and 4, point]."""
        per_electron, first, second = self.evaluate(density if len(density) == 2 else density[0])[:3]
        size = 4 * len(density)
        return per_electron * density[:, 0].sum(axis=0), first.reshape(density.shape), second.reshape(size, size, -1)

    def induced(self, kernel: Array, change: Array) -> Array:
        """Return f u′."""
        return (kernel * change.reshape(len(kernel), -1)).sum(axis=1).reshape(change.shape)


def _among(kept: np.ndarray, size: int) -> Any:
    """Return the index of some functions in a stack of matrices."""
    return (slice(None), *np.ix_(kept, kept)) if len(kept) < size else ...


class FunctionalOnGrid:
    """Gives the matrices of v, and of f u′. f is kept from the first call."""

    def __init__(
        self, functional: Functional, grid: Quadrature, average: Callable[[Array], Array] | None = None
    ) -> None:
        """The grid may be a half plane, whose matrices need an `average` about the axis."""
        self._functional, self._grid, self._average = functional, grid, average or (lambda matrices: matrices)
        self._orbitals = grid.rounded(functional.orbitals)
        self._kernels: dict[int, Array] = {}

    def _density(self, kept: np.ndarray, values: Array) -> Array:
        orbitals = self._orbitals if len(kept) == self._orbitals.shape[1] else self._orbitals[:, kept]
        amplitudes = orbitals.swapaxes(1, 2)[:, None] @ values
        density = (amplitudes[:, :1] * amplitudes).sum(axis=2).astype(float, copy=False)
        density[:, 1:] *= 2
        return density

    def _potential(self, block: slice, kept: np.ndarray, values: Array) -> Array:
        """Return the weighted v on a block, and keep its f."""
        _, first, second = self._functional.derivatives(self._density(kept, values))
        self._kernels[block.start] = second * self._grid.weights[block]
        return first * self._grid.weights[block]

    def _matrices(self, field_on: FieldsOn) -> Array:
        return self._average(self._grid.matrices(field_on, len(self._orbitals)))

    def potential(self) -> Array:
        return self._matrices(self._potential)

    def potential_of(self, term: LocalTerm) -> Array:
        """Return the matrix of another term, which depends on the total density alone."""

        def field_on(block: slice, kept: np.ndarray, values: Array) -> Array:
            return term(self._density(kept, values).sum(axis=0))[1][None] * self._grid.weights[block]

        return self._average(self._grid.matrices(field_on, 1))[0]

    def __call__(self, changes: Array) -> Array:
        """Return the response to changes of the density matrices."""
        scale = abs(changes).max() + 1e-300
        matrices = self._grid.rounded(self._average(changes) / scale)

        def field_on(block: slice, kept: np.ndarray, values: Array) -> Array:
            if block.start not in self._kernels:
                self._potential(block, kept, values)
            change = self._functional.density(values, matrices[_among(kept, len(matrices[0]))] @ values[0])
            return self._functional.induced(self._kernels[block.start], change)

        return scale * self._matrices(field_on)


@dataclass(frozen=True)
class FunctionalGradient:
    functional: Functional
    values: FunctionValues
    corrections: Array  # the matrices of u′
    weight: float  # of the reference's own energy, ∫ e
    #: Further terms of the energy, at the reference's total density.
    added: Sequence[LocalTerm] = ()

    def _block(self, points: Array, weights: Array) -> tuple[Array, Array]:
        """Return the gradient by each function's centre [function, 3], and the terms of the integral."""
        functional, xp, size = self.functional, self.functional.backend.xp, self.corrections.shape[1]
        kept, values = self.values(points, 2)
        rows = slice(None) if len(kept) == size else kept
        orbitals, corrections = functional.orbitals[:, rows], self.corrections[_among(kept, size)]
        matrices = (lambda x: orbitals @ (orbitals.swapaxes(1, 2) @ x)), (lambda x: corrections @ x)
        products = [times(values[0]) for times in matrices]
        density, correction = (functional.density(values, product) for product in products)
        energy, first, second = functional.derivatives(density)
        own_energy, own_first = self.weight * energy, self.weight * first
        for value, derivatives in (term(density.sum(axis=0)) for term in self.added):
            own_energy += value
            own_first += derivatives
        fields = weights * (own_first + functional.induced(second, correction)), weights * first
        summed = functional.backend.summed_product
        spread: Array = sum(
            times(summed(field[:, :, None], values[:4], axis=-3)) for times, field in zip(matrices, fields)
        )
        bent = summed(xp.concatenate(fields)[:, 1:, None], xp.concatenate(products)[:, None], axis=-4)
        terms = summed(values[1:4], spread.sum(axis=0), axis=-1)
        for x, y in np.ndindex(3, 3):
            terms[x] += summed(values[_SECOND[x][y]], bent[y], axis=-1)
        gradient = xp.zeros((size, 3))
        gradient[rows] = -2 * terms.T
        return gradient, weights * (own_energy + (first * correction).sum(axis=(0, 1)))

    def __call__(self, grids: AtomicGrids) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient by the functions' centres [function, 3], and that by the grid's [centre, 3]."""
        backend, cells = self.functional.backend, BeckeCells(grids.grids, self.functional.backend)
        step = max(LEAST_POINTS, backend.batch_bytes // (8 * VALUES_IN_HAND * self.corrections.shape[1]))

        def part(piece: tuple[int, np.ndarray]) -> Array:
            centre, chosen = piece
            points, weights = (backend.to_device(arrays[centre][chosen]) for arrays in (grids.points, grids.weights))
            by_function, terms = self._block(points, weights)
            by_centre = cells.gradient(centre, points, terms)
            by_centre[centre] -= by_function.sum(axis=0)
            return backend.xp.concatenate([by_function, by_centre])

        weighty = [np.flatnonzero(np.abs(weights) > 1e-16) for weights in grids.weights]
        pieces = [(centre, kept[rows]) for centre, kept in enumerate(weighty) for rows in slices(len(kept), step)]
        total = backend.to_host(sum(counted(backend.map(part, pieces), "functional's gradient", len(pieces))))
        return total[: -len(weighty)], total[-len(weighty) :]
