"""The molecules' multipoles and polarisabilities, and the classical model that they make of a crystal."""

from collections.abc import Sequence

import numpy as np

from ..lattice.clusters import SAME_SHAPE
from ..lattice.model import Model
from ..lattice.packing import Packing
from ..lattice.shapes import Shape
from ..lattice.sites import Sites
from ..methods import METHODS, Method
from ..methods.models import MP2
from ..studies.campaign import Campaign
from ..studies.level import Level, Series
from .jobs import series_of


def density_method(method: Method) -> Method:
    """Return the method whose relaxed density gives the multipoles. MP2 serves those that have none."""
    if method.is_differentiable:
        return method.plain
    return next(other for other in METHODS.values() if (other.reference, other.model) == (method.reference, MP2))


def moments_series(level: Level, shape: Shape) -> Series:
    """Return that of a molecule in the largest basis, for each method and for its reference."""
    references = [method.reference_alone for method in level.methods]
    methods = tuple(dict.fromkeys([*references, *map(density_method, level.methods)]))
    fitted = Level(methods, level.basis, {**level.options, "integrals": "fitted"})
    return (
        series_of(fitted, [shape], f"multipoles of {shape.formula}").largest().changed(derivatives=True, moments=True)
    )


def classical_model(campaign: Campaign, monomers: Sequence[Series], packing: Packing, method: Method) -> Model:
    """`monomers` has the computed `moments_series` of each shape that the crystal's molecules have."""

    def sites_on(molecule: Shape) -> Sites:
        for series in monomers:
            computed = Shape.of(series.job.whole)
            if (rotation := computed.rotation_onto(molecule, 2 * SAME_SHAPE)) is not None:
                moments = campaign.record(series, density_method(method).name).derivatives[0].moments or {}
                sites = Sites(computed.offsets, **{name: np.array(values) for name, values in moments.items()})
                return sites.turned(rotation).shifted(molecule.centre)
        raise AssertionError("every molecule has one of the distinct shapes")

    return Model(packing, tuple(map(sites_on, packing.molecules)))
