"""The counterpoise-corrected interaction energy of a complex, with its many-body terms."""

from collections.abc import Sequence
from typing import Unpack

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor
from ..engine.request import Source
from ..errors import InputError
from ..methods import DEFAULT_METHOD
from ..options import InteractionOptions
from ..results.interaction import InteractionResult
from .aggregate import AggregateStudy
from .campaign import ByMethod, Campaign
from .decomposition import decomposed, pair_terms, terms_of
from .level import Level, Methods, Series
from .many_body import Group, by_order, expanded, groups_of, share_fields
from .near_pairs import NEAR_PAIRS, BetterLevel, NearPairs
from .study import StorePath, Study
from .sums import Sum, Value, counterpoise, increment


class InteractionStudy(Study):
    """All its pieces have the basis of the whole complex."""

    def __init__(
        self,
        source: Source,
        level: Level,
        many_body: int | None = None,
        better: BetterLevel | None = None,
        decompose: bool = False,
    ) -> None:
        self.level = level = level.labelled(source)
        read = level.read(source)
        self.series = level.series(read, counterpoise=True)
        if many_body is not None:
            self.series = self.series.each(lambda job: expanded(job, many_body))
        if decompose:
            self.series = decomposed(self.series)
        self._near = NearPairs.of_complex(*better.templates(read, level), better.within) if better else None

    @property
    def sums(self) -> list[Sum]:
        return [counterpoise(self.series), *(self._near.sums if self._near else [])]

    def run(self, campaign: Campaign) -> InteractionResult:
        campaign.compute(self.sums)
        return _result(campaign, self.series, self._near)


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


def _result(campaign: Campaign, series: Series, near: NearPairs | None = None) -> InteractionResult:
    campaign.compute([counterpoise(series)])
    shares: dict[str, dict[Group, float]] = {}

    def value_by(name: str) -> Value:
        value = campaign.value(counterpoise(series), name)
        added = near.shares(campaign, name) if near else {}
        if series.job.many_body:
            own = _shares(campaign, series, name)
            shares[name] = {group: share + added.get(group, 0.0) for group, share in own.items()}
        return value.with_correction(NEAR_PAIRS, added.values()) if near else value

    values = ByMethod(series.names, value_by)
    parts = {name: campaign.record(series, name).parts for name in values}
    split = values if series.job.decompose else {}
    return InteractionResult(
        decomposition={name: terms_of(campaign, series, name, value) for name, value in split.items()},
        pair_terms={name: pair_terms(campaign, series, name) for name in split if len(series.job.fragments) > 2},
        interaction={name: value.energy for name, value in values.items()},
        corrections={name: value.corrections for name, value in values.items() if value.corrections},
        energies={name: own[0] for name, own in parts.items()},
        fragment_energies={name: own[1:] for name, own in parts.items()},
        by_basis={basis: _result(campaign.branch(), one) for basis, one in series.by_basis().items()},
        **share_fields(shares, series.job.many_body),
        **campaign.fields(series, values.errors, **(near.settings if near else {})),
    )


def interaction_study(
    source: Source,
    level: Level,
    *,
    many_body: int | None,
    cutoff: float | None,
    trimer_cutoff: float | None,
    whole_reference: bool,
    decompose: bool,
    better: BetterLevel | None,
) -> Study:
    """Return that of the whole complex, or with a cutoff that of its near clusters."""
    if cutoff is not None and decompose:
        raise InputError("--decompose splits the energy of the whole, which --cutoff does not compute. Give one.")
    if cutoff is not None:
        return AggregateStudy(
            source,
            level,
            many_body=2 if many_body is None else many_body,
            cutoff=cutoff,
            trimer_cutoff=trimer_cutoff,
            whole_reference=whole_reference,
            better=better,
        )
    if trimer_cutoff is not None or whole_reference:
        raise InputError("--trimer-cutoff and --whole-reference are for an aggregate. Add --cutoff.")
    return InteractionStudy(source, level, many_body, better, decompose)


def interaction(
    source: Source,
    fragments: str | Sequence[Sequence[int]] | None = None,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    store: StorePath = None,
    executor: AnyExecutor = None,
    dry_run: bool = False,
    decompose: bool = False,
    many_body: int | None = None,
    cutoff: float | None = None,
    trimer_cutoff: float | None = None,
    whole_reference: bool = False,
    correct_with: str | None = None,
    correct_basis: BasisChoice | None = None,
    correct_within: float | None = None,
    **options: Unpack[InteractionOptions],
) -> InteractionResult:
    """Return counterpoise-corrected interaction energies.

    `fragments` holds lists of 0-based atom indices, or is text that counts from 1, such as '1-3,4-6'. By
    default they are the source's, or follow from the bonds. Beyond the `options` of `energy` there are
    `fragment_charges` and `fragment_spins`. `many_body` splits the energy into terms up to that order. With a
    `cutoff`, only near clusters are computed. That and `correct_with` are in docs/complexes.md, and `decompose` is
    in docs/decomposition.md.
    """
    study = interaction_study(
        source,
        Level.of(methods, basis, {**options, "fragments": fragments}),
        many_body=many_body,
        cutoff=cutoff,
        trimer_cutoff=trimer_cutoff,
        whole_reference=whole_reference,
        decompose=decompose,
        better=BetterLevel.of(correct_with, correct_basis, correct_within),
    )
    return study.answer(store, executor, dry_run)
