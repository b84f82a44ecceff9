"""Which SCFs of a job begin in a small basis, each as a job of its own."""

from collections.abc import Collection
from dataclasses import dataclass

from ..methods import Method
from ..methods.references import ReferenceKind
from ..reference.small_basis import SmallBasis
from ..settings import Settings
from ..system.broken_bonds import has_broken_bond
from .job import Job
from .precision import with_accuracy_kept

#: A small basis pays if it has at most this part of the functions. Its grid and its fit cost as much as in a large one.
_LARGEST_SHARE = 0.4
#: For a fragment it pays up to this. Without all their starts, the parts of a complex could not share their passes.
_LARGEST_SHARE_OF_FRAGMENT = 0.7
#: The settings that the small job takes over. The others are those of precision 'light'.
_INHERITED = "mu", "lambda_", "xc", "device", "symmetry", "max_memory", "device_memory", "point_charges"


@dataclass(frozen=True)
class Start:
    basis: SmallBasis
    job: Job


def small_starts(job: Job, converged: Collection[tuple[ReferenceKind, int]]) -> dict[int, Start]:
    """Return the starts by the index of the part. A complex needs none, as it begins from its fragments."""
    settings = Settings.from_options(
        {"precision": "light", "grid_level": 0, **{name: getattr(job.settings, name) for name in _INHERITED}}
    )
    largest_share = _LARGEST_SHARE_OF_FRAGMENT if job.members(0) else _LARGEST_SHARE
    kind, starts = job.methods[0].reference, {}
    for index, part in enumerate(job.mean_field_parts):
        if job.members(index) or index in job.twins or (kind, index) in converged or not part.electrons:
            continue
        if has_broken_bond(part):  # its states lie so close that a small basis may find another
            continue
        basis = SmallBasis.of(part)
        has_virtuals = len(basis.functions) > (part.electrons + part.spin) // 2
        if has_virtuals and len(basis.functions) <= largest_share * basis.total:
            small = Job(basis.molecule, (), (Method.of_reference(kind),), settings, is_start=True)
            starts[index] = Start(basis, with_accuracy_kept(small))
    return starts
