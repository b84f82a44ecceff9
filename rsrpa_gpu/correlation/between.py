"""The correlation between the occupied orbitals of different fragments.

Each energy is a trace over K = V Vᵀ. With V = Σ_A V_A, by the fragment that has the local occupied orbital, it is a sum
of terms E[A, B]. Reversing the sign of some V_A in that trace, and nowhere else, reverses the terms between those
fragments and the others. So each solve with such `Space.traced` integrals gives a sum of the terms that are sought.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

from ..backend.base import Array
from ..numerics.jacobi import joint_diagonaliser
from .space import ExcitationSpace, ProjectedSpace


@dataclass(frozen=True)
class Ownership:
    fragments: int
    #: Returns the fragment of each of some local orbitals, from their coefficients.
    of: Callable[[np.ndarray], np.ndarray]


def solves_needed(fragments: int) -> int:
    return {2: 1, 3: 3}.get(fragments, fragments * (fragments + 1) // 2)


def between_pairs(fragments: int, change: Callable[[np.ndarray], float]) -> tuple[float, ...]:
    """Return E[A, B] + E[B, A] for each A < B. `change` gives that of the energy for a sign of each fragment."""

    @cache
    def with_the_others(group: frozenset[int]) -> float:
        if 0 in group:  # the others have the same with this group
            return with_the_others(frozenset(range(fragments)) - group)
        signs = np.where(np.isin(range(fragments), list(group)), -1.0, 1.0)
        return -change(signs) / 2 if group else 0.0

    def of_pair(pair: tuple[int, int]) -> float:
        singly = sum(with_the_others(frozenset([one])) for one in pair)
        return (singly - with_the_others(frozenset(pair))) / 2

    return tuple(map(of_pair, combinations(range(fragments), 2)))


class WholeSigns:
    """Makes the traced integrals of a whole space."""

    def __init__(self, space: ExcitationSpace, ownership: Ownership) -> None:
        self._space = space
        self._rotations = [joint_diagonaliser(channel.local.positions()) for channel in space.channels]
        pairs = zip(space.channels, self._rotations)
        self._owners = [ownership.of(channel.local.occupied @ rotation) for channel, rotation in pairs]

    def __call__(self, signs: np.ndarray) -> ExcitationSpace:
        space = self._space
        factors = space.backend.xp.empty(space.factors.shape)
        for rows, rotation, owners in zip(space.ranges, self._rotations, self._owners):
            reflection = space.backend.to_device((rotation * signs[owners]) @ rotation.T)
            by_orbital = space.factors[rows].reshape(len(rotation), -1)
            factors[rows] = (reflection @ by_orbital).reshape(-1, factors.shape[1])
        return replace(space, factors=factors)


@dataclass(frozen=True)
class KeptSigns:
    """Makes those of a truncated space, whose excitations each belonged to one local orbital before D mixed them."""

    space: ProjectedSpace
    #: Of each channel: the eigenvectors of D, and the fragment of each of their rows.
    modes: list[Array]
    owners: list[np.ndarray]
    #: E[A, B] of the whole space at second order.
    second_order: np.ndarray

    def __call__(self, signs: np.ndarray) -> ProjectedSpace:
        space, factors, exchanges = self.space, [], []
        for rows, exchange, modes, owners in zip(space.ranges, space.exchange, self.modes, self.owners):
            reflection = (modes.T * space.backend.to_device(signs[owners].astype(modes.dtype))) @ modes
            factors.append((reflection @ space.factors[rows].astype(modes.dtype)).astype(float))
            exchanges.append(reflection @ exchange @ reflection)
        return replace(space, factors=space.backend.xp.concatenate(factors), exchange=exchanges)
