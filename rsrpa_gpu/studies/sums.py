"""What a study asks for: sums of the energies of pieces. E(S | B) is that of the fragments S in the basis of B.

counterpoise    E(all | all) - Σ E(k | all)
surface         counterpoise + Σ E(k | k)
increment       Σ (-1)^(|S| - |T|) E(T | all)        over the sets T within S
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .level import Series


class Piece(NamedTuple):
    """One energy: that of one of the `Job.parts` of a geometry."""

    series: Series
    part: int


class Sum(dict[Piece, float]):
    """The weight of each piece. The first piece's geometry is that of the sum: it has the atoms of a gradient."""

    def __add__(self, other: "Sum") -> "Sum":
        return Sum({piece: self.get(piece, 0.0) + other.get(piece, 0.0) for piece in self | other})

    def __sub__(self, other: "Sum") -> "Sum":
        return self + Sum({piece: -weight for piece, weight in other.items()})

    @property
    def geometries(self) -> list[Series]:
        return list(dict.fromkeys(piece.series for piece in self))


@dataclass(frozen=True)
class Value:
    """What a sum comes to by one method, in atomic units and in the user's frame."""

    reference: float
    correlation: float
    corrections: dict[str, float]
    #: If its jobs have derivatives.
    gradient: np.ndarray | None = None
    dipole: np.ndarray | None = None
    on_charges: np.ndarray | None = None

    @property
    def energy(self) -> float:
        return self.reference + self.correlation + sum(self.corrections.values())

    def with_correction(self, name: str, shares: Iterable[float]) -> "Value":
        return replace(self, corrections=self.corrections | {name: sum(shares, 0.0)})


def total(series: Series) -> Sum:
    return Sum({Piece(series, 0): 1.0})


def counterpoise(series: Series) -> Sum:
    """Without fragments, that is the total energy."""
    return total(series) - Sum({Piece(series, 1 + number): 1.0 for number in range(len(series.job.fragments))})


def increment(series: Series, group: Sequence[int] | None = None) -> Sum:
    """Return what some fragments, by default all, have beyond all smaller sets of them."""
    members = range(len(series.job.fragments)) if group is None else group
    subsets = (subset for size in range(len(members), 0, -1) for subset in combinations(members, size))
    return Sum({Piece(series, series.job.part_of(one)): (-1.0) ** (len(members) - len(one)) for one in subsets})
