"""The interaction energy of an aggregate of any size, from its near clusters, each in its own basis.

    E = Σ_clusters increment        rest = reference of the whole - Σ_clusters increment of the reference

The `rest` is what the expansion leaves out, as far as the mean field has it: far pairs, and the induction among many.
"""

from ..engine.request import Source
from ..errors import InputError
from ..results.interaction import InteractionResult
from ..settings import CORRECT_WITHIN
from ..system.neighbours import near_clusters, near_pairs
from ..value_checks import positive
from .campaign import ByMethod, Campaign
from .level import Level, Series
from .many_body import Group, by_order, checked_order, cluster_of, group_name, share_fields
from .near_pairs import NEAR_PAIRS, BetterLevel, NearPairs
from .study import Study
from .sums import Sum, counterpoise, increment

#: In angstrom.
_LONGEST_CUTOFF = 1e4


def _reference_of_whole(series: Series) -> Series:
    for method in series.job.methods:
        if method.adds_to_hartree_fock:
            raise InputError(f"{method.name} does not add to the energy of its own SCF. Leave out --whole-reference.")
    methods = tuple(dict.fromkeys(method.uncorrelated for method in series.job.methods))
    return series.changed(methods=methods).finer("tol").named("the whole")


class AggregateStudy(Study):
    def __init__(
        self,
        source: Source,
        level: Level,
        *,
        many_body: int,
        cutoff: float,
        trimer_cutoff: float | None,
        whole_reference: bool,
        better: BetterLevel | None,
    ) -> None:
        self.level = level
        read = level.read(source)
        self.series = level.series(read, counterpoise=True, in_pieces=not whole_reference)
        job = self.series.job
        self._order = checked_order(job, many_body)
        if len(job.whole.real_atoms) < len(job.whole.atoms):
            raise InputError("A ghost centre belongs to no cluster of an aggregate. Remove it, or leave out --cutoff.")
        self._cutoff = positive("cutoff", cutoff, 0, _LONGEST_CUTOFF, "angstrom")
        self._trimer_cutoff = self._checked_trimer_cutoff(trimer_cutoff)
        self._increments = {group: self._increment(group) for group in self._groups()}
        self._whole = _reference_of_whole(self.series) if whole_reference else None
        self._near = None
        if better:
            self._near = NearPairs.of_complex(*better.templates(read, level), better.within or CORRECT_WITHIN)

    def _checked_trimer_cutoff(self, given: float | None) -> float | None:
        if self._order > 2:
            return self._cutoff if given is None else positive("trimer_cutoff", given, 0, self._cutoff, "angstrom")
        if given is not None:
            raise InputError("A trimer cutoff is for three bodies. Add --many-body 3, or leave it out.")
        return None

    def _groups(self) -> list[Group]:
        atoms, positions = [fragment.real_atoms for fragment in self.series.job.fragments], self.series.positions
        groups: list[Group] = list(near_pairs(positions, atoms, self._cutoff))
        if not groups:
            raise InputError(f"No two fragments are within the cutoff of {self._cutoff:g} angstrom. Lengthen it.")
        if self._trimer_cutoff:
            pairs = near_pairs(positions, atoms, self._trimer_cutoff)
            groups += [group for order in range(3, self._order + 1) for group in near_clusters(pairs, order)]
        return groups

    def _increment(self, group: Group) -> Sum:
        return increment(cluster_of(self.series, group).named(f"cluster {group_name(group)}"))

    @property
    def sums(self) -> list[Sum]:
        whole = [counterpoise(self._whole)] if self._whole else []
        return [*self._increments.values(), *(self._near.sums if self._near else []), *whole]

    def _terms(self, campaign: Campaign, name: str) -> tuple[dict[Group, float], dict[str, float], float]:
        """Return the share of each cluster, the corrections that those include, and the rest."""
        values = {group: campaign.value(one, name) for group, one in self._increments.items()}
        shares = {group: value.energy for group, value in values.items()}
        method = self.series.job.method(name)
        corrections = {
            one.name: sum(own.corrections[one.name] for own in values.values()) for one in method.corrections
        }
        if self._near:
            added = self._near.shares(campaign, name)
            shares |= {pair: shares.get(pair, 0.0) + share for pair, share in added.items()}
            corrections[NEAR_PAIRS] = sum(added.values(), 0.0)
        if self._whole is None:
            return shares, corrections, 0.0
        expanded = sum(value.energy - value.correlation for value in values.values())
        whole = campaign.value(counterpoise(self._whole), method.uncorrelated.name).energy
        return shares, corrections, whole - expanded

    def run(self, campaign: Campaign) -> InteractionResult:
        found = ByMethod(self.series.names, lambda name: self._terms(campaign, name))
        count = len(self.series.job.fragments)
        is_complete = len(self._increments) == 2**count - count - 1
        if self._whole is None and not is_complete:
            campaign.notes.append(
                "The sum lacks the pairs beyond the cutoff and the larger clusters, which matter among ions and in "
                "networks of hydrogen bonds. --whole-reference adds most of them."
            )
        interaction, corrections = {}, {}
        for name, (shares, own, rest) in found.items():
            interaction[name] = sum(shares.values()) + rest
            if own := own | ({"whole_reference": rest} if self._whole else {}):
                corrections[name] = own
        settings = {"many_body": self._order, "cutoff": self._cutoff, "trimer_cutoff": self._trimer_cutoff}
        fields = campaign.fields(self.series, found.errors, **settings, **(self._near.settings if self._near else {}))
        counts = by_order(dict.fromkeys(self._increments, 1), self._order)
        fields["system"]["clusters"] = {str(order): round(count) for order, count in counts.items()}
        return InteractionResult(
            interaction=interaction,
            corrections=corrections,
            energies={},
            fragment_energies={},
            **share_fields({name: own[0] for name, own in found.items()}, self._order),
            **fields,
        )
