"""The virtuals that the correlation reaches at all. Their number hardly depends on the basis, and ghosts add few.

They are the eigenvectors, above a threshold, of the virtual density of second order. One typical gap D̄ stands in for
that of the other excitation:

    ρ[a, b] = Σ_i Yᵢ Yᵢᵀ        Y[ia, p] = (V U)[ia, p] √w_p / (D[ia] + D̄)

U and w are the eigenvectors and eigenvalues of VᵀV.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..backend.base import Array
from ..runtime.progress import counted
from .amplitudes import strong_directions
from .space import Channel, ExcitationSpace

#: The threshold, as a part of that of an orbital's natural virtuals.
SHARE = 0.1
#: With fewer virtuals, it would save no time.
FEWEST_VIRTUALS = 250
#: With fewer for each occupied orbital, as for a whole complex in double zeta, nearly all are reached.
_FEWEST_PER_ORBITAL = 11
#: D̄ is so far above the lowest gap, in Eh.
_TYPICAL_GAP = 0.4
#: A direction is passed over if its w² is below this part of the threshold.
_WEAK = 0.1


@dataclass(frozen=True)
class Compressed:
    space: ExcitationSpace
    #: An estimate of the correlation energy that it lacks. It has no exchange, and so errs on the high side.
    error: float = 0.0


def _may_shed(channel: Channel) -> bool:
    return len(channel.virtual) >= max(FEWEST_VIRTUALS, _FEWEST_PER_ORBITAL * len(channel.occupied))


def _pair_factors(channel: Channel, rotation: Array) -> tuple[Array, Array]:
    occupied, virtual = channel.make_pair_factors()
    return occupied, rotation.T @ virtual @ rotation


def _reached(
    space: ExcitationSpace, rows: slice, channel: Channel, scaled: Array, threshold: float
) -> tuple[Array, float]:
    """Return the virtuals that a channel keeps, and the energy of the others. `scaled` is U √w."""
    backend, order = space.backend, len(channel.virtual)
    factors = space.factors[rows].reshape(len(channel.occupied), order, -1)
    gaps = space.gaps[rows].reshape(-1, order)
    denominators = backend.to_device(gaps + space.gaps.min() + _TYPICAL_GAP)

    def term(i: int) -> Array:
        return backend.gram((factors[i] @ scaled / denominators[i, :, None]).T)

    density = backend.xp.zeros((order, order))
    for one in counted(backend.map(term, range(len(factors))), "virtuals", len(factors)):
        density += one
    occupations, vectors = backend.eigh(density)
    first = min(int((backend.to_host(occupations) <= threshold).sum()), order - 1)
    # Either of the two virtuals of a pair may be missing, and the pair had the energy (s²/2) t² (D + D̄).
    costs = denominators.mean(axis=0) @ vectors[:, :first] ** 2
    return vectors[:, first:], space.spin_factor**2 * float(costs @ abs(occupations[:first]))


def compress(space: ExcitationSpace, threshold: float) -> Compressed:
    """Return the space for a truncation at a `threshold`, in canonical orbitals. It uses up the given one."""
    if not any(map(_may_shed, space.channels)):
        return Compressed(space)
    backend, threshold = space.backend, SHARE * threshold
    directions, weights = strong_directions(space, (_WEAK * threshold) ** 0.5)
    scaled = directions * backend.to_device(np.sqrt(abs(weights)))
    reached = [_reached(space, *channel, scaled, threshold) for channel in zip(space.ranges, space.channels)]
    channels, factors, done = [], space.give_up_factors(), 0
    for rows, channel, (kept, _) in zip(space.ranges, space.channels, reached):
        levels, turn = backend.eigh(kept.T * backend.to_device(channel.virtual) @ kept)
        rotation, count = kept @ turn, len(channel.occupied)
        for own in factors[rows].reshape(count, len(rotation), -1):
            factors[done : done + len(levels)] = rotation.T @ own
            done += len(levels)
        smaller = replace(
            channel,
            virtual=backend.to_host(levels),
            make_pair_factors=partial(_pair_factors, replace(channel), rotation),
            irreps=np.zeros(count * len(levels), dtype=int),
            local=channel.local.within(backend.to_host(rotation)),
        )
        channels.append(smaller)
    smaller_space = ExcitationSpace(channels, factors[:done], space.spin_factor, backend)
    return Compressed(smaller_space, sum(lost for _, lost in reached))
