"""The first-order amplitudes t = K / (D + D′) as a product of thin factors, in localised occupied orbitals.

With K = Σ_p v_p v_pᵀ and 1/(D + D′) = Σ_k f_k(D) f_k(D′), the columns z = f_k(D) v_p give t = Z Zᵀ. Few of
them have weight, and the eigenvectors of ZᵀZ reduce those to t = Y Yᵀ with YᵀY = Λ. All costs n r².
"""

from dataclasses import dataclass

import numpy as np

from ..backend.base import Array
from ..numerics.cauchy import separated_denominators
from ..runtime.memory import trim_heap
from ..runtime.progress import counted
from ..runtime.threads import slices
from .space import ExcitationSpace

#: Rows of V and Z in hand at a time.
_ROWS = 2048


@dataclass(frozen=True)
class LocalFactors:
    """The factors of one spin channel, with its occupied index turned to local orbitals."""

    integrals: Array  # V [i, a, p]
    amplitudes: Array  # Y [i, a, m]


@dataclass(frozen=True)
class Amplitudes:
    channels: list[LocalFactors]
    eigenvalues: Array  # Λ
    direct_trace: float  # tr[K t]
    directions: Array  # [P, p], the combinations of the space's factors that V has
    overlaps: Array  # YᵀV


def strong_directions(space: ExcitationSpace, negligible: float) -> tuple[Array, np.ndarray]:
    """Return the combinations [P, p] of V's columns that are K's eigenvectors, and their weights, largest first."""
    backend = space.backend
    values, vectors = backend.eigh(backend.gram(space.factors))
    weights = backend.to_host(values)[::-1]
    count = max(1, int((weights > negligible).sum()))
    return backend.xp.ascontiguousarray(vectors[:, ::-1][:, :count]), weights[:count]


def _localise(factors: Array, rotation: Array) -> Array:
    """Turn the occupied index of factors [ia, x] in place, and return them as [i, a, x]."""
    flat = factors.reshape(len(rotation), -1)
    for columns in slices(flat.shape[1], 64 * _ROWS):
        flat[:, columns] = rotation.T @ flat[:, columns]
    return flat.reshape(len(rotation), -1, factors.shape[1])


def factorised_amplitudes(
    space: ExcitationSpace, rotations: list[np.ndarray], negligible: float, dtype: type
) -> Amplitudes:
    """Columns of V, Z and Y whose squared norm is `negligible` are left out. The factors are of `dtype`.

    They take the place of the space's own.
    """
    backend, xp = space.backend, space.backend.xp
    directions, weights = strong_directions(space, negligible)
    pieces, probes = slices(space.size, _ROWS), xp.empty((space.size, len(weights)), dtype)
    whole = space.give_up_factors()
    for rows in pieces:
        probes[rows] = whole[rows] @ directions
    del whole
    trim_heap()
    terms, means = separated_denominators(space.gaps, backend.to_host(xp.einsum("xp,xp->x", probes, probes)))
    counts = [max(int((weights * mean > negligible).sum()), k == 0) for k, mean in enumerate(means)]
    terms = backend.to_device(terms.astype(dtype))

    def columns(rows: slice) -> Array:
        return xp.concatenate(
            [f[rows, None] * probes[rows, :count] for f, count in zip(terms, counts) if count], axis=1
        )

    gram, overlaps = xp.zeros((sum(counts),) * 2), xp.zeros((len(weights), sum(counts)))
    for rows in counted(pieces, "amplitudes"):
        z = columns(rows)
        gram += backend.gram(z)
        overlaps += probes[rows].T @ z
    eigenvalues, mixing = backend.eigh(gram)
    first = min(int((backend.to_host(eigenvalues) < negligible).sum()), len(gram) - 1)
    mixing, factors = mixing[:, first:].astype(dtype), xp.empty((space.size, len(gram) - first), dtype)
    del gram
    trim_heap()
    for rows in pieces:
        factors[rows] = columns(rows) @ mixing
    channels = []
    for start, channel, rotation in zip(
        space.starts, space.channels, (backend.to_device(r.astype(dtype)) for r in rotations)
    ):
        rows = slice(start, start + channel.size)
        channels.append(LocalFactors(_localise(probes[rows], rotation), _localise(factors[rows], rotation)))
    direct_trace = float((overlaps * overlaps).sum())
    return Amplitudes(channels, xp.abs(eigenvalues[first:]), direct_trace, directions, (overlaps @ mixing).T)
