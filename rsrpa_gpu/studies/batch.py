"""Many geometries in one run, with error statistics against known values."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import Dispatcher
from ..engine.job import Job
from ..engine.request import Source
from ..errors import InputError, RsrpaError
from ..files.reading import read_frames
from .results import SCHEMA_VERSION, EnergyResult, InteractionResult, describe_error, versions
from .single import Methods, gather, make_jobs


@dataclass(frozen=True)
class BatchResult:
    methods: list[str]
    results: dict[str, EnergyResult | InteractionResult | RsrpaError]  # an error where the input was refused
    known_values: dict[str, float]  # hartree

    def values(self, method: str) -> dict[str, float]:
        """Return the interaction or total energies of the entries for which the method worked."""
        return {
            name: result.interaction[method] if isinstance(result, InteractionResult) else result.energies[method].e_tot
            for name, result in self.results.items()
            if not isinstance(result, RsrpaError) and method in result.energies
        }

    def failures(self) -> list[str]:
        refused = [f"{name}: {result}" for name, result in self.results.items() if isinstance(result, RsrpaError)]
        ran = {name: result for name, result in self.results.items() if not isinstance(result, RsrpaError)}
        return refused + [
            f"{name}, {method}: {error}" for name, result in ran.items() for method, error in result.errors.items()
        ]

    def statistics(self) -> dict[str, dict[str, float]]:
        """Return, per method, the errors in hartree over the entries that have a known value."""
        pairs = {
            m: [(value, self.known_values[name]) for name, value in self.values(m).items() if name in self.known_values]
            for m in self.methods
        }
        return {method: error_statistics(*zip(*both)) for method, both in pairs.items() if both}

    def to_dict(self) -> dict[str, Any]:
        results = {
            name: {"error": describe_error(r)} if isinstance(r, RsrpaError) else r.to_dict()
            for name, r in self.results.items()
        }
        head = {"schema_version": SCHEMA_VERSION, "versions": versions()}
        return head | {"results": results, "references": self.known_values, "statistics": self.statistics()}


def error_statistics(values: Sequence[float], known: Sequence[float]) -> dict[str, float]:
    errors = np.array(values) - np.array(known)
    return {
        "count": len(errors),
        "mean_error": float(errors.mean()),
        "mean_absolute_error": float(np.abs(errors).mean()),
        "rms_error": float(np.sqrt((errors**2).mean())),
        "max_absolute_error": float(np.abs(errors).max()),
    }


@dataclass(frozen=True)
class Entries:
    """The geometries of a batch by name, or the error that stopped each, and the names that stand for each."""

    sources: dict[str, Source | RsrpaError]
    aliases: dict[str, str]


def read_entries(paths: Iterable[str | PathLike[str]], unit: str | None) -> Entries:
    """Name each file by its stem, or by its whole path where stems repeat, and its frames NAME:1, NAME:2 and so on."""
    files, entries = list(dict.fromkeys(map(Path, paths))), Entries({}, {})
    stems = Counter(path.stem for path in files)
    for path in files:
        name = path.stem if stems[path.stem] == 1 else str(path)
        try:
            frames: Sequence[Source | RsrpaError] = read_frames(path, unit)
        except RsrpaError as error:
            frames = [error]
        for number, frame in enumerate(frames, start=1):
            suffix = f":{number}" * (len(frames) > 1)
            entries.sources[name + suffix] = frame
            entries.aliases.update({alias + suffix: name + suffix for alias in (name, path.name, str(path))})
    return entries


#: The jobs of each entry, one per basis, or the error that refused it.
Requests = dict[str, list[Job] | RsrpaError]


def batch_requests(
    sources: Mapping[str, Source | RsrpaError],
    methods: Methods,
    basis: BasisChoice | None,
    options: Mapping[str, object],
    counterpoise: bool,
) -> Requests:
    requests: Requests = {}
    for name, source in sources.items():
        try:
            if isinstance(source, RsrpaError):
                raise source
            jobs = make_jobs(source, methods, basis, options, counterpoise)
            requests[name] = [replace(job, label=f"{name} in {job.basis_name}") for job in jobs]
        except RsrpaError as error:
            requests[name] = error
    return requests


def run_batch(entries: Requests, known_values: Mapping[str, float], dispatcher: Dispatcher) -> BatchResult:
    refused = {name: entry for name, entry in entries.items() if isinstance(entry, RsrpaError)}
    requests = {name: entry for name, entry in entries.items() if not isinstance(entry, RsrpaError)}
    if not requests:
        raise next(iter(refused.values()), InputError("No geometry was given."))
    names = [method.name for method in next(iter(requests.values()))[0].methods]
    outcomes = iter(dispatcher.run([job for jobs in requests.values() for job in jobs]))
    results = refused | {name: gather(jobs, [next(outcomes) for _ in jobs]) for name, jobs in requests.items()}
    known = {name: known_values[name] for name in entries if name in known_values}
    return BatchResult(names, {name: results[name] for name in entries}, known)
