"""The terms of an interaction energy, which add up to it. docs/decomposition.md defines them."""

from itertools import combinations
from typing import cast

from ..engine.records import Split
from ..errors import InputError
from ..methods import Method
from .campaign import Campaign
from .level import Series
from .many_body import group_name
from .sums import Value


def is_splittable(method: Method) -> bool:
    return method.model is None or method.model.on_excitations


def decomposed(series: Series) -> Series:
    """Return a complex whose jobs give the terms too."""
    job = series.job
    for method in job.methods:
        if not is_splittable(method):
            raise InputError(f"{method.name} cannot be split into terms. Take RPAx, SO2 or MP2, or drop --decompose.")
    if job.settings.solvent:
        raise InputError("No term of --decompose stands for the loss of solvent. Leave out that or --solvent.")
    if not job.dissociates:
        raise InputError("No determinant of this spin is made of these fragments, so it has no terms. Change --spin.")
    return series.changed(decompose=True)


def _split(campaign: Campaign, series: Series, name: str) -> Split:
    return cast(Split, campaign.record(series, name).split)


def terms_of(campaign: Campaign, series: Series, name: str, value: Value) -> dict[str, float]:
    """`value` is the interaction. The method's own corrections count as repulsion, and any other is a term."""
    split = _split(campaign, series, name)
    corrections = dict(value.corrections)
    of_method = sum(corrections.pop(one.name) for one in series.job.method(name).corrections)
    electrostatics, dispersion = sum(split.pair_electrostatics), split.dispersion
    return {
        "electrostatics": electrostatics,
        "repulsion": split.frozen - electrostatics + of_method,
        "induction": value.reference - split.frozen,
        "dispersion": dispersion,
        "other_correlation": value.correlation - dispersion,
        **corrections,
    }


def pair_terms(campaign: Campaign, series: Series, name: str) -> dict[str, dict[str, float]]:
    """Return those that each pair of fragments has, by the name of the pair."""
    split = _split(campaign, series, name)
    pairs = combinations(range(len(series.job.fragments)), 2)
    return {
        group_name(pair): {"electrostatics": electrostatics, "dispersion": dispersion}
        for pair, electrostatics, dispersion in zip(pairs, split.pair_electrostatics, split.pair_dispersion)
    }
