"""The orbital-rotation Hessians, built tile by tile from the factors.

    A+B = D + λ G₊      G₊ = 2sK - ξ (J + X)        K = (ia|jb),  J = (ij|ab),  X = (ib|ja)
    A-B = D + λ G₋      G₋ = ξ (X - J)              ξ = 0 for RPA, 1 for RPAx

K couples the two spins of an unrestricted reference. J and X do not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from ..backend.base import Array, Assembly, Layout, Tile
from ..runtime.threads import slices
from .space import ExcitationSpace, ProjectedSpace, Space

_PROJECTED_ROWS = 512


@dataclass(frozen=True)
class Band:
    """The rows ia of one occupied orbital i. In a projected space they are any rows of a channel."""

    channel: int
    orbital: int
    rows: slice


def bands(space: ExcitationSpace) -> list[Band]:
    return [
        Band(number, i, slice(start + i * len(channel.virtual), start + (i + 1) * len(channel.virtual)))
        for number, (channel, start) in enumerate(zip(space.channels, space.starts))
        for i in range(len(channel.occupied))
    ]


def row_bands(space: Space) -> list[Band]:
    """Return the bands of either kind of space."""
    if isinstance(space, ExcitationSpace):
        return bands(space)
    return [
        Band(number, k, slice(own.start + rows.start, own.start + rows.stop))
        for number, own in enumerate(space.ranges)
        for k, rows in enumerate(slices(own.stop - own.start, _PROJECTED_ROWS))
    ]


def swap_virtuals(rows: Array) -> Array:
    """Return M[ib, ja] in the place of M[ia, jb], for the band of one i and any number of j."""
    return rows.reshape(len(rows), -1, len(rows)).transpose(2, 1, 0).reshape(len(rows), -1)


def exchange_rows(space: Space, band: Band, direct: Array) -> Array:
    """Return a band of X within its channel, given that of K."""
    own = space.ranges[band.channel]
    if isinstance(space, ProjectedSpace):
        return space.exchange[band.channel][band.rows.start - own.start : band.rows.stop - own.start]
    return swap_virtuals(direct[:, own])


class Hessians:
    """Builds A+B and A-B, or with `triplet` those of a closed shell's triplet excitations."""

    def __init__(self, space: ExcitationSpace, exchange: bool, dtype: type = np.float64, triplet: bool = False) -> None:
        self.space, self.dtype = space, dtype
        self._direct_weight = 0.0 if triplet else 2.0 * space.spin_factor
        self._factors = space.factors.astype(dtype, copy=False)
        self._pair_factors = [channel.pair_factors for channel in space.channels] if exchange else None

    def tiles(self, band: Band) -> Iterator[Tile]:
        for number, (channel, start) in enumerate(zip(self.space.channels, self.space.starts)):
            shape = len(channel.occupied), len(channel.virtual)
            direct = self._factors[band.rows] @ self._factors[start : start + channel.size].T
            coulomb = None
            if self._pair_factors and number == band.channel:
                occupied, virtual = self._pair_factors[number]
                coulomb = (occupied[:, band.orbital].T @ virtual.reshape(len(virtual), -1)).reshape(*shape, -1)
            yield Tile(direct.reshape(-1, *shape), coulomb, band.rows.start, start)

    def target(self, couplings: Sequence[float], gaps: np.ndarray, layout: Layout, elements: int) -> Assembly:
        backend = self.space.backend
        plus, minus = (backend.xp.empty((len(couplings), elements), dtype=self.dtype) for _ in range(2))
        strengths = backend.to_device(np.array(couplings, dtype=np.float64))
        return Assembly(self._direct_weight, strengths, backend.to_device(gaps), layout, plus, minus)

    def fill(self, band: Band, target: Assembly) -> None:
        for tile in self.tiles(band):
            self.space.backend.assemble(tile, target)

    def blocks(self, couplings: Sequence[float], gaps: np.ndarray) -> list[tuple[Array, Array]]:
        """Return A+B and A-B of each symmetry block, stacked over λ. Zero `gaps` give λG₊ and λG₋."""
        backend = self.space.backend
        layout = Layout.of(self.space.blocks, backend)
        target = self.target(couplings, gaps, layout, layout.offsets[-1])
        list(backend.map(lambda band: self.fill(band, target), bands(self.space)))
        return [(layout.view(target.plus, k), layout.view(target.minus, k)) for k in range(len(layout.members))]


class ProjectedHessians:
    """The same for a projected space, which is small and holds J and X."""

    def __init__(self, space: ProjectedSpace, exchange: bool, dtype: type, triplet: bool) -> None:
        self.space, self._exchange, self._dtype = space, exchange, dtype
        self._direct_weight = 0.0 if triplet else 2.0 * space.spin_factor

    def blocks(self, couplings: Sequence[float], gaps: np.ndarray) -> list[tuple[Array, Array]]:
        space, backend = self.space, self.space.backend
        factors = space.factors.astype(self._dtype, copy=False)
        plus, minus = factors @ factors.T, backend.xp.zeros((space.size,) * 2, self._dtype)
        plus *= self._direct_weight
        for rows, exchange, coulomb in zip(space.ranges, space.exchange, space.coulomb if self._exchange else ()):
            plus[rows, rows] -= exchange + coulomb
            minus[rows, rows] = exchange - coulomb
        strengths = backend.to_device(np.array(couplings, dtype=self._dtype))[:, None, None]
        hessians = strengths * plus, strengths * minus
        for matrices in hessians:
            matrices.reshape(len(couplings), -1)[:, :: space.size + 1] += backend.to_device(gaps)
        return [hessians]


AnyHessians = Hessians | ProjectedHessians


def hessians_of(space: Space, exchange: bool, dtype: type = np.float64, triplet: bool = False) -> AnyHessians:
    if isinstance(space, ProjectedSpace):
        return ProjectedHessians(space, exchange, dtype, triplet)
    return Hessians(cast(ExcitationSpace, space), exchange, dtype, triplet)


class Kernels(Protocol):
    """G₊ and G₋ on some excitations, as operators on row vectors."""

    gaps: np.ndarray
    dtype: type

    def diagonals(self) -> tuple[Array, Array]: ...

    def apply(self, for_plus: Array, for_minus: Array) -> tuple[Array, Array]: ...


@dataclass
class StoredKernels:
    gaps: np.ndarray
    dtype: type
    plus: Array
    minus: Array

    def diagonals(self) -> tuple[Array, Array]:
        return self.plus.diagonal(), self.minus.diagonal()

    def apply(self, for_plus: Array, for_minus: Array) -> tuple[Array, Array]:
        return for_plus @ self.plus, for_minus @ self.minus


class RebuiltKernels:
    """Holds no n×n matrix: each product makes the tiles again. Symmetry is not used."""

    def __init__(self, hessians: Hessians) -> None:
        self._hessians, self._space = hessians, hessians.space
        self.gaps, self.dtype = hessians.space.gaps, hessians.dtype
        layout = Layout.of([np.arange(self._space.size)], self._space.backend)
        self._template = hessians.target([1.0], 0 * self.gaps, layout, 0)

    def _rows(self, band: Band) -> StoredKernels:
        size, model = self._space.size, self._template
        plus, minus = self._space.backend.xp.empty((2, 1, (band.rows.stop - band.rows.start) * size), self.dtype)
        origin = band.rows.start * size
        self._hessians.fill(
            band, Assembly(model.direct_weight, model.couplings, model.gaps, model.layout, plus, minus, origin)
        )
        return StoredKernels(self.gaps, self.dtype, plus.reshape(-1, size), minus.reshape(-1, size))

    def diagonals(self) -> tuple[Array, Array]:
        backend = self._space.backend

        def part(band: Band) -> Array:
            rows = self._rows(band)
            return backend.xp.stack([rows.plus[:, band.rows].diagonal(), rows.minus[:, band.rows].diagonal()])

        plus, minus = backend.xp.concatenate(list(backend.map(part, bands(self._space))), axis=1)
        return plus, minus

    def apply(self, for_plus: Array, for_minus: Array) -> tuple[Array, Array]:
        backend = self._space.backend
        plus, minus = backend.xp.empty_like(for_plus), backend.xp.empty_like(for_minus)

        def part(band: Band) -> None:
            rows = self._rows(band)
            plus[:, band.rows], minus[:, band.rows] = for_plus @ rows.plus.T, for_minus @ rows.minus.T

        list(backend.map(part, bands(self._space)))
        return plus, minus


def exchange_kernels(space: Space, dtype: type, stored: bool, triplet: bool = False) -> list[Kernels]:
    """Return the RPAx kernels: one per symmetry block if they are `stored`, else one for the whole space."""
    hessians = hessians_of(space, True, dtype, triplet)
    if not stored and isinstance(hessians, Hessians):
        return [RebuiltKernels(hessians)]
    blocks = hessians.blocks([1.0], 0 * space.gaps)
    return [
        StoredKernels(space.gaps[rows], dtype, plus[0], minus[0]) for rows, (plus, minus) in zip(space.blocks, blocks)
    ]
