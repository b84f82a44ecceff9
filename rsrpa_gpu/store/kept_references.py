"""The converged references in a store, from which a killed job goes on and a second method starts."""

import io
import json
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..engine.guesses import Guesses
from ..engine.job import Job
from ..engine.mean_fields import Solution
from ..methods import Method
from ..methods.interactions import Interaction
from ..methods.references import ReferenceKind
from ..reference.orbitals import Orbitals, Reference, SpinOrbitals
from .corrections import is_ordinary
from .entries import Store, digest, entry_key

_FOLDER = "references"
#: The parts of a record's key that a converged reference does not depend on.
_OF_RECORDS_ONLY = ("frozen", "seeds", "derivatives", "moments", "decompose")
#: An archive keeps its own checksums, so damage shows as one of these.
_DAMAGED = (OSError, ValueError, KeyError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile)


def _packed(solution: Solution, key: dict[str, object]) -> bytes:
    reference, arrays, buffer = solution.reference, {}, io.BytesIO()
    head = {"key": key, "energy": reference.energy, "omega": reference.interaction.mu, "notes": solution.notes}
    head["is_minimum"] = solution.is_minimum
    for number, orbitals in enumerate(o for spin in reference.spins for o in (spin.occupied, spin.virtual)):
        arrays[f"orbitals{number}"] = np.vstack([orbitals.energies, orbitals.coefficients])
    np.savez(buffer, head=json.dumps(head), **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def _unpacked(path: Path, key: dict[str, object], interaction: Interaction, is_ordinary: bool) -> Solution:
    """A release that did not say whether it had found a minimum is believed if the part `is_ordinary`."""
    with np.load(path) as archive:
        head = json.loads(str(archive["head"]))
        arrays = [archive[f"orbitals{number}"] for number in range(len(archive.files) - 1)]
    if head["key"] != key or len(arrays) not in (2, 4):
        raise ValueError
    sets = [Orbitals(array[1:], array[0], np.zeros(array.shape[1], dtype=int)) for array in arrays]
    spins = tuple(SpinOrbitals(*pair) for pair in zip(sets[::2], sets[1::2]))
    reference = Reference(head["energy"], interaction, spins)
    return Solution(reference, tuple(head["notes"]), str(key["device"]), head.get("is_minimum", is_ordinary))


@dataclass
class KeptReferences:
    """Those of one job's parts, by the kind of reference and the index of the part."""

    store: Store
    job: Job
    notes: list[str]

    def _place(self, kind: ReferenceKind, index: int, device: str) -> tuple[Path, dict[str, object]]:
        job, key = self.job, entry_key(self.job, Method.of_reference(kind), device)
        part = job.mean_field_parts[index]
        # A part is the same in any job, unless the spins of its fragments decide where its SCF starts.
        parts = job.mean_field_parts if index == 0 and job.broken_symmetry else (part,)
        key |= {
            "parts": [[p.real_atoms, p.charge, p.spin] for p in parts],
            "tol": replace(job, settings=job.settings_for(kind)).tolerances[0],
        }
        key = {name: value for name, value in key.items() if name not in _OF_RECORDS_ONLY}
        return self.store.directory / _FOLDER / f"{digest(key)[:32]}.npz", key

    def get(self, which: tuple[ReferenceKind, int]) -> Solution | None:
        kind, index = which
        for device in ("gpu", "cpu") if self.job.settings.device != "cpu" else ("cpu",):
            path, key = self._place(kind, index, device)
            try:
                return _unpacked(path, key, kind.interaction, is_ordinary(self.job, self.job.mean_field_parts[index]))
            except (FileNotFoundError, NotADirectoryError):
                continue
            except _DAMAGED:
                self.notes.append(f"The stored reference {path.name} is damaged, so its SCF is run again.")
        return None

    def __setitem__(self, which: tuple[ReferenceKind, int], solution: Solution) -> None:
        path, key = self._place(*which, solution.device)
        try:
            path.parent.mkdir(exist_ok=True)
            self.store.write(path, _packed(solution, key))
        except OSError as error:
            self.notes.append(f"A reference could not be written to the store ({error.strerror}).")

    def loaded(self) -> dict[tuple[ReferenceKind, int], Solution]:
        """Return all that the job can use, for a worker that has no access to the store."""
        kinds, count = self.job.reference_kinds, len(self.job.mean_field_parts)
        found = {(kind, index): self.get((kind, index)) for kind in kinds for index in range(count)}
        return {which: solution for which, solution in found.items() if solution}

    def pass_on(self, guesses: Guesses) -> None:
        """Let the next geometry go on from the state of this one, as if it had just been computed."""
        for (kind, index), solution in self.loaded().items():
            guesses.densities[index, kind] = solution.reference.densities
            guesses.descended.add((index, kind))  # as it may have
