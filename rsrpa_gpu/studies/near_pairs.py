"""A better level for near pairs of fragments. Both interactions are in the correction's own basis:

correction = Σ_pairs [interaction by the better method - interaction by the main one]
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from ..basis_choice import BasisChoice
from ..engine.request import Source
from ..errors import InputError
from ..methods import Method, find_methods
from ..system.neighbours import near_pairs
from ..value_checks import positive
from .campaign import Campaign
from .level import Level, Series
from .many_body import cluster_of, group_name
from .sums import Sum, counterpoise

#: Its key among a result's corrections.
NEAR_PAIRS = "near_pairs"
#: In angstrom. It takes in all pairs of any complex.
ANY_DISTANCE = 1e7


@dataclass(frozen=True)
class BetterLevel:
    """What the user asks for. Without a basis it has the main one."""

    method: Method
    basis: BasisChoice | None
    within: float | None

    @classmethod
    def of(
        cls, correct_with: str | None, correct_basis: BasisChoice | None, correct_within: float | None
    ) -> Self | None:
        if correct_with is None:
            if correct_basis is not None or correct_within is not None:
                raise InputError("A correction of near pairs needs its method. Add, say, --correct-with 'HF+CCSD(T)'.")
            return None
        method, *others = find_methods(correct_with)
        if others:
            raise InputError("The correction of near pairs takes one method.")
        within = None if correct_within is None else positive("correct_within", correct_within, 0, 1e4, "angstrom")
        return cls(method, correct_basis, within)

    def levels(self, level: Level) -> tuple[Level, Level]:
        """Return the better level and the main one, in the correction's basis."""
        if level.methods == (self.method,):
            raise InputError(f"{self.method.name} is the main method, so it would correct nothing. Name a better one.")
        main = level if self.basis is None else replace(level, basis=self.basis)
        return replace(main, methods=(self.method,)), main

    def templates(self, source: Source, level: Level) -> tuple[Series, Series]:
        """Return a complex at both `levels`. Its pairs are cut from these."""
        better, main = (one.series(source, counterpoise=True, in_pieces=True) for one in self.levels(level))
        if main.job.broken_symmetry and len(main.job.fragments) > 2:
            raise InputError("A correction of near pairs needs the fragments' spins to be parallel. Leave out --spin.")
        return better, main


@dataclass(frozen=True)
class NearPairs:
    """Each pair at the better level and at the main one. `basis` is that of both. `within` is None for all pairs."""

    method: str
    basis: str | list[str]
    within: float | None
    pairs: Mapping[Hashable, tuple[Series, Series]]

    @classmethod
    def of_complex(cls, better: Series, main: Series, within: float | None) -> Self:
        groups = [fragment.real_atoms for fragment in main.job.fragments]
        pairs: dict[Hashable, tuple[Series, Series]] = {}
        for pair in near_pairs(main.positions, groups, within or ANY_DISTANCE):
            label = f"near pair {group_name(pair)}"
            pairs[pair] = cluster_of(better, pair).named(label), cluster_of(main, pair).named(label)
        return cls(better.names[0], main.basis, within, pairs)

    @property
    def sums(self) -> list[Sum]:
        return [counterpoise(series) for both in self.pairs.values() for series in both]

    @property
    def settings(self) -> dict[str, Any]:
        asked = {"correct_with": self.method, "correct_basis": self.basis, "correct_within": self.within}
        return asked | {"corrected_pairs": len(self.pairs)}

    def shares(self, campaign: Campaign, name: str) -> dict[Any, float]:
        """Return what each pair adds to a main method's result."""
        if not self.pairs:
            campaign.notes.append(
                f"No two fragments are within {self.within:g} angstrom, so {self.method} corrects nothing. "
                "Lengthen --correct-within."
            )
        return {
            key: campaign.value(counterpoise(better), self.method).energy
            - campaign.value(counterpoise(main), name).energy
            for key, (better, main) in self.pairs.items()
        }
