"""The molecules' multipoles and polarisabilities, and the classical model that they make of a crystal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.job import Job
from ..engine.records import Outcome
from ..lattice.clusters import SAME_SHAPE
from ..lattice.model import Model
from ..lattice.packing import Packing
from ..lattice.shapes import Shape
from ..lattice.sites import Sites
from ..methods import METHODS, Method
from ..methods.models import MP2
from .theory import Theory, records_of


def density_method(method: Method) -> Method:
    """Return the method whose relaxed density gives the multipoles. MP2 serves those that have none."""
    if method.is_differentiable:
        return method.plain
    return next(other for other in METHODS.values() if (other.reference, other.model) == (method.reference, MP2))


def moments_job(theory: Theory, shape: Shape) -> Job:
    """Return that of a molecule in the largest basis, for each method and for its reference."""
    references = [method.reference_alone for method in theory.methods]
    methods = tuple(dict.fromkeys([*references, *map(density_method, theory.methods)]))
    fitted = replace(theory, methods=methods, options={**theory.options, "integrals": "fitted"})
    return replace(fitted.jobs([shape], f"multipoles of {shape.formula}")[-1], derivatives=True, moments=True)


@dataclass(frozen=True)
class Monomers:
    """The `moments_job` of each shape that a crystal's molecules have, and its outcome."""

    jobs: Sequence[Job]
    outcomes: Sequence[Outcome]

    def _sites_on(self, molecule: Shape, method: Method) -> Sites:
        for job, outcome in zip(self.jobs, self.outcomes):
            computed = Shape.of(job.whole)
            if (rotation := computed.rotation_onto(molecule, 2 * SAME_SHAPE)) is not None:
                moments = records_of(method.name, [job], [outcome])[0].derivatives[0].moments or {}
                sites = Sites(computed.offsets, **{name: np.array(values) for name, values in moments.items()})
                return sites.turned(rotation).shifted(molecule.centre)
        raise AssertionError("every molecule has one of the distinct shapes")

    def model(self, packing: Packing, method: Method) -> Model:
        return Model(packing, tuple(self._sites_on(molecule, density_method(method)) for molecule in packing.molecules))
