"""What molecules pay for their shapes in a crystal: E(as it is there) - E(at its minimum in the gas).

All shapes of one compound are measured from the lowest minimum that any of them leads to. Otherwise forms whose
molecules are different conformers could not be compared.
"""

import logging
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from ..errors import InputError, RsrpaError
from ..lattice.packing import compound
from ..lattice.shapes import Shape
from ..methods import Method
from ..settings import LIGHT
from ..studies.campaign import Campaign, Rehearsal
from ..studies.level import Level, Series
from ..studies.sums import Sum, total
from ..studies.surface import Surface
from ..studies.walk import Limits, Walk
from ..system.skeleton import Skeleton
from ..units import PER_HARTREE
from .jobs import series_of

log = logging.getLogger(__name__)

#: In bohr: the spread of a seeded displacement of each coordinate. A search would keep the symmetry that the crystal
#: imposes, and so leave urea flat, on a saddle point.
_KICK = 0.06
#: In Eh/bohr. The reference's search is cheap, and tight enough to leave a saddle point. The method's goes on from
#: there, and ends within 0.01 kJ/mol.
_OF_REFERENCE = Limits(force=3e-5)
_OF_METHOD = Limits(force=1e-4)
#: For a dry run: the steps that the two searches take.
_REFERENCE_STEPS, _METHOD_STEPS = 12, 4
#: In Eh. Minima that differ by more are different conformers.
_SAME_MINIMUM = 0.1 / PER_HARTREE["kJ/mol"]


def _compound(shape: Shape) -> Hashable:
    return compound(Skeleton.of(shape.elements, shape.positions))


class _Conformer:
    """One shape of a molecule. Its geometry is optimised in the largest basis."""

    def __init__(self, level: Level, shape: Shape) -> None:
        self.series = series_of(level, [shape], shape.formula)
        self.shape = Shape.of(self.series.job.whole)
        self.compound = _compound(shape)

    def surface(self, method: Method) -> Surface:
        series = self.series.largest().changed(methods=(method,))
        try:
            return Surface(series)
        except InputError:  # it has no analytic gradient
            return Surface(series, numerical=True)

    def minimum(self, method: Method, campaign: Campaign) -> np.ndarray:
        if method.model:
            start, limits = self.minimum(method.reference_alone, campaign), _OF_METHOD
        else:
            start, limits = np.random.default_rng(0).normal(self.series.positions, _KICK), _OF_REFERENCE
        log.info("relaxing %s with %s", self.shape.formula, method.name)
        return Walk(campaign, self.surface(method), start, limits).to_minimum()

    def energy(self, method: Method, positions: np.ndarray | None = None) -> Sum:
        """By default it is at the shape in the crystal. The errors of precision 'light' differ between two shapes."""
        series = self.series.changed(methods=(method,)).finer(*LIGHT)
        return total(series if positions is None else series.moved_to(positions))


class Relaxation:
    """That of all shapes that some crystals have."""

    def __init__(self, level: Level, shapes: Sequence[Shape]) -> None:
        self._methods, self._count = level.methods, len(shapes)
        self._conformers = {k: _Conformer(level, shape) for k, shape in enumerate(shapes) if len(shape.numbers) > 1}

    def guessed(self, rehearsal: Rehearsal) -> list[tuple[Series, int]]:
        """Return about what the searches and their final energies take, where the store lacks them."""
        guessed = []
        methods = [method for method in self._methods if rehearsal.through(partial(self.energies, method)) is None]
        steps = dict.fromkeys(methods, _METHOD_STEPS)
        steps |= dict.fromkeys((method.reference_alone for method in methods), _REFERENCE_STEPS)
        for conformer in self._conformers.values():
            guessed += [(conformer.energy(method).geometries[0], 2) for method in methods]
            guessed += [one for method, count in steps.items() for one in conformer.surface(method).guessed(count)]
        return guessed

    def energies(self, method: Method, campaign: Campaign) -> np.ndarray:
        """Return that of each shape."""
        energies = np.zeros(self._count)
        try:
            for kind in dict.fromkeys(conformer.compound for conformer in self._conformers.values()):
                alike = {k: conformer for k, conformer in self._conformers.items() if conformer.compound == kind}
                lowest = _lowest(list(alike.values()), method, campaign)
                sums = [conformer.energy(method) - lowest for conformer in alike.values()]
                campaign.compute(sums)
                energies[list(alike)] = [campaign.value(one, method.name).energy for one in sums]
        except RsrpaError as error:
            raise type(error)(f"In the relaxation: {error} --no-relax leaves that term out.") from error
        return energies


def _lowest(conformers: Sequence[_Conformer], method: Method, campaign: Campaign) -> Sum:
    """Return the energy of the lowest minimum that the shapes of one compound lead to."""
    formula, relaxed = conformers[0].shape.formula, []
    for conformer in conformers:
        positions = conformer.minimum(method, campaign)
        relaxed.append(conformer.energy(method, positions))
        if _compound(Shape(conformer.shape.numbers, positions)) != conformer.compound:
            campaign.notes.append(
                f"With {method.name}, the bonds of {formula} change in the gas, as those of a zwitterion do. The "
                "lattice energy is measured from that product."
            )
    campaign.compute(relaxed)
    totals = [campaign.value(total(one.geometries[0].largest()), method.name).energy for one in relaxed]
    if np.ptp(totals) > _SAME_MINIMUM:
        campaign.notes.append(
            f"With {method.name}, the molecules of {formula} relax to minima that differ by up to "
            f"{np.ptp(totals) * PER_HARTREE['kJ/mol']:.1f} kJ/mol. All are measured from the lowest."
        )
    return relaxed[int(np.argmin(totals))]
