"""The functional's part of a gradient, with the grid moving along with the atoms.

For the density u = (ρ, ∇ρ) of the reference and u′ of the relaxed correction, it is the derivative of

    ∫ e(u) + v(u)·u′        with v = de/du and f = dv/du
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto

from ..reference.grids import AtomicGrids
from ..reference.xc import Quadrature
from ..runtime.progress import counted
from ..runtime.threads import parallel_map, slices
from .becke import BeckeCells

#: Maps densities and gradients on points to the energy per electron and its first and second derivatives.
SecondDerivatives = Callable[[np.ndarray], Sequence[np.ndarray]]
_POINTS = 384
#: Where PySCF puts ∂x∂y of a function, by x and y.
_SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))


def _on_grid(values: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Return u [spin, 4, point], from the functions and their products with each symmetric density matrix."""
    density = np.einsum("snp,xnp->sxp", products, values[:4])
    density[:, 1:] *= 2
    return np.asarray(density)


def _derivatives(functional: SecondDerivatives, density: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return e per volume, v [spin, 4, point] and f [spin and 4, spin and 4, point]."""
    per_electron, first, second = functional(density if len(density) == 2 else density[0])[:3]
    size = 4 * len(density)
    return per_electron * density[:, 0].sum(axis=0), first.reshape(density.shape), second.reshape(size, size, -1)


class KernelOnGrid:
    """Applies f to changes of the density matrices. f itself is kept from the first call."""

    def __init__(
        self,
        quadrature: Quadrature,
        functional: SecondDerivatives,
        densities: np.ndarray,
        average: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:
        self._average = average  # about the axis, if the quadrature is a half plane
        self._quadrature, self._functional, self._densities = quadrature, functional, densities
        self._kernels: dict[int, np.ndarray] = {}

    def __call__(self, changes: np.ndarray) -> np.ndarray:
        changes = self._average(changes)

        def share(blocks: list[slice]) -> np.ndarray:
            halves = np.zeros(changes.shape)
            for block in blocks:
                kept, values = self._quadrature.functions(block)
                where: Any = (slice(None), *np.ix_(kept, kept)) if len(kept) < changes.shape[1] else ...
                if block.start not in self._kernels:
                    second = _derivatives(self._functional, _on_grid(values, self._densities[where] @ values[0]))[2]
                    self._kernels[block.start] = second * self._quadrature.weights[block]
                change = _on_grid(values, changes[where] @ values[0])
                field = np.einsum("xyp,yp->xp", self._kernels[block.start], change.reshape(4 * len(change), -1))
                field = field.reshape(change.shape)
                field[:, 0] /= 2  # the matrix is this half plus its transpose
                halves[where] += values[0] @ np.einsum("sxp,xnp->snp", field, values).swapaxes(1, 2)
            return halves

        halves = np.asarray(sum(parallel_map(share, self._quadrature.groups)))
        return self._average(halves + halves.swapaxes(1, 2))


@dataclass(frozen=True)
class FunctionalGradient:
    mol: gto.Mole
    grids: AtomicGrids
    functional: SecondDerivatives
    densities: np.ndarray  # of the reference, per spin
    corrections: np.ndarray
    weight: float  # of the reference's own energy, ∫ e

    def _block(self, points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient by each function's centre [function, 3], and the terms of the integral."""
        values = self.mol.eval_gto(f"GTOval_{'cart' if self.mol.cart else 'sph'}_deriv2", points).swapaxes(1, 2)
        products = [matrices @ values[0] for matrices in (self.densities, self.corrections)]
        density, correction = (_on_grid(values, product) for product in products)
        energy, first, second = _derivatives(self.functional, density)
        induced = np.einsum("xyp,yp->xp", second, correction.reshape(len(second), -1)).reshape(first.shape)
        fields = weights * (self.weight * first + induced), weights * first
        spread, bent = np.zeros(values.shape[1:]), np.zeros((3, *values.shape[1:]))
        for matrices, product, field in zip((self.densities, self.corrections), products, fields):
            spread += (matrices @ np.einsum("sxp,xnp->snp", field, values[:4])).sum(axis=0)
            bent += np.einsum("sxp,snp->xnp", field[:, 1:], product)
        gradient = np.vecdot(values[1:4], spread)
        for x, y in np.ndindex(3, 3):
            gradient[x] += np.vecdot(values[_SECOND[x][y]], bent[y])
        return -2 * gradient.T, weights * (self.weight * energy + (first * correction).sum(axis=(0, 1)))

    def __call__(self) -> np.ndarray:
        cells, atoms = BeckeCells(self.grids.grids), self.grids.atoms
        owners = np.repeat(self.mol._bas[:, gto.ATOM_OF], np.diff(self.mol.ao_loc))

        def part(piece: tuple[int, np.ndarray]) -> np.ndarray:
            centre, chosen = piece
            points, gradient = self.grids.points[centre][chosen], np.zeros((self.mol.natm, 3))
            by_function, terms = self._block(points, self.grids.weights[centre][chosen])
            np.add.at(gradient, owners, by_function)
            gradient[atoms[centre]] -= by_function.sum(axis=0)
            gradient[atoms] += cells.gradient(centre, points, terms)
            return gradient

        weighty = [np.flatnonzero(np.abs(weights) > 1e-16) for weights in self.grids.weights]
        pieces = [(centre, kept[rows]) for centre, kept in enumerate(weighty) for rows in slices(len(kept), _POINTS)]
        return np.asarray(sum(counted(parallel_map(part, pieces), "functional's gradient", len(pieces))))
