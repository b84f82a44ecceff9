"""The natural virtuals of each localised occupied orbital i: the eigenvectors, above a threshold, of

    ρⁱ[a, b] = (s/2) Σ_jc t[ia, jc] t[ib, jc] + w Σ_jc t[ic, ja] t[ic, jb]

With t = Y Yᵀ the first term is (s/2) Yᵢ Λ Yᵢᵀ. Its own eigenvectors Wᵢ, down to a far lower threshold, span all
that t holds of i, and their number does not grow with the molecule. So each pair's amplitudes are a small matrix,

    tⁱʲ[a, b] = t[ia, jb] = Wᵢ τⁱʲ Wⱼᵀ

from which the second term and the exchange part of the MP2 energy, tr[X t], follow at fourth order.
"""

from dataclasses import dataclass

import numpy as np

from ..backend.base import Array, Backend
from ..progress import counted
from .amplitudes import LocalFactors

#: w. Without the second term the error changes sign and stalls, and 0.1 keeps more virtuals for the same error.
_EXCHANGE_WEIGHT = 0.01
#: The threshold of the wide spaces W, as a part of that of the natural virtuals.
_WIDE = 3e-4


@dataclass(frozen=True)
class _WideSpace:
    virtuals: Array  # W [a, w]
    occupations: Array  # of the first term of ρ
    amplitudes: Array  # Wᵀ Y [w, m]
    integrals: Array  # Wᵀ V [w, p]


def _above(density: Array, threshold: float, backend: Backend) -> tuple[Array, Array]:
    """Return the eigenvalues above a threshold, and at least one, with their eigenvectors."""
    values, vectors = backend.eigh(density)
    first = min(int((backend.to_host(values) <= threshold).sum()), len(values) - 1)
    return values[first:], backend.xp.ascontiguousarray(vectors[:, first:])


def natural_virtuals(
    factors: LocalFactors, eigenvalues: Array, spin_factor: int, threshold: float, backend: Backend
) -> tuple[list[Array], float]:
    """Return the natural virtuals [a, α] of each orbital of a channel, and the channel's tr[X t]."""
    xp, orbitals = backend.xp, range(len(factors.integrals))
    scale = xp.sqrt(spin_factor / 2 * eigenvalues)

    def wide_space(i: int) -> _WideSpace:
        scaled = factors.amplitudes[i] * scale
        occupations, virtuals = _above(scaled @ scaled.T, _WIDE * threshold, backend)  # in float64, as is the scale
        virtuals = virtuals.astype(factors.amplitudes.dtype)
        return _WideSpace(virtuals, occupations, virtuals.T @ factors.amplitudes[i], virtuals.T @ factors.integrals[i])

    wide = list(counted(backend.map(wide_space, orbitals), "wide virtuals", len(orbitals)))

    # The second term is weighted down so far that it needs only the strong part of each wide space.
    strong = [slice(int((backend.to_host(space.occupations) <= threshold).sum()), None) for space in wide]

    def natural_space(i: int) -> tuple[Array, Array]:
        own, trace = wide[i], 0.0
        rows = [own.virtuals.T * xp.sqrt(xp.abs(own.occupations))[:, None]]
        for j, other in enumerate(wide):
            pair = own.amplitudes[strong[i]] @ other.amplitudes[strong[j]].T
            rows.append(_EXCHANGE_WEIGHT**0.5 * pair @ other.virtuals[:, strong[j]].T)
        for j, other in enumerate(wide[: i + 1]):
            overlap = other.virtuals.T @ own.virtuals
            pair, integrals = own.amplitudes @ other.amplitudes.T, own.integrals @ other.integrals.T  # τⁱʲ, and K's
            trace = trace + (1 if i == j else 2) * ((pair @ overlap) * (integrals @ overlap).T).sum(dtype=np.float64)
        stacked = xp.concatenate(rows)
        return _above(stacked.T @ stacked, threshold, backend)[1], trace

    virtuals, traces = zip(*counted(backend.map(natural_space, orbitals), "natural virtuals", len(orbitals)))
    return list(virtuals), float(sum(traces))
