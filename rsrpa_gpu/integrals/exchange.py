"""K = Σ_P L_P D L_P from factors. Its rough level has the leading ones alone."""

from collections.abc import Sequence

import numpy as np

from ..backend.base import Array, Backend
from ..numerics.svd import thin_svd
from ..runtime.threads import consecutive
from .factors import Factors, PackedFactors
from .operators import Density, Operator

_ROUNDING = 1e-14


def _low_rank(matrix: Array, backend: Backend) -> tuple[Array, Array]:
    """Return A and B, as narrow as rounding allows, with matrix = A Bᵀ."""
    if float(abs(matrix - matrix.T).max()) <= _ROUNDING * float(abs(matrix).max()):
        values, right = backend.eigh(matrix)
        left = right
    else:
        left, values, transposed = map(backend.to_device, thin_svd(backend.to_host(matrix)))
        right = transposed.T
    sizes = np.abs(backend.to_host(values))
    kept = backend.to_device(np.flatnonzero(sizes > _ROUNDING * sizes.max()))
    return left[:, kept] * values[kept], right[:, kept]


class ExchangeChange:
    """Maps each set of orbitals C to (K[C Cᵀ] - K[C₀ C₀ᵀ]) C, for sets near their `starts` C₀. With δ = C - C₀ that is

        Σ_P (L_P δ)(Cᵀ L_P C) + (L_P C₀)(δᵀ L_P C)

    All is in float32, whose rounding vanishes with δ.
    """

    def __init__(self, factors: PackedFactors, starts: Sequence[Array]) -> None:
        self._factors, self._xp = factors.in_float32(), factors.backend.xp
        self._sets = consecutive(own.shape[1] for own in starts)
        self._starts = self._xp.concatenate(starts, axis=1)
        self._halves = dict(self._factors.each_half(self._starts, lambda rows, half: (rows.start, half)))

    def __call__(self, orbitals: Sequence[Array]) -> list[Array]:
        xp, size = self._xp, len(self._starts)
        stacked = xp.concatenate(orbitals, axis=1)
        rounded = [own.astype(np.float32) for own in orbitals]

        def piece(rows: slice, changes: Array) -> Array:
            products = []
            for own, c in zip(self._sets, rounded):
                change, start = (half[:, own].reshape(-1, size) for half in (changes, self._halves[rows.start]))
                of_change = change @ c
                products.append(change.T @ (start @ c + of_change) + start.T @ of_change)
            return xp.concatenate(products, axis=1)

        total = sum(self._factors.each_half(stacked - self._starts, piece), xp.zeros(stacked.shape))
        return [total[:, own] for own in self._sets]


class FittedExchange(Operator):
    def __init__(self, factors: Factors) -> None:
        self._factors, self._leading = factors, factors.grading.leading(factors.rows)
        self.has_rough = self._leading < factors.rows

    def _halves(self, density: Density) -> list[tuple[Array, Array]]:
        known = [(c, c) for c in density.orbitals]
        return known or [_low_rank(matrix, self._factors.backend) for matrix in density.matrices]

    def __call__(self, density: Density) -> Array:
        return self._factors.exchange(self._halves(density))

    def rough(self, density: Density) -> Array:
        return self._factors.between(0, self._leading).exchange(self._halves(density))

    def refined(self, density: Density, rough: Array) -> Array:
        if not self.has_rough:
            return rough
        return rough + self._factors.between(self._leading, self._factors.rows).exchange(self._halves(density))

    def at_hand(self) -> Operator:
        return FittedExchange(self._factors.at_hand())

    def change_near(self, orbitals: Sequence[Array]) -> ExchangeChange:
        fewest = self._factors.between(0, self._factors.grading.thinned.leading(self._factors.rows))
        assert isinstance(fewest, PackedFactors)
        return ExchangeChange(fewest, orbitals)


class ExchangeByChanges(FittedExchange):
    """For slow float64: the rough K of one SCF's densities in turn, each in float32 as a change from the last.

        C Cᵀ - C₀ C₀ᵀ = ½ (C U - C₀)(C U + C₀)ᵀ + transpose

    holds for any rotation U. That which brings C closest to C₀ makes the rounding vanish with the change.
    """

    def __init__(self, factors: Factors) -> None:
        super().__init__(factors)
        self._rounded = factors.between(0, self._leading).in_float32()
        self._orbitals: list[Array] = []
        self._matrices: Array = 0.0

    def _change(self, new: Array, old: Array) -> tuple[Array, Array]:
        xp, width = self._factors.backend.xp, max(new.shape[1], old.shape[1], 1)
        new, old = (xp.concatenate([c, xp.zeros((len(c), width - c.shape[1]))], axis=1) for c in (new, old))
        left, _, right = xp.linalg.svd(new.T @ old)
        turned = new @ (left @ right)
        return (turned - old) / 2, turned + old

    def rough(self, density: Density) -> Array:
        before = self._orbitals or [c[:, :0] for c in density.orbitals]
        change = self._rounded.exchange([self._change(*pair) for pair in zip(density.orbitals, before)])
        self._orbitals, self._matrices = list(density.orbitals), self._matrices + change + change.swapaxes(1, 2)
        return self._matrices

    def refined(self, density: Density, rough: Array) -> Array:
        return self(density)


def fitted_exchange(factors: Factors) -> Operator:
    """Return the operator for one SCF. Factors that are too few to be graded stay in float64 on any card."""
    if factors.backend.has_slow_float64 and factors.grading.leading(factors.rows) < factors.rows:
        return ExchangeByChanges(factors)
    return FittedExchange(factors)
