"""The counterpoise-corrected interaction energy of a complex, with its many-body terms."""

from collections.abc import Sequence
from typing import Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.request import Source
from ..methods import DEFAULT_METHOD
from ..options import InteractionOptions
from ..results.interaction import InteractionResult
from .campaign import ByMethod, Campaign
from .level import Level, Methods, Series
from .many_body import Group, by_order, expanded, group_name, groups_of
from .study import StorePath, Study
from .sums import Sum, counterpoise, increment


class InteractionStudy(Study):
    def __init__(self, source: Source, level: Level, many_body: int | None = None) -> None:
        self.level = level
        self.series = level.series(source, counterpoise=True)
        if many_body is not None:
            self.series = self.series.each(lambda job: expanded(job, many_body))

    @property
    def sums(self) -> list[Sum]:
        return [counterpoise(self.series)]

    def run(self, campaign: Campaign) -> InteractionResult:
        return _result(campaign, self.series)


def _shares(campaign: Campaign, series: Series, name: str) -> dict[Group, float]:
    """Return those of a many-body expansion, with a note on a term that its error may blur."""
    shares = {group: campaign.value(increment(series, group), name).energy for group in groups_of(series.job)}
    error = sum(energy.error_estimate for energy in campaign.record(series, name).energies)
    if blurred := [order for order, term in by_order(shares, series.job.many_body).items() if error > abs(term)]:
        campaign.notes.append(
            f"The {blurred[0]}-body term of {name} is smaller than the energies' summed error estimates "
            f"({error:.0e} Eh). Check it with a tighter --tol or --truncate."
        )
    return shares


def _result(campaign: Campaign, series: Series) -> InteractionResult:
    campaign.compute([counterpoise(series)])
    values = ByMethod(series.names, lambda name: campaign.value(counterpoise(series), name))
    parts = {name: campaign.record(series, name).parts for name in values}
    shares = {name: _shares(campaign, series, name) for name in values if series.job.many_body}
    return InteractionResult(
        interaction={name: value.energy for name, value in values.items()},
        corrections={name: value.corrections for name, value in values.items() if value.corrections},
        energies={name: own[0] for name, own in parts.items()},
        fragment_energies={name: own[1:] for name, own in parts.items()},
        many_body={name: by_order(own, series.job.many_body) for name, own in shares.items()},
        many_body_shares={name: {group_name(group): own[group] for group in own} for name, own in shares.items()},
        by_basis={basis: _result(campaign.branch(), one) for basis, one in series.by_basis().items()},
        **campaign.fields(series, values.errors),
    )


def interaction(
    source: Source,
    fragments: str | Sequence[Sequence[int]] | None = None,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    many_body: int | None = None,
    **options: Unpack[InteractionOptions],
) -> InteractionResult:
    """Return counterpoise-corrected interaction energies.

    `fragments` holds lists of 0-based atom indices, or is text that counts from 1, such as '1-3,4-6'. By
    default they are the source's, or follow from the bonds. Beyond the `options` of `energy` there are
    `fragment_charges` and `fragment_spins`. `many_body` splits the energy into terms up to that order.
    """
    level = Level.of(methods, basis, {**options, "fragments": fragments})
    return InteractionStudy(source, level, many_body).answer(store, executor, dry_run)
