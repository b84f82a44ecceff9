"""The geometries of a batch, and the names by which its tables know them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from ..engine.request import Source
from ..errors import RsrpaError
from ..files.reading import read_frames

#: Files, each with any number of frames, or other sources; or all of those by name.
Sources = str | PathLike[str] | Iterable[Source] | Mapping[str, Source]


@dataclass(frozen=True)
class Entries:
    #: By name: the geometry, or the error that stopped its reading.
    sources: dict[str, Source | RsrpaError] = field(default_factory=dict)
    #: The entry that each name in lower case stands for. A file is known by its stem, its name and its path.
    names: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, source: Source, unit: str | None) -> None:
        """The frames of a file are NAME:1, NAME:2 and so on."""
        frames: Sequence[Source | RsrpaError] = [source]
        aliases = [name]
        if isinstance(source, str | PathLike):
            aliases += [Path(source).name, str(Path(source))]
            try:
                frames = read_frames(source, unit)
            except RsrpaError as error:
                frames = [error]
        for number, frame in enumerate(frames, start=1):
            suffix = f":{number}" if len(frames) > 1 else ""
            self.sources[name + suffix] = frame
            self.names.update({(alias + suffix).lower(): name + suffix for alias in aliases})


def _named(sources: Sources) -> Mapping[str, Source]:
    """A file has the name of its stem, or of its whole path where stems repeat. Any other source has its number."""
    if isinstance(sources, Mapping) and "symbols" not in sources:  # which a QCSchema molecule has
        return {str(name): source for name, source in sources.items()}
    is_one = isinstance(sources, str | Mapping) or not isinstance(sources, Iterable) or hasattr(sources, "positions")
    listed: list = [sources] if is_one else list(sources)  # type: ignore[arg-type]
    stems = Counter(path.stem for path in {Path(one) for one in listed if isinstance(one, str | PathLike)})
    named = {}
    for number, source in enumerate(listed, start=1):
        if isinstance(source, str | PathLike):
            named[Path(source).stem if stems[Path(source).stem] == 1 else str(Path(source))] = source
        else:
            named[f"#{number}"] = source
    return named


def read_entries(sources: Sources, unit: str | None) -> Entries:
    entries = Entries()
    for name, source in _named(sources).items():
        entries.add(name, source, unit)
    return entries
