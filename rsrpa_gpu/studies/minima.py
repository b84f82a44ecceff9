"""Minima that their frequencies have confirmed, of a complex or of one of its fragments."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import ConvergenceError
from ..results.binding import Minimum
from ..system.distances import changed_bond
from .campaign import Campaign
from .frequencies import stencil, vibrations
from .level import Series
from .surface import Surface
from .thermochemistry import Conditions, classical_limit_notes, thermochemistry
from .walk import Limits, Walk

log = logging.getLogger(__name__)

#: The searches that are made, and the step off a saddle point between them, in bohr.
_ATTEMPTS, _KICK = 3, 0.4
#: In 1/cm. A smaller imaginary frequency that a step along it does not remove is the grid's noise.
_NOISE = 20.0
#: In the sum of the covalent radii: how long a bond may become at the end, and during a search.
_INTACT, _INTACT_ON_THE_WAY = 1.4, 2.0
#: In bohr. Two methods' minima of one kind agree in every distance within this.
_SAME_MINIMUM = 1.0


@dataclass(frozen=True)
class MinimumFinder:
    """The geometry is that of one surface. The frequencies may be those of another, at its own minimum."""

    geometry: Surface
    frequencies: Surface
    conditions: Conditions
    limits: Limits

    def guessed(self, steps: int) -> list[tuple[Series, int]]:
        """Return what it takes if an optimisation has so many steps."""
        atoms = len(self.geometry.job.whole.atoms)
        if atoms == 1:
            return []
        own_search = [] if self.geometry is self.frequencies else self.geometry.guessed(steps)
        return self.frequencies.guessed(steps + 1 + 6 * atoms) + own_search

    def _require_intact(self, longest: float, positions: np.ndarray) -> None:
        job = self.geometry.job
        elements, start = job.whole.elements, self.geometry.series.positions
        for part in job.fragments or (job.whole,):
            atoms = part.real_atoms
            if change := changed_bond([elements[k] for k in atoms], start[atoms], positions[atoms], longest):
                first, second, verb = change
                names = " and ".join(f"{atoms[k] + 1} ({elements[atoms[k]]})" for k in (first, second))
                raise ConvergenceError(
                    f"The fragment {part.formula} reacts {'in the complex' if job.fragments else 'by itself'}: the "
                    f"bond of {'atoms' if job.fragments else 'its atoms'} {names} {verb}. Check the charges, or "
                    "take the products as the fragments."
                )

    def _minimised(self, campaign: Campaign, surface: Surface, positions: np.ndarray) -> tuple[np.ndarray, int]:
        if len(positions) == 1:
            return positions, 0
        log.info("optimising %s with %s", surface.job.whole.formula, surface.series.names[0])
        walk = Walk(campaign, surface, positions, self.limits, watch=partial(self._require_intact, _INTACT_ON_THE_WAY))
        self._require_intact(_INTACT, walk.to_minimum())
        return walk.positions, len(walk.steps)

    def _vibrations(self, campaign: Campaign, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the wavenumbers and the modes."""
        if len(positions) == 1:
            return np.zeros(0), np.zeros((0, 1, 3))
        surface = self.frequencies
        log.info("frequencies of %s", surface.job.whole.formula)
        wanted = stencil(surface, positions)
        campaign.compute(one for sums in wanted for one in sums)
        points = [surface.point(campaign, sums, surface.series.names[0]) for sums in wanted]
        found = vibrations(surface.job.whole.moved_to(positions), points, [])
        return found.wavenumbers, found.modes

    def find(self, campaign: Campaign) -> Minimum:
        whole, positions = self.geometry.job.whole, self.geometry.series.positions
        steps, notes = 0, []
        for attempt in range(_ATTEMPTS):
            positions, taken = self._minimised(campaign, self.geometry, positions)
            steps += taken
            own = positions
            if self.frequencies is not self.geometry:
                own = self._minimised(campaign, self.frequencies, positions)[0]
            wavenumbers, modes = self._vibrations(campaign, own)
            lowest = wavenumbers.min(initial=1)
            if lowest > (-_NOISE if attempt else 0):
                break
            notes.append(f"{whole.formula} came to a saddle point ({-lowest:.0f}i/cm), and was led down from it.")
            positions = positions + _KICK * modes[wavenumbers < 0].sum(axis=0)
        else:
            raise ConvergenceError(
                f"{whole.formula} keeps an imaginary frequency of {-lowest:.0f}i/cm, so it is not at a minimum. "
                "Start from another geometry, or use a finer --grid-level."
            )
        if lowest < 0:
            notes = [
                f"{whole.formula} has a flat mode at {-lowest:.0f}i/cm, which a step along it does not remove. It is "
                "counted as real, so the entropy is uncertain. Check it with --grid-level 5."
            ]
        if (shift := _largest_change(own, positions)) > _SAME_MINIMUM:
            notes.append(
                f"The frequencies of {whole.formula} are at a minimum of their own method that differs by up to "
                f"{shift:.1f} bohr in a distance. They may not be those of the geometry that is given."
            )
        thermal = thermochemistry(whole.moved_to(own), np.abs(wavenumbers), self.conditions)
        notes += classical_limit_notes(whole.moved_to(own), len(wavenumbers), self.conditions)
        return Minimum(whole.moved_to(positions), wavenumbers, thermal, steps, tuple(notes))


def _largest_change(first: np.ndarray, second: np.ndarray) -> float:
    distances = (np.linalg.norm(x[:, None] - x, axis=2) for x in (first, second))
    return float(np.abs(np.subtract(*distances)).max())
