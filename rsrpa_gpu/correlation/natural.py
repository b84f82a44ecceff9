"""The natural virtuals of each localised occupied orbital i: the eigenvectors, above a threshold, of

    ρⁱ[a, b] = (s/2) Σ_jc t[ia, jc] t[ib, jc] + w Σ_jc t[ic, ja] t[ic, jb]

With t = Y Yᵀ the first term is (s/2) Yᵢ Λ Yᵢᵀ. Its own eigenvectors Wᵢ, down to a far lower threshold, span all
that t holds of i, and their number does not grow with the molecule. So each pair's amplitudes are a small matrix,

    tⁱʲ[a, b] = t[ia, jb] = Wᵢ τⁱʲ Wⱼᵀ

and so are its integrals, κⁱʲ = Wᵢᵀ Vᵢ Vⱼᵀ Wⱼ. The second term follows from these at third order in the size, and so do
the exchange part of the MP2 energy, tr[X t], and X among the natural virtuals.
"""

from dataclasses import dataclass

import numpy as np

from ..backend.base import Array, Backend
from ..runtime.progress import counted
from ..runtime.threads import consecutive
from .amplitudes import LocalFactors
from .dominant import eigenvectors_above
from .kept_orbitals import KeptOrbitals

#: w. Without the second term the error changes sign and stalls, and 0.1 keeps more virtuals for the same error.
_EXCHANGE_WEIGHT = 0.01
#: The threshold of the wide spaces W, as a part of that of the natural virtuals.
_WIDE = 3e-4


def expected_counts(threshold: float) -> tuple[int, int]:
    """Return the usual sizes of an orbital's wide space and of its natural one, under a long-range interaction."""
    tightness = 1e-7 / threshold
    return int(200 * tightness**0.1), int(52 * tightness**0.27)


@dataclass(frozen=True)
class WideSpaces:
    """Those of all orbitals, one below the other, so that an orbital meets all others in one product."""

    ranges: list[slice]
    occupations: np.ndarray  # of the first term of ρ
    virtuals: Array  # Wᵀ [w, a]
    amplitudes: Array  # Wᵀ Y [w, m]
    integrals: Array  # Wᵀ V [w, p]
    backend: Backend

    def exchange(self, kept: KeptOrbitals) -> tuple[float, Array]:
        """Return tr[X t] of the whole space, and X in the natural virtuals U. With the overlaps Sʲⁱ = WⱼᵀWᵢ,

        tr[X t] = Σ_ij tr[τⁱʲ Sʲⁱ κⁱʲ Sʲⁱ]        X[iα, jβ] = (UᵢᵀWⱼ κʲⁱ WᵢᵀUⱼ)[α, β]
        """
        xp, natural = self.backend.xp, kept.stacked
        matrix = xp.empty((len(natural),) * 2, natural.dtype)

        def band(i: int) -> Array:
            """Take i with all j ≤ i."""
            own, rows = self.ranges[i], kept.ranges[i]
            pairs, integrals = (factor[own] @ factor[: own.stop].T for factor in (self.amplitudes, self.integrals))
            overlaps = self.virtuals[: own.stop] @ self.virtuals[own].T
            left = natural[rows] @ self.virtuals[: own.stop].T  # UᵢᵀWⱼ
            right = self.virtuals[own] @ natural[: rows.stop].T  # WᵢᵀUⱼ
            sums = []
            for other, columns in zip(self.ranges[: i + 1], kept.ranges):
                swapped = integrals[:, other].T  # κʲⁱ
                terms = (pairs[:, other] @ overlaps[other]) * (overlaps[other].T @ swapped)
                sums.append(terms.sum(axis=0, dtype=np.float64))
                block = left[:, other] @ swapped @ right[:, columns]
                matrix[rows, columns], matrix[columns, rows] = block, block.T
            return 2 * xp.concatenate(sums).sum() - sums[-1].sum()  # the last pair is i with itself

        count = len(self.ranges)
        return float(sum(counted(self.backend.map(band, range(count)), "exchange", count))), matrix

    def exchange_products(self, i: int) -> tuple[Array, Array]:
        """Return Σ_jb t[ib, ja] F[jb] = Σ_j Wⱼ τʲⁱ Sⁱʲ Wⱼᵀ Fⱼ for F = V and for F = Y, as the trace's adjoint needs."""
        own = self.ranges[i]
        pairs, overlaps = self.amplitudes[own] @ self.amplitudes.T, self.virtuals @ self.virtuals[own].T
        links = [overlaps[other] @ pairs[:, other] @ self.virtuals[other] for other in self.ranges]
        stacked = self.backend.xp.concatenate(links).T
        return stacked @ self.integrals, stacked @ self.amplitudes


def wide_spaces(
    factors: LocalFactors, eigenvalues: Array, spin_factor: int, threshold: float, backend: Backend, in_place: bool
) -> WideSpaces:
    """Return those of one channel, for natural virtuals above a `threshold`. `in_place`, they use up its Y."""
    xp, dtype = backend.xp, factors.integrals.dtype
    scale = xp.sqrt(spin_factor / 2 * eigenvalues).astype(dtype)
    found = eigenvectors_above(
        lambda i: factors.amplitudes[i] * scale,
        factors.amplitudes.shape,
        _WIDE * threshold,
        expected_counts(threshold)[0],
        backend,
        "wide virtuals",
    )
    occupations, vectors = zip(*found)
    ranges = consecutive(map(len, occupations))
    virtuals = xp.concatenate([block.T.astype(dtype) for block in vectors])
    del found, vectors  # the truncation's peak of memory is next
    integrals, width = xp.empty((len(virtuals), factors.integrals.shape[2]), dtype), factors.amplitudes.shape[2]
    if in_place:  # an orbital's rows never reach those that a later one has in Y
        amplitudes = factors.amplitudes.reshape(-1, width)[: len(virtuals)]
    else:
        amplitudes = xp.empty((len(virtuals), width), dtype)
    for i, rows in enumerate(ranges):
        amplitudes[rows] = virtuals[rows] @ factors.amplitudes[i]
        integrals[rows] = virtuals[rows] @ factors.integrals[i]
    return WideSpaces(ranges, np.concatenate(occupations), virtuals, amplitudes, integrals, backend)


def natural_virtuals(wide: WideSpaces, threshold: float) -> list[Array]:
    """Return the natural virtuals [a, α] of each orbital of a channel."""
    backend, xp, count, order = wide.backend, wide.backend.xp, len(wide.ranges), wide.virtuals.shape[1]
    roots = backend.to_device(np.sqrt(np.abs(wide.occupations)).astype(wide.virtuals.dtype))[:, None]
    # The second term is weighted down so far that it needs only the strong part of each wide space.
    ranges = consecutive(int((wide.occupations[rows] > threshold).sum()) for rows in wide.ranges)
    strong = backend.to_device(np.flatnonzero(wide.occupations > threshold))
    amplitudes, virtuals = wide.amplitudes[strong], wide.virtuals[strong]

    def root_of_density(i: int) -> Array:
        pairs = _EXCHANGE_WEIGHT**0.5 * amplitudes[ranges[i]] @ amplitudes.T
        direct = wide.virtuals[wide.ranges[i]] * roots[wide.ranges[i]]
        return xp.concatenate([direct, *(pairs[:, other] @ virtuals[other] for other in ranges)]).T

    widest = max(own.stop - own.start + count * (few.stop - few.start) for own, few in zip(wide.ranges, ranges))
    guess = max(1, *(rows.stop - rows.start for rows in ranges))
    found = eigenvectors_above(root_of_density, (count, order, widest), threshold, guess, backend, "natural virtuals")
    return [vectors for _, vectors in found]
