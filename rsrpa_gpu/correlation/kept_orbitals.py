"""The projection on each local occupied orbital i with its own natural virtuals Uᵢ, and its adjoints.

    V[iα, p] = (Uᵢᵀ Vᵢ)[α, p]
    D[iα, jβ] = δᵢⱼ (Uᵢᵀ F Uᵢ)[α, β] - Fᵢⱼ (Uᵢᵀ Uⱼ)[α, β]
    X[iα, jβ] = Σ_p (Uⱼᵀ Vᵢ)[β, p] (Uᵢᵀ Vⱼ)[α, p]

X itself comes with the second order, in natural.py. The adjoints hold the Uᵢ fixed, and take symmetric derivatives.
"""

import numpy as np

from ..backend.base import Array, Backend
from ..runtime.progress import counted
from ..runtime.threads import consecutive


class KeptOrbitals:
    """Those of one spin channel. The factors that it projects are V [i, a, p], of `dtype`."""

    def __init__(self, virtuals: list[Array], dtype: type, backend: Backend) -> None:
        self.virtuals, self._backend = virtuals, backend
        self.ranges = consecutive(block.shape[1] for block in virtuals)
        self._owners = np.repeat(range(len(virtuals)), [block.shape[1] for block in virtuals])
        self.stacked = backend.xp.concatenate([block.T.astype(dtype) for block in virtuals])  # [iα, a]

    def factors(self, local: Array) -> Array:
        return self._backend.xp.concatenate([self.stacked[rows] @ own for rows, own in zip(self.ranges, local)])

    def factors_adjoint(self, by_result: Array, by_local: Array) -> None:
        for rows, own in zip(self.ranges, by_local):
            own += self.stacked[rows].T @ by_result[rows]

    def _overlaps(self) -> Array:
        stacked = self._backend.xp.concatenate(self.virtuals, axis=1)
        return stacked.T @ stacked

    def gaps(self, occupied: np.ndarray, virtual: Array) -> Array:
        """Return D, from the Fock matrix among the local orbitals and that among the virtuals."""
        gaps = self._overlaps()
        for rows, block, fock in zip(self.ranges, self.virtuals, self._backend.to_device(occupied[:, self._owners])):
            gaps[rows] *= -fock
            gaps[rows, rows] += block.T @ virtual @ block
        return gaps

    def gaps_adjoint(self, by_result: Array) -> tuple[Array, Array]:
        """Return the derivatives by the two Fock matrices."""
        members = self._backend.to_device(1.0 * (self._owners == np.arange(len(self.virtuals))[:, None]))
        terms = self._overlaps()
        terms *= by_result
        by_virtual = sum(block @ by_result[rows, rows] @ block.T for rows, block in zip(self.ranges, self.virtuals))
        return -members @ terms @ members.T, by_virtual

    def exchange_adjoint(self, local: Array, by_result: Array, by_local: Array) -> None:
        ranges, stacked = self.ranges, self.stacked

        def band(i: int) -> None:
            backs = stacked[ranges[i]] @ local  # Uᵢᵀ Vⱼ for all j
            crossed = [by_result[rows, ranges[i]] @ back for rows, back in zip(ranges, backs)]
            by_local[i] += 2 * (stacked.T @ self._backend.xp.concatenate(crossed))

        list(counted(self._backend.map(band, range(len(ranges))), "exchange's derivative", len(ranges)))
