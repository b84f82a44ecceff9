"""The densities of the whole MP2 energy at fourth order, and its split by fragments, from the factors t = Y Yᵀ.

With u = s t - tˣ, where tˣ[ia, jb] = t[ib, ja],

    dE/dV = -2s u V        dE/dD = s Y (u Y)ᵀ
"""

from dataclasses import dataclass

import numpy as np

from ..backend.base import Array, Backend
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


class SecondOrderByFragments:
    """Gathers E[A, B] = -(s²/2) tr[O_Aᵀ O_B] + (s/2) Σ tr[X t] of their pairs. O_A is Σ Vᵢᵀ Yᵢ over A's i."""

    def __init__(self, fragments: int, spin: int, backend: Backend) -> None:
        self._spin, self._backend = spin, backend
        self._overlaps: Array = 0.0
        self._exchange = np.zeros((fragments, fragments))

    def add(self, local: LocalFactors, exchange_pairs: np.ndarray, owners: np.ndarray) -> None:
        """Take in one channel."""
        members = 1.0 * (owners == np.arange(len(self._exchange))[:, None])
        self._exchange += members @ exchange_pairs @ members.T
        overlaps = self._backend.xp.zeros((len(members), local.integrals.shape[2], local.amplitudes.shape[2]))
        for i, owner in enumerate(owners.tolist()):
            overlaps[owner] += local.integrals[i].T @ local.amplitudes[i]
        self._overlaps = self._overlaps + overlaps.reshape(len(members), -1)

    def energies(self) -> np.ndarray:
        direct = self._backend.to_host(self._overlaps @ self._overlaps.T)
        return np.asarray(self._spin / 2 * (self._exchange - self._spin * direct))
