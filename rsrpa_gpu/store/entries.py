"""The result store: one small JSON file per geometry and method, named by what decides its numbers.

An entry is written under another name, flushed and then renamed, so it is there whole or not at all, and
two runs that write it write the same. It carries its key and a checksum, so damage is seen.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from ..engine.job import Job
from ..engine.records import Record
from ..errors import DeviceError, InputError
from ..integrals.fitting import FittingBasis
from ..methods import Method
from ..outputs import creation_fault, write_atomically
from ..settings import Key
from .corrections import corrections, is_ordinary, with_later_notes

FORMAT = 1
#: Part of every key. A change that moves all numbers raises it. One that moves some goes into corrections.py.
NUMERICS = 1


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def entry_key(job: Job, method: Method, device: str) -> dict[str, Any]:
    """Return everything that decides a method's numbers. Basis sets enter by their contents."""
    method = job.as_applied(method)
    settings, atoms = job.settings_for(method.reference), job.whole.atoms
    key: dict[str, Any] = {
        "numerics": NUMERICS,
        "method": method.name,
        "atoms": [[atom.element, *(round(x, 10) + 0.0 for x in atom.position)] for atom in atoms],
        "basis": digest([[atom.shells, atom.core_potential] for atom in atoms]),
        "cartesian": job.whole.cartesian,
        "parts": [[part.real_atoms, part.charge, part.spin] for part in job.parts],
        "frozen": job.frozen,
        "device": device,
        **settings.entering(Key.ALWAYS),
        **dict(method.reference.parameters),
    }
    if settings.auxbasis is not None:
        key["auxbasis"] = digest(FittingBasis(settings.auxbasis).sets(job.whole))
    if settings.precision != "full":
        # These two change more than their own values: the fits with their screening, and the SCF's threshold.
        key["precision"] = [settings.precision, *sorted(settings.lightened & {"auxbasis", "tol"})]
    if method.model:
        key |= settings.entering(Key.WITH_MODEL)
    if threshold := settings.threshold(method.model):
        key["truncate"] = threshold
    for correction in method.corrections:
        key[correction.title] = asdict(correction)
    if job.derivatives:
        key["derivatives"] = True
    if job.moments:
        key["moments"] = True
    if job.decompose:
        key["decompose"] = True
    if settings.point_charges:
        key["point_charges"] = digest(settings.point_charges.rows)
    if settings.solvent:
        key["solvent"] = settings.solvent
    if job.seeds:
        key["seeds"] = [[part.real_atoms, part.charge, part.spin] for part in job.seeds]
    if touched := corrections(job, method):
        key["corrections"] = touched
    return key


def _no_store(directory: str | PathLike[str], cause: str | None) -> InputError:
    return InputError(f"Cannot use {directory} as a store: {cause}. Name a directory.")


def existing_store(directory: str | PathLike[str] | None) -> str | PathLike[str] | None:
    """Return a store's directory if it is there. Otherwise only check that it could be made, as a dry run does."""
    if directory is None or os.path.isdir(directory):
        return directory
    nearest = next(path for path in (Path(directory), *Path(directory).absolute().parents) if os.path.lexists(path))
    if fault := creation_fault(nearest):
        raise _no_store(directory, fault)
    return None


class Store:
    def __init__(self, directory: str | PathLike[str]) -> None:
        self.directory = Path(directory)
        self._written: list[Path] = []
        existing_store(directory)  # which refuses in the words of a dry run
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _no_store(directory, error.strerror) from None

    def is_writable(self) -> bool:
        return creation_fault(self.directory) is None

    def write(self, path: Path, content: str | bytes) -> None:
        write_atomically(path, content)
        self._written.append(path)

    @contextmanager
    def revocable(self) -> Iterator[None]:
        """If a device fails its check within, take back what has been written since the start."""
        self._written.clear()
        try:
            yield
        except DeviceError:
            for path in self._written:
                path.unlink(missing_ok=True)
            raise

    def _path(self, key: dict[str, Any]) -> Path:
        return self.directory / f"{digest(key)[:32]}.json"

    def load(self, job: Job, method: Method, notes: list[str]) -> Record | None:
        """Return a stored record. For the device 'auto', one from either device will do."""
        for device in ("gpu", "cpu") if job.settings.device == "auto" else (job.settings.device,):
            key = entry_key(job, method, device)
            path = self._path(key)
            try:
                entry = json.loads(path.read_bytes())
                content = {name: entry[name] for name in ("format", "key", "record")}
                if entry["checksum"] == digest(content) and entry["key"] == key:
                    if entry["format"] > FORMAT:
                        raise InputError(f"{path} was written by a newer rsrpa-gpu. Upgrade, or use another store.")
                    ordinary = "is_minimum" not in entry["record"] and all(is_ordinary(job, p) for p in job.parts)
                    return with_later_notes(Record.from_dict({"is_minimum": ordinary, **entry["record"]}), method)
            except FileNotFoundError:
                continue
            except InputError:
                raise
            except (OSError, ValueError, KeyError, TypeError):
                pass
            notes.append(f"The store entry {path.name} is damaged, so it is computed again.")
        return None

    def save(self, job: Job, method: Method, record: Record, notes: list[str]) -> None:
        """Keep a record. If the disk refuses it, say so and go on: the result is still reported."""
        key = entry_key(job, method, record.backend)
        content = {"format": FORMAT, "key": key, "record": record.to_stored()}
        try:
            self.write(self._path(key), json.dumps({**content, "checksum": digest(content)}))
        except OSError as error:
            notes.append(f"Results could not be written to the store ({error.strerror}), so a rerun will repeat them.")
