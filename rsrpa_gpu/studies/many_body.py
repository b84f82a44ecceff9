"""The many-body expansion of a counterpoise energy: each set of fragments has the share of its `increment`."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from math import comb
from typing import Any

from ..engine.job import Job
from ..engine.precision import with_accuracy_kept
from ..errors import InputError
from ..value_checks import whole_number
from .level import Series

#: The numbers of some fragments, from 0.
Group = tuple[int, ...]
_MOST_SUBSYSTEMS = 2000


def checked_order(job: Job, order: int) -> int:
    if job.broken_symmetry:
        raise InputError("A many-body expansion needs the fragments' spins to be parallel. Leave out --spin.")
    return whole_number("many_body", order, 2, len(job.fragments))


def expanded(job: Job, order: int) -> Job:
    """Return the job with its subsystems of up to `order` fragments, all in the basis of the whole."""
    count = len(job.fragments)
    sizes = range(2, min(checked_order(job, order), count - 1) + 1)
    if (total := sum(comb(count, size) for size in sizes)) > _MOST_SUBSYSTEMS:
        raise InputError(
            f"This expansion has {total} subsystems, and {_MOST_SUBSYSTEMS} are allowed. "
            "Lower its order, or give a --cutoff."
        )
    groups = tuple(group for size in sizes for group in combinations(range(count), size))
    return replace(job, groups=groups, many_body=order)


def as_cluster(job: Job) -> Job:
    """Return the job of one of many clusters, with all subsystems that its increment takes.

    Precision 'light' does not loosen its solvers. Their error has one sign, so it would add up over the hundreds of
    clusters around a molecule.
    """
    job = replace(job, settings=job.settings.finer("tol"))
    return expanded(job, len(job.fragments)) if len(job.fragments) > 2 else job


def cluster_of(series: Series, group: Group) -> Series:
    """Return some fragments of a complex as a cluster in its own basis. A complex of two is its own cluster."""
    if len(series.job.fragments) == 2:
        return series
    return series.among(group).each(lambda job: as_cluster(with_accuracy_kept(job)))


def groups_of(job: Job) -> list[Group]:
    """Return those that have a share in a job's expansion."""
    everything = tuple(range(len(job.fragments)))
    return [*job.groups, everything] if job.many_body == len(everything) else list(job.groups)


def group_name(group: Group) -> str:
    return "+".join(str(number + 1) for number in group)


def by_order(shares: Mapping[Group, float], highest: int) -> dict[int, float]:
    orders = range(2, highest + 1)
    return {order: sum((share for group, share in shares.items() if len(group) == order), 0.0) for order in orders}


def share_fields(shares: Mapping[str, Mapping[Group, float]], highest: int) -> dict[str, Any]:
    """Return those of an `InteractionResult`, from each method's shares."""
    return {
        "many_body": {name: by_order(own, highest) for name, own in shares.items()},
        "many_body_shares": {name: {group_name(group): own[group] for group in own} for name, own in shares.items()},
    }
