"""Second-order and screened-exchange energies, one band of rows at a time.

MP2 = ½ tr[(sK - X) T]  with  T = -sK/(D + D'),  and SOSEX the same with the direct-RPA amplitudes T.
"""

from collections.abc import Callable

from ..backend.base import Array
from .hessians import Band, bands
from .space import Correlation, ExcitationSpace


def antisymmetrised_trace(space: ExcitationSpace, amplitudes: Callable[[slice, Array], Array]) -> float:
    """Return ½ tr[(sK - X) T].

    All three are symmetric, so each band of rows goes up to the diagonal only. `amplitudes` makes such a
    piece of T, from the slice of its rows and the same piece of K.
    """

    def part(band: Band) -> Array:
        count, same_spin = band.rows.stop - band.rows.start, slice(space.starts[band.channel], None)
        direct = space.factors[band.rows] @ space.factors[: band.rows.stop].T
        piece = amplitudes(band.rows, direct)
        weighted = space.spin_factor * direct
        weighted[:, same_spin] -= direct[:, same_spin].reshape(count, -1, count).transpose(2, 1, 0).reshape(count, -1)
        weighted *= piece
        return weighted.sum() - weighted[:, band.rows].sum() / 2

    return float(sum(space.backend.map(part, bands(space))))


def mp2_energy(space: ExcitationSpace) -> Correlation:
    scaled = space.backend.to_device(-space.gaps / space.spin_factor)
    energy = antisymmetrised_trace(space, lambda rows, direct: direct / (scaled[rows, None] + scaled[: rows.stop]))
    return Correlation(energy, "direct")
