"""The file of a training set: extended XYZ with each frame's energy, forces and dipole, in ASE's units."""

import io
from collections.abc import Mapping

from ..engine.job import Job
from ..engine.request import Source
from ..errors import ResourceError
from ..files.annotations import read_annotations
from ..files.writing import FORCE_UNIT, xyz_frame
from ..outputs import FilePath, write_atomically
from ..results.description import provenance
from ..results.energy import GradientResult
from ..system.geometry import Annotations, Geometry
from ..units import BOHR_IN_ANGSTROM, HARTREE_IN_EV


def annotations_of(source: Source) -> Annotations:
    if isinstance(source, Geometry):
        return source.annotations
    if not hasattr(source, "get_chemical_symbols"):
        return Annotations()
    import ase.io

    text = io.StringIO()
    ase.io.write(text, source, format="extxyz")  # type: ignore[arg-type]
    _, comment, *rows = text.getvalue().splitlines()
    return read_annotations(comment, [row.split() for row in rows])


def labelled_frame(name: str, job: Job, own: Annotations, result: GradientResult) -> str:
    (method,) = result.gradients
    keys: dict[str, object] = {"energy": result.surface_energies[method] * HARTREE_IN_EV}
    if method in result.dipoles:
        keys["dipole"] = " ".join(map(repr, (result.dipoles[method] * BOHR_IN_ANGSTROM).tolist()))
    keys |= {"entry": name, **provenance(result.settings, method)}
    if job.fragments:
        keys["counterpoise"] = "T"
    return xyz_frame(job.in_own_frame, job.named_fragments, keys, FORCE_UNIT * result.gradients[method], own)


def write_training_set(path: FilePath, frames: Mapping[str, str]) -> None:
    try:
        write_atomically(path, "".join(frames.values()))
    except OSError as error:
        raise ResourceError(
            f"Cannot write {path}: {error.strerror}. The results are in the store. Make room, and run it again."
        ) from None
