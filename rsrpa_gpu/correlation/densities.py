"""The derivatives of a correlation energy by its ingredients: the factors V, the matrices X and J, and D.

A solver's adjoint adds them up in a `SpaceDensities`, and need not know whether its space is truncated.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..backend.base import Array, Backend
from .hessians import Band, row_bands, swap_virtuals
from .space import ExcitationSpace, ProjectedSpace, Space


@dataclass(frozen=True)
class PairDensities:
    """dE/dJ [iα, jβ], for the occupied orbitals of a `rotation`, each with its natural `virtuals` or else with all."""

    matrix: Array
    rotation: np.ndarray
    virtuals: list[Array] | None = None
    #: J has left out the pairs whose (ij|ij) is below this.
    negligible: float = -1.0


@dataclass(frozen=True)
class ChannelDensities:
    """dE = factors·dV + occupied·dF + virtual·dF + coulomb·dJ, in the canonical orbitals of one spin channel."""

    factors: Array  # [P, i, a]
    occupied: Array
    virtual: Array
    coulomb: PairDensities | None

    def on_host(self, backend: Backend) -> "ChannelDensities":
        to_host, pairs = backend.to_host, self.coulomb
        if pairs is not None:
            virtuals = pairs.virtuals and [to_host(block) for block in pairs.virtuals]
            pairs = replace(pairs, matrix=to_host(pairs.matrix), virtuals=virtuals)
        return ChannelDensities(to_host(self.factors), to_host(self.occupied), to_host(self.virtual), pairs)


class SpaceDensities(ABC):
    """All start at zero. Each derivative by a matrix is symmetric, and is given in bands of rows."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.factors = space.backend.xp.zeros(space.factors.shape)  # [x, P]
        #: For each channel, or nothing without the exchange kernel.
        self.coulomb: list[Array] = []
        self._rounded: dict[np.dtype, Array] = {}

    @abstractmethod
    def add_gap_derivative(self, left: Array, right: Array) -> None:
        """Add dE/dD = leftᵀ right, made symmetric."""

    @abstractmethod
    def add_integral_derivatives(self, band: Band, by_direct: Array, by_exchange: Array) -> None:
        """Add the rows of dE/dK, which may be overwritten, and those of dE/dX within the band's channel."""

    def _add_direct(self, band: Band, by_direct: Array) -> None:
        if by_direct.dtype not in self._rounded:
            self._rounded[by_direct.dtype] = self.space.factors.astype(by_direct.dtype, copy=False)
        self.factors[band.rows] += 2 * (by_direct @ self._rounded[by_direct.dtype])

    def add_kernel_derivatives(self, plus: Array, minus: Array, exchange: bool) -> None:
        """Add dE/dG₊ and dE/dG₋, where G₊ = 2sK - ξ (J + X) and G₋ = ξ (X - J). Both are overwritten."""
        space, ranges = self.space, self.space.ranges
        for band in row_bands(space):
            own, by_direct = ranges[band.channel], 2 * space.spin_factor * plus[band.rows]
            if exchange:
                self.add_integral_derivatives(band, by_direct, minus[band.rows, own] - plus[band.rows, own])
            else:
                self._add_direct(band, by_direct)
        if exchange:
            plus += minus
            plus *= -1
            self.coulomb = [plus[own, own] for own in ranges]


class WholeDensities(SpaceDensities):
    """Here X is K with its virtuals swapped, and D[ia, jb] = δᵢⱼ F[a, b] - F[i, j] δ_ab."""

    def __init__(self, space: ExcitationSpace) -> None:
        super().__init__(space)
        zeros = space.backend.xp.zeros
        self._occupied = [zeros((len(channel.occupied),) * 2) for channel in space.channels]
        self._virtual = [zeros((len(channel.virtual),) * 2) for channel in space.channels]

    def add_gap_derivative(self, left: Array, right: Array) -> None:
        for rows, occupied, virtual in zip(self.space.ranges, self._occupied, self._virtual):
            first, second = (side[:, rows].reshape(len(side), len(occupied), len(virtual)) for side in (left, right))
            among_virtual = first.reshape(-1, len(virtual)).T @ second.reshape(-1, len(virtual))
            among_occupied = (first @ second.swapaxes(1, 2)).sum(axis=0)
            virtual += (among_virtual + among_virtual.T) / 2
            occupied -= (among_occupied + among_occupied.T) / 2

    def add_integral_derivatives(self, band: Band, by_direct: Array, by_exchange: Array) -> None:
        by_direct[:, self.space.ranges[band.channel]] += swap_virtuals(by_exchange)
        self._add_direct(band, by_direct)

    def by_channel(self) -> list[ChannelDensities]:
        channels = []
        for number, (rows, occupied, virtual) in enumerate(zip(self.space.ranges, self._occupied, self._virtual)):
            factors = self.space.backend.xp.ascontiguousarray(self.factors[rows].T)
            pairs = PairDensities(self.coulomb[number], np.eye(len(occupied))) if self.coulomb else None
            channels.append(
                ChannelDensities(factors.reshape(-1, len(occupied), len(virtual)), occupied, virtual, pairs)
            )
        return channels


class KeptDensities(SpaceDensities):
    """Here X and D are matrices of their own, one for each channel."""

    def __init__(self, space: ProjectedSpace) -> None:
        super().__init__(space)
        self.exchange = [space.backend.xp.zeros(block.shape, block.dtype) for block in space.exchange]
        #: dE/dD, yet to be made symmetric.
        self.gaps = [space.backend.xp.zeros(block.shape, block.dtype) for block in space.exchange]

    def add_gap_derivative(self, left: Array, right: Array) -> None:
        for rows, total in zip(self.space.ranges, self.gaps):
            first, second = (side[:, rows].astype(total.dtype, copy=False) for side in (left, right))
            total += first.T @ second

    def add_integral_derivatives(self, band: Band, by_direct: Array, by_exchange: Array) -> None:
        start = self.space.ranges[band.channel].start
        self.exchange[band.channel][band.rows.start - start : band.rows.stop - start] += by_exchange
        self._add_direct(band, by_direct)


def zero_densities(space: Space) -> SpaceDensities:
    return KeptDensities(space) if isinstance(space, ProjectedSpace) else WholeDensities(cast(ExcitationSpace, space))
