"""The many-body expansion of a cluster's counterpoise energy. Every subsystem has the whole cluster's basis.

share(S) = E(S) - Σ share(T)        over the smaller sets T of fragments within S
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import comb
from typing import Any

from ..engine.job import Job
from ..engine.records import Record
from ..errors import InputError
from ..value_checks import whole_number

_MOST_SUBSYSTEMS = 2000


def expanded(job: Job, order: int) -> Job:
    """Return the job with its subsystems of up to `order` fragments."""
    count = len(job.fragments)
    sizes = range(2, min(whole_number("many_body", order, 2, count), count - 1) + 1)
    if job.broken_symmetry:
        raise InputError("A many-body expansion needs the fragments' spins to be parallel. Leave out --spin.")
    if (total := sum(comb(count, size) for size in sizes)) > _MOST_SUBSYSTEMS:
        raise InputError(f"This expansion has {total} subsystems, and {_MOST_SUBSYSTEMS} are allowed. Lower its order.")
    groups = tuple(group for size in sizes for group in combinations(range(count), size))
    return replace(job, groups=groups, many_body=order)


def shares_of(job: Job, totals: Sequence[float]) -> dict[tuple[int, ...], float]:
    """Return the share of each set of two or more fragments, from the `totals` of the job's parts."""
    everything = tuple(range(len(job.fragments)))
    whole, *others = totals
    energies = dict(zip([*((k,) for k in everything), *job.groups], others))
    energies |= {everything: whole} if job.many_body in (0, len(everything)) else {}
    shares: dict[tuple[int, ...], float] = {}
    for group, energy in energies.items():
        within = (smaller for size in range(1, len(group)) for smaller in combinations(group, size))
        shares[group] = energy - sum(shares[smaller] for smaller in within)
    return {group: share for group, share in shares.items() if len(group) > 1}


def many_body_fields(job: Job, records: dict[str, Record], notes: tuple[str, ...]) -> dict[str, Any]:
    """Return the terms and their shares by method, and the notes with any on a term that its error may blur."""
    terms, named = {}, {}
    for name, record in records.items():
        shares = shares_of(job, record.corrected_totals)
        terms[name] = {k: sum(v for g, v in shares.items() if len(g) == k) for k in range(2, job.many_body + 1)}
        named[name] = {"+".join(str(k + 1) for k in group): share for group, share in shares.items()}
        error = sum(part.error_estimate for part in (*record.parts, *record.subsystems))
        if blurred := [order for order, term in terms[name].items() if error > abs(term)]:
            notes += (
                f"The {blurred[0]}-body term of {name} is smaller than the energies' summed error estimates "
                f"({error:.0e} Eh). Check it with a tighter --tol or --truncate.",
            )
    return {"many_body": terms, "many_body_shares": named, "notes": notes}
