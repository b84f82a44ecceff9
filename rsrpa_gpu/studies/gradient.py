"""The gradient and dipole at one geometry, and the request that all derivatives share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..basis_choice import BasisChoice
from ..dispatch import AnyExecutor, Dispatcher
from ..engine.job import Job
from ..engine.records import Energy
from ..engine.request import Source
from ..errors import InputError
from ..methods import DEFAULT_METHOD
from ..options import Options
from .results import Result, announce, common_fields
from .single import Methods, StorePath, make_jobs
from .surface import Surface


@dataclass(frozen=True, kw_only=True)
class GradientResult(Result):
    """`result[method]` is the gradient in Eh/bohr, a row per atom, in the source's own frame and order."""

    gradients: dict[str, np.ndarray]
    dipoles: dict[str, np.ndarray]  # atomic units, about the origin
    #: The energy that was differentiated. It differs from that in `energies` by any counterpoise correction.
    surface_energies: dict[str, float]
    energies: dict[str, Energy]

    def __getitem__(self, method: str) -> np.ndarray:
        return self._pick(self.gradients, method)

    def to_dict(self) -> dict[str, Any]:
        arrays = {key: {name: a.tolist() for name, a in getattr(self, key).items()} for key in ("gradients", "dipoles")}
        energies = {name: energy.to_dict() for name, energy in self.energies.items()}
        return super().to_dict() | arrays | {"surface_energies": self.surface_energies, "energies": energies}


def surface_job(
    source: Source,
    methods: Methods,
    basis: BasisChoice | None,
    options: Mapping[str, Any],
    counterpoise: bool,
    uses_fragments: bool = False,
) -> Job:
    """A task that `uses_fragments` has a use for them even without counterpoise."""
    job, *series = make_jobs(source, methods, basis, options, counterpoise)
    if series:
        raise InputError("A basis series has no gradient. Give one basis.")
    if options.get("fragments") and not (job.fragments or job.seeds or (uses_fragments and job.pieces)):
        raise InputError("Fragments serve the counterpoise correction. Add --counterpoise, or leave them out.")
    return job


def require_no_ghosts(job: Job, task: str) -> None:
    if len(job.whole.real_atoms) < len(job.whole.atoms):
        raise InputError(f"Ghost centres have no place of their own in {task}. Remove them, or use --counterpoise.")


def require_free_atoms(job: Job, task: str) -> None:
    require_no_ghosts(job, task)
    if len(job.whole.atoms) < 2:
        raise InputError(f"One atom has nothing to move in {task}. Use the command energy.")


def surface_fields(surface: Surface) -> dict[str, Any]:
    """Return the fields of `Result`."""
    fields = common_fields(surface.job, surface.outcomes)
    fields["settings"] |= {"counterpoise": bool(surface.job.fragments), "numerical": surface.numerical}
    if surface.numerical and any(surface.job.settings.threshold(method.model) for method in surface.job.methods):
        fields["notes"] += ("A truncated energy has small steps, which its differences magnify.",)
    return fields


def run_gradient(surface: Surface) -> GradientResult:
    points = {name: found[0] for name, found in surface.at([np.array(surface.job.given)]).items()}
    return GradientResult(
        gradients={name: point.gradient for name, point in points.items()},
        dipoles={name: point.dipole for name, point in points.items() if point.dipole is not None},
        surface_energies={name: point.energy for name, point in points.items()},
        energies={name: surface.outcomes[0].records[name].parts[0] for name in points},
        **surface_fields(surface),
    )


def gradient(
    source: Source,
    methods: Methods = DEFAULT_METHOD,
    *,
    basis: BasisChoice | None = None,
    counterpoise: bool = False,
    numerical: bool = False,
    store: StorePath = None,
    executor: AnyExecutor = None,
    **options: Unpack[Options],
) -> GradientResult:
    """Return analytic gradients and relaxed dipoles, or `numerical` gradients from differences of energies.

    With `counterpoise`, they are those of the corrected surface of a complex. The rest is as for `energy`.
    """
    job = surface_job(source, methods, basis, options, counterpoise)
    result = run_gradient(Surface(job, Dispatcher(store, executor), numerical))
    announce(result, bool(result.gradients))
    return result
