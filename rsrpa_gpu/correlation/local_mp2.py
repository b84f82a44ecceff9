"""The densities of the whole MP2 energy at fourth order, from the amplitudes' factors t = Y Yᵀ.

With u = s t - tˣ, where tˣ[ia, jb] = t[ib, ja],

    dE/dV = -2s u V        dE/dD = s Y (u Y)ᵀ
"""

from dataclasses import dataclass

from ..backend.base import Array
from ..runtime.progress import counted
from .amplitudes import Amplitudes, LocalFactors
from .natural import WideSpaces


@dataclass(frozen=True)
class LocalDensities:
    """The derivatives by one channel's V [i, a, p] and by its two Fock matrices, in local occupied orbitals."""

    factors: Array
    occupied: Array
    virtual: Array


def second_order_densities(local: LocalFactors, amplitudes: Amplitudes, wide: WideSpaces, spin: int) -> LocalDensities:
    xp, factors = wide.backend.xp, local.amplitudes
    count, order, _ = factors.shape
    eigenvalues = spin * amplitudes.eigenvalues.astype(factors.dtype)
    overlaps = spin * amplitudes.overlaps.astype(factors.dtype)
    by_factors = xp.empty(local.integrals.shape, factors.dtype)
    by_occupied, by_virtual = xp.empty((count, count)), xp.zeros((order, order))

    def band(i: int) -> Array:
        on_integrals, on_amplitudes = wide.exchange_products(i)
        by_factors[i] = -2 * spin * (factors[i] @ overlaps - on_integrals)
        weighted = spin * (factors[i] * eigenvalues - on_amplitudes)
        by_occupied[i] = -(factors.reshape(count, -1) @ weighted.ravel())
        return factors[i] @ weighted.T

    for part in counted(wide.backend.map(band, range(count)), "second order's derivative", count):
        by_virtual += part
    return LocalDensities(by_factors, (by_occupied + by_occupied.T) / 2, (by_virtual + by_virtual.T) / 2)
