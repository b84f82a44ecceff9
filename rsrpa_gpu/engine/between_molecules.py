"""A method's corrections between molecules: the integral of each part of a job, on the grid of its SCF."""

import numpy as np

from ..gradients.hamiltonian import DeviceGrids, HostGrids
from ..methods.corrections import Correction
from ..runtime.threads import slices
from .job import Job
from .mean_fields import Converged

#: So many parts share one pass over the grid.
_IN_ONE_PASS = 8


def part_integrals(
    correction: Correction, job: Job, parts: dict[int, Converged], grids: HostGrids | DeviceGrids
) -> tuple[float, ...]:
    """Return one for each of the job's parts. An image has that of its original."""
    orbitals = [part.density_orbitals for part in parts.values()]
    is_axial = grids.average and all(grids.average.leaves((own @ own.T)[None]) for own in orbitals)
    grid = grids.grid("half_plane" if is_axial else "fine")
    sums = [grid.sums(correction, orbitals[some]) for some in slices(len(orbitals), _IN_ONE_PASS)]
    found = dict(zip(parts, np.concatenate(sums).tolist()))
    return tuple(found[job.original(index)] for index in range(len(job.parts)))
