"""Computes the sums of a study: each distinct job once, as far as the store lacks it, here or on an executor."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ..dispatch import Dispatcher
from ..engine.guesses import Guesses
from ..engine.job import Job
from ..engine.records import Outcome, Record
from ..errors import RsrpaError
from ..results.description import describe_system, resolved_settings
from .extrapolation import Limit
from .level import Series
from .sums import Sum, Value

Found = TypeVar("Found")
Other = TypeVar("Other")


class ByMethod(dict[str, Found], Generic[Found]):
    """What a function gives for each method. Those for which it raises are in `errors`."""

    def __init__(self, names: Iterable[str], function: Callable[[str], Found]) -> None:
        self.errors: dict[str, RsrpaError] = {}
        for name in names:
            try:
                self[name] = function(name)
            except RsrpaError as error:
                self.errors[name] = error

    def __missing__(self, name: str) -> Found:
        raise self.errors[name]

    def each(self, function: Callable[[Found], Other]) -> "ByMethod[Other]":
        return ByMethod([*self, *self.errors], lambda name: function(self[name]))


class Campaign:
    def __init__(self, dispatcher: Dispatcher | None = None) -> None:
        self.dispatcher = dispatcher or Dispatcher()
        #: How many jobs it has had to compute.
        self.computed = 0
        self._outcomes: dict[Hashable, Outcome] = {}
        self._guesses: dict[Hashable, Guesses] = defaultdict(Guesses)
        #: For the result: the jobs that have been asked for, and what has been said of their sums.
        self._asked: dict[Hashable, Job] = {}
        self.notes: list[str] = []

    def branch(self) -> Self:
        """Return one that shares all outcomes, but reports only on what it is asked itself."""
        branch = copy(self)
        branch._asked, branch.notes = {}, []
        return branch

    def compute(self, sums: Iterable[Sum]) -> None:
        """An executor gets all jobs at once, except open shells, which must be kept on their states."""
        chains: dict[Hashable, dict[Hashable, Job]] = defaultdict(dict)
        for series in (series for one in sums for series in one.geometries):
            is_chained = series.chain is not None and (self.dispatcher.executor is None or series.job.has_open_shell)
            for basis, job in enumerate(series.runs):
                if job.identity not in self._asked and job.identity not in self._outcomes:
                    chains[(series.chain, basis) if is_chained else None][job.identity] = job
                self._asked[job.identity] = job
        for chain, jobs in chains.items():
            outcomes = self._dispatch(list(jobs.values()), None if chain is None else self._guesses[chain])
            self._outcomes.update(zip(jobs, outcomes))
            self.computed += sum(not outcome.reused for outcome in outcomes)

    def _dispatch(self, jobs: list[Job], guesses: Guesses | None) -> list[Outcome]:
        return self.dispatcher.run(jobs, guesses)

    def _records(self, series: Series, name: str) -> list[Record]:
        """Return a method's record in each basis, or raise the error of a job that has failed."""
        outcomes = [self._outcomes[job.identity] for job in series.runs]
        for job, outcome in zip(series.runs, outcomes):
            if error := outcome.errors.get(name):
                raise type(error)(f"{job.label}: {error}") if series.is_named else error
        return [outcome.records[name] for outcome in outcomes]

    def record(self, series: Series, name: str, leader: Series | None = None) -> Record:
        """Return that of a computed geometry. Its limit is approached at the rate of any `leader`."""
        records = self._records(series, name)
        if len(records) == 1:
            return records[0]
        limit = Limit.of(self._records(leader or series, name), series.job.basis_name)
        self.notes += limit.notes
        if not series.job.derivatives:
            return limit.of_records(records)
        uncorrelated = self._records(series, series.job.method(name).uncorrelated.name)
        return replace(limit.of_records(records), derivatives=limit.of_derivatives(records, uncorrelated))

    def value(self, one: Sum, name: str) -> Value:
        """Return that of a computed sum by one method, or raise what has stopped it."""
        leader = one.geometries[0]
        records = {series: self.record(series, name, leader) for series in one.geometries}
        reference, correlation, corrections = [], [], defaultdict(list)
        for (series, part), weight in one.items():
            energy = records[series].energies[part]
            reference.append(weight * energy.e_ref)
            correlation.append(weight * energy.e_corr)
            for correction, integrals in records[series].integrals.items():
                corrections[correction].append(weight * integrals[part])
        summed = {correction: math.fsum(terms) for correction, terms in corrections.items()}
        derivatives = _derivatives(one, records) if leader.job.derivatives else ()
        return Value(math.fsum(reference), math.fsum(correlation), summed, *derivatives)

    def fields(self, series: Series, errors: dict[str, RsrpaError], **settings: Any) -> dict[str, Any]:
        """Return those of `Result`, for a study of this geometry that has these settings of its own."""
        total, notes = Outcome(), [*series.job.notes]
        devices: dict[str, set[str]] = defaultdict(set)
        for identity, job in self._asked.items():
            total.absorb(self._outcomes[identity])
            notes += job.notes
            for record in self._outcomes[identity].records.values():
                notes += record.notes
                for stage, device in record.devices.items():
                    devices[stage].add(device)
        return {
            "settings": resolved_settings(series.job) | {"basis": series.basis} | settings,
            "system": describe_system(series.job),
            "devices": {stage: "+".join(sorted(used)) for stage, used in devices.items()},
            "timings": {stage: round(seconds, 3) for stage, seconds in total.timings.items()},
            "notes": tuple(dict.fromkeys([*total.notes, *notes, *self.notes])),
            "errors": errors,
            "reused": total.reused,
        }


def _derivatives(one: Sum, records: dict[Series, Record]) -> Sequence[np.ndarray]:
    """Return the gradient and the dipole of a sum, and the gradient by the positions of any point charges."""
    gradient = np.zeros_like(one.geometries[0].positions)
    dipole = np.zeros(3)
    on_charges = []
    for (series, part), weight in one.items():
        found = records[series].derivatives[part]
        own_gradient, own_dipole = series.job.in_given_frame(part, found)
        gradient[slice(None) if series is one.geometries[0] else list(series.places or ())] += weight * own_gradient
        dipole += weight * own_dipole
        if found.on_charges:
            on_charges.append(weight * np.array(found.on_charges))
    return (gradient, dipole, np.sum(on_charges, axis=0)) if on_charges else (gradient, dipole)


class _NotStoredError(Exception):
    """A rehearsal has come to a job that would have to be computed."""


class Rehearsal(Campaign):
    """A campaign that computes nothing. A dry run takes it through a search, whose geometries are not known before."""

    def _dispatch(self, jobs: list[Job], guesses: Guesses | None) -> list[Outcome]:
        if not all(map(self.dispatcher.has, jobs)):
            raise _NotStoredError
        return self.dispatcher.run(jobs)

    def lacks(self, one: Sum) -> bool:
        return not all(self.dispatcher.has(job) for series in one.geometries for job in series.runs)

    def through(self, search: Callable[[Campaign], Found]) -> Found | None:
        """Return what a search gives, if the store has it to its end."""
        before = logging.root.manager.disable
        logging.disable(max(before, logging.INFO))  # nothing is under way, so there is no progress to tell
        try:
            return search(self.branch())
        except _NotStoredError:
            return None
        finally:
            logging.disable(before)
