"""Second-order and screened-exchange energies, one tile at a time.

MP2 = ½ tr[(sK - X) T]  with  T = -sK/(D + D'),  and SOSEX the same with the direct-RPA amplitudes T.
"""

from collections.abc import Callable
from typing import cast

from ..backend.base import Array
from ..runtime.progress import counted
from ..runtime.threads import slices
from .densities import SpaceDensities
from .hessians import Band, bands, exchange_rows, row_bands, swap_virtuals
from .space import Correlation, ExcitationSpace, ProjectedSpace, Space

#: Makes a tile of T from the slices of its rows and columns, and the same tile of K.
Amplitudes = Callable[[slice, slice, Array], Array]
#: The columns of a tile, if a band has more.
WIDEST_TILE = 4096


def _whole_trace(space: ExcitationSpace, amplitudes: Amplitudes) -> float:
    """All three matrices are symmetric, so each band of rows goes up to the diagonal only."""

    def tile(band: Band, columns: slice, same_spin: bool) -> Array:
        count, direct = band.rows.stop - band.rows.start, space.factors[band.rows] @ space.factors[columns].T
        weighted = space.spin_factor * direct
        if same_spin:
            weighted -= swap_virtuals(direct)
        weighted *= amplitudes(band.rows, columns, direct)
        return weighted.sum() - (weighted[:, -count:].sum() / 2 if columns.stop == band.rows.stop else 0)

    def part(band: Band) -> Array:
        start, count = space.starts[band.channel], band.rows.stop - band.rows.start
        total = sum(tile(band, columns, False) for columns in slices(start, WIDEST_TILE))
        for orbitals in slices(band.orbital + 1, WIDEST_TILE // count):
            total = total + tile(band, slice(start + orbitals.start * count, start + orbitals.stop * count), True)
        return total

    return float(sum(counted(space.backend.map(part, bands(space)), "pairs", len(bands(space)))))


def _projected_trace(space: ProjectedSpace, amplitudes: Amplitudes) -> float:
    total = 0.0
    for own, exchange in zip(space.ranges, space.exchange):
        for band in slices(len(exchange), WIDEST_TILE**2 // space.size):
            rows = slice(own.start + band.start, own.start + band.stop)
            direct = space.factors[rows] @ space.factors.T
            piece = amplitudes(rows, slice(None), direct)
            total = total + space.spin_factor * (direct * piece).sum() - (exchange[band] * piece[:, own]).sum()
    return float(total) / 2


def antisymmetrised_trace(space: Space, amplitudes: Amplitudes) -> float:
    """Return ½ tr[(sK - X) T]."""
    if isinstance(space, ProjectedSpace):
        return _projected_trace(space, amplitudes)
    return _whole_trace(cast(ExcitationSpace, space), amplitudes)


def mp2_energy(space: Space) -> Correlation:
    scaled = space.backend.to_device(-space.gaps / space.spin_factor)
    energy = antisymmetrised_trace(space, lambda rows, columns, direct: direct / (scaled[rows, None] + scaled[columns]))
    return Correlation(energy, "direct")


def add_mp2_densities(densities: SpaceDensities, weight: float = 1.0) -> None:
    """With t = K/(D + D′) and u = (sK - X)/(D + D′): dE/dK = -s (s t + u)/2, dE/dX = s t/2, and dE/dD = s t u."""
    space, spin = densities.space, densities.space.spin_factor
    gaps, scale = space.backend.to_device(space.gaps), weight * spin
    for band in counted(row_bands(space), "densities"):
        own, direct = space.ranges[band.channel], space.factors[band.rows] @ space.factors.T
        denominators = gaps[band.rows, None] + gaps
        amplitudes = direct / denominators
        weighted = spin * amplitudes
        weighted[:, own] -= exchange_rows(space, band, direct) / denominators[:, own]
        densities.add_gap_derivative(scale * amplitudes, weighted)
        by_direct = -scale / 2 * (spin * amplitudes + weighted)
        densities.add_integral_derivatives(band, by_direct, scale / 2 * amplitudes[:, own])
