"""Many geometries in one run. Each is a study of its own, and one campaign computes them all."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from ..engine.request import Source
from ..errors import InputError, RsrpaError
from ..files.known_values import read_known_values
from ..files.reading import read_frames
from ..results.batch import BatchResult, Entry
from ..results.tables import shared_notes
from ..units import PER_HARTREE
from ..value_checks import choose
from .campaign import Campaign, Rehearsal
from .energy import EnergyStudy
from .forecast import Workload
from .interaction import InteractionStudy
from .level import Level
from .study import Study
from .sums import Sum

#: In a longer batch, one entry is planned for all that have its atoms and its state.
_PLANNED_ONE_BY_ONE = 25


@dataclass(frozen=True)
class Entries:
    """The geometries of a batch by name, or the error that stopped each, and the names that stand for each."""

    sources: dict[str, Source | RsrpaError] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)


def read_entries(paths: Iterable[str | PathLike[str]], unit: str | None) -> Entries:
    """Name each file by its stem, or by its whole path where stems repeat, and its frames NAME:1, NAME:2 and so on."""
    files, entries = list(dict.fromkeys(map(Path, paths))), Entries()
    stems = Counter(path.stem for path in files)
    for path in files:
        name = path.stem if stems[path.stem] == 1 else str(path)
        try:
            frames: Sequence[Source | RsrpaError] = read_frames(path, unit)
        except RsrpaError as error:
            frames = [error]
        for number, frame in enumerate(frames, start=1):
            suffix = f":{number}" if len(frames) > 1 else ""
            entries.sources[name + suffix] = frame
            entries.aliases.update({alias + suffix: name + suffix for alias in (name, path.name, str(path))})
    return entries


class BatchStudy(Study):
    def __init__(
        self, files: Sequence[str], level: Level, *, energy: bool, reference: str | None, reference_unit: str | None
    ) -> None:
        self.level, self._energy = level, energy
        self._unit = choose("--reference-unit", reference_unit or ("Eh" if energy else "kcal/mol"), tuple(PER_HARTREE))
        entries = read_entries(files, level.options.get("unit"))
        self._names = list(entries.sources)
        known = read_known_values(reference, entries.aliases) if reference else {}
        self._references = {name: known[name] / PER_HARTREE[self._unit] for name in self._names if name in known}
        self._studies: dict[str, EnergyStudy | InteractionStudy] = {}
        self._refused: dict[str, RsrpaError] = {}
        for name, source in entries.sources.items():
            try:
                self._studies[name] = self._study(name, source)
            except RsrpaError as error:
                self._refused[name] = error
        if not self._studies:
            raise next(iter(self._refused.values()), InputError("No geometry was given."))

    def _study(self, name: str, source: Source | RsrpaError) -> EnergyStudy | InteractionStudy:
        if isinstance(source, RsrpaError):
            raise source
        study = EnergyStudy(source, self.level) if self._energy else InteractionStudy(source, self.level)
        study.series = study.series.labelled(name)
        return study

    @property
    def sums(self) -> list[Sum]:
        return [one for study in self._studies.values() for one in study.sums]

    def workload(self, rehearsal: Rehearsal) -> Workload:
        refusals = [f"{name}: {error}" for name, error in self._refused.items()]
        return Workload(self.sums, refusals=refusals, one_by_one=len(self._studies) <= _PLANNED_ONE_BY_ONE)

    def run(self, campaign: Campaign) -> BatchResult:
        found: dict[str, Entry] = {name: study.run(campaign.branch()) for name, study in self._studies.items()}
        notes = shared_notes({name: entry.notes for name, entry in found.items()})
        if self._references and (unmatched := [name for name in self._names if name not in self._references]):
            notes.append(f"no reference value for {', '.join(unmatched)}")
        first = next(iter(found.values()))
        errors = {
            name: error for name, error in first.errors.items() if all(name in one.errors for one in found.values())
        }
        fields = campaign.fields(next(iter(self._studies.values())).series, errors)
        settings = {name: value for name, value in first.settings.items() if name not in ("charge", "spin")}
        results = found | self._refused
        fields |= {"settings": settings, "system": {"entries": len(results)}, "notes": tuple(notes)}
        return BatchResult(
            results={name: results[name] for name in self._names},
            references=self._references,
            _quantity="total energy" if self._energy else "interaction energy",
            _unit=self._unit,
            **fields,
        )
